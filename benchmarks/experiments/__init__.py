"""Published experiments, rerun: ``python -m benchmarks.experiments``."""
