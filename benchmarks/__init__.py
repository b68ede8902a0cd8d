"""Measurements behind the docs. `python -m benchmarks` times things; the other commands measure accuracy."""
