"""The time of day, for measuring ages: setting the machine's clock does not move it."""

import time

_EPOCH = time.time() - time.monotonic()


def now() -> float:
    """Seconds since 1970, by the wall clock as it stood when this process began."""
    return _EPOCH + time.monotonic()
