"""Benchmarks. `python -m benchmarks.run` runs those of speed; docs/performance.md gives the method."""
