"""Benchmarks: from the project root, run `python -m benchmarks`, or `python -m benchmarks.NAME` for one."""
