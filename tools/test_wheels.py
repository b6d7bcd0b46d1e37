"""Test the wheels in dist/ on an x86-64 Linux machine. Run it by `make test-wheels`.

The Linux wheel runs with no compiler on the path, the Windows one under Wine, and the Arm one under
QEMU. Each leaves saved models and gradients for the others to check. Only the first has torch,
which does not load under Wine, and so only its gradients are compared with autograd's.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .platforms import PLATFORMS, ROOT, WORK, Platform, run

VERSION = "3.11"  # Wine does not run later ones.
PACKAGES = ["pytest", "colorama", "tzdata"]
DEBIAN = {"windows": ("wine", "wine", "wine64"), "arm": ("qemu-aarch64-static", "qemu-user-static")}


def install_emulator(name: str) -> None:
    if name in DEBIAN and not shutil.which(DEBIAN[name][0]):
        run("apt-get", "update")
        run("apt-get", "install", "--yes", "--no-install-recommends", *DEBIAN[name][1:])


def install_packages(name: str, platform: Platform) -> Path:
    """Into the platform's own Python. Return its folder."""
    python = platform.python(VERSION)
    site = python / ("Lib" if name == "windows" else f"lib/python{VERSION}") / "site-packages"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target", site]
    install += ["--only-binary", ":all:", "--python-version", VERSION]
    if name != "linux":
        newer = [platform.tag.replace("2014", f"_2_{minor}") for minor in range(17, 29)]
        install += [f"--platform={tag}" for tag in dict.fromkeys([platform.tag, *newer])]
    if not (done := python / "has-packages").exists():
        torch = ["torch", "--constraint", ROOT / "constraints.txt"] if name == "linux" else []
        run(*install, "--requirement", ROOT / "requirements" / "light.txt", *PACKAGES, *torch)
        done.touch()
    wheels = sorted((ROOT / "dist").glob(f"*-cp{VERSION.replace('.', '')}-{platform.tag}.whl"))
    if not wheels:
        sys.exit(f"dist/ has no wheel for {platform.tag}. Run `make wheels` first.")
    run(*install, "--no-deps", wheels[-1])
    return python


def launcher(name: str, python: Path) -> tuple[list[object], dict[str, str]]:
    """The command that starts a platform's Python, and its environment."""
    environment = {"HOME": str(WORK), "LANG": "C.UTF-8", "OMP_NUM_THREADS": "1"}
    if name == "linux":
        return [python / "bin" / "python"], environment | {"PATH": ""}
    environment["PATH"] = os.environ["PATH"]
    if name == "arm":
        environment["BAYESNET_UNDER_QEMU"] = "1"
        system = python / "aarch64-conda-linux-gnu" / "sysroot"
        return ["qemu-aarch64-static", "-L", system, python / "bin" / "python"], environment
    environment |= {"WINEPREFIX": str(WORK / "wine"), "WINEDEBUG": "-all"}
    if not (WORK / "wine").exists():
        run(
            "wine",
            "winecfg",
            "-v",
            "win10",
            env=environment | {"WINEDLLOVERRIDES": "mscoree,mshtml="},
        )
    # Wine's own C runtime lacks functions that NumPy needs.
    return ["wine", python / "python.exe"], environment | {"WINEDLLOVERRIDES": "ucrtbase=n,b"}


def run_tests(command: list[object], folder: str, environment: dict[str, str]) -> None:
    """Through pipes, as a Python under Wine cannot write to a file or read from nothing."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), cwd=folder, env=environment, **pipes) as process:
        for line in process.stdout:
            print(line.decode(errors="replace").rstrip(), flush=True)
    if process.returncode:
        sys.exit("The tests failed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platforms", nargs="+", default=list(PLATFORMS), choices=PLATFORMS)
    options, for_pytest = parser.parse_known_args()
    whole = for_pytest or ["tests/test_platforms.py", "tests/core"]
    # The first platform runs again at the end, to read what the others have saved.
    again = (options.platforms[0], ["tests/test_platforms.py", "-k", "everywhere", "-s"])
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(
            ROOT / "tests", Path(scratch, "tests"), ignore=shutil.ignore_patterns("__pycache__")
        )
        shutil.copy(ROOT / "setup.cfg", scratch)
        Path(scratch, "exchange").mkdir()
        for name, tests in [*((name, whole) for name in options.platforms), again]:
            print(f"== {name}", flush=True)
            install_emulator(name)
            command, environment = launcher(name, install_packages(name, PLATFORMS[name]))
            environment["BAYESNET_EXCHANGE"] = "exchange"
            run_tests([*command, "-m", "pytest", "--quiet", *tests], scratch, environment)


if __name__ == "__main__":
    main()
