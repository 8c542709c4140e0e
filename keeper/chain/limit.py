"""A provider's size limit, learnt from its refusals."""

from keeper.chain.errors import NodeError, NoEndpoint, RpcError

_TRIES_BEFORE_GROWING = 50
_SAFE_SIZE = 10  # the tightest limit on log ranges that a provider is known to set
_QUICK_SIZE = 50  # too few to be the cause of a time-out


class LearntLimit:
    """Shrinks at once, and grows back slowly, since one dense range or heavy call may have been the cause."""

    def __init__(self, most: int) -> None:
        self.value = self._most = most
        self._successes = 0

    def worked(self, size: int, failed_at: int | None) -> None:
        """Only the success of a smaller request shows that the size was why a larger one failed."""
        self._successes += 1
        if failed_at:
            self.value, self._successes = size, 0
        elif self._successes == _TRIES_BEFORE_GROWING:
            self.value, self._successes = min(2 * self.value, self._most), 0


def smaller_try(error: NodeError, size: int, is_limit: bool) -> int:
    """How much to ask for next. Raises `error` if asking for less cannot help."""
    if is_limit and size > 1:
        suggested = getattr(error, "suggested_span", None)
        return suggested if suggested and 0 < suggested < size else size // 2
    # A time-out, or words that we do not know, may mean a limit too.
    if isinstance(error, RpcError) and not (error.unsupported or error.pruned) and size > 1:
        return max(size // 4, _SAFE_SIZE) if size > _SAFE_SIZE else size // 2
    if isinstance(error, NoEndpoint) and error.overwhelmed and size > _QUICK_SIZE:
        return size // 4
    raise error
