"""Send any number of requests in batches of a size that the endpoint takes."""

import time
from collections.abc import Sequence
from typing import Any

from keeper.chain.errors import BatchRefused, EndpointDown, RpcError, TooLarge
from keeper.chain.types import Ask, Request

LARGEST_BATCH = 500
_REMEMBERED = 3600.0


class Batcher:
    """Nodes refuse a batch in many ways, so a limit is believed only once a smaller batch has worked."""

    def __init__(self, exchange: Ask) -> None:
        self._exchange = exchange
        self._limit, self._proven = LARGEST_BATCH, 1
        self._split_until = 0.0

    @property
    def has_split(self) -> bool:
        return time.monotonic() < self._split_until

    @property
    def limit(self) -> int:
        return self._limit if self.has_split else LARGEST_BATCH

    async def send(self, requests: Sequence[Request]) -> list[Any]:
        results: list[Any] = []
        size, is_lesson, is_doubted = self.limit, False, True
        while part := requests[len(results) : len(results) + size]:
            try:
                answers = await self._exchange(part)
                if is_doubted and len(part) > self._proven and _refuses_all(answers):
                    raise BatchRefused
            except (TooLarge, EndpointDown) as error:
                is_new = len(part) > self._proven and getattr(error, "outcome", "") == "bad_reply"
                if len(part) == 1 or not (is_new or isinstance(error, TooLarge)):
                    raise
                # Of a pair that is too large, one is more likely too large than two too many.
                size, is_lesson = len(part) // 2, len(part) > 2 or type(error) is not TooLarge
                continue
            if not _refuses_all(answers):
                self._proven = max(self._proven, len(part))
                if size < self.limit:
                    self._limit = size if is_lesson else self.limit
                    self._split_until = time.monotonic() + _REMEMBERED
            elif not results:  # refused even alone, so the batch was not the cause
                size, is_doubted = self.limit, False
            results += answers
        return results


def _refuses_all(answers: list[Any]) -> bool:
    """With one and the same error, which is about neither a contract nor a block."""
    first = answers[0]
    if not isinstance(first, RpcError) or first.execution_failed or first.block_unknown:
        return False
    return all(isinstance(each, RpcError) and each.message == first.message for each in answers)
