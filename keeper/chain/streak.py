"""Failures in a row, and when they amount to trouble that readiness should name."""

import time

_LEAST_COUNT, _LEAST_TIME = 3, 5.0
_FORGOTTEN_AFTER = 60.0  # the work may have gone away, and then no success will ever end the streak


class Streak:
    def __init__(self, what: str) -> None:
        self._what, self._cause = what, ""
        self._count, self._first, self._last = 0, 0.0, 0.0

    def add(self, cause: str) -> None:
        now = time.monotonic()
        if not self._count or now - self._last > _FORGOTTEN_AFTER:
            self._count, self._first = 0, now
        self._count, self._last, self._cause = self._count + 1, now, cause

    def end(self) -> None:
        self._count = 0

    def trouble(self) -> str | None:
        lasting = self._count >= _LEAST_COUNT and self._last - self._first >= _LEAST_TIME
        current = time.monotonic() - self._last <= _FORGOTTEN_AFTER
        return f"{self._what}: {self._cause}" if lasting and current else None
