"""Benchmarks. Run one from the project's root with ``python -m benchmarks.<name>``."""
