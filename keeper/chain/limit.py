"""A provider's size limit, learnt from its refusals."""

_TRIES_BEFORE_GROWING = 50


class LearntLimit:
    """Shrinks at once, and grows back slowly, since one dense range or heavy call may have been the cause."""

    def __init__(self, most: int) -> None:
        self.value = self._most = most
        self._successes = 0

    def failed_at(self, size: int, suggested: int | None = None) -> None:
        self.value = suggested if suggested and 0 < suggested < size else max(size // 2, 1)
        self._successes = 0

    def worked(self) -> None:
        self._successes += 1
        if self._successes == _TRIES_BEFORE_GROWING:
            self.value, self._successes = min(2 * self.value, self._most), 0
