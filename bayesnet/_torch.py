"""torch is imported only by what needs it, so it may be absent."""


def require_torch(purpose: str) -> None:
    try:
        import torch  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs torch, which cannot be imported ({error}). Run 'pip install torch'; "
            "https://pytorch.org/get-started has the smaller build for CPUs."
        ) from error
