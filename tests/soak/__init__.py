"""Long runs of the real daemon: `python -m tests.soak --help`."""
