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
        size = lesson = limit = self.limit
        while part := requests[len(results) : len(results) + size]:
            try:
                answers = await self._exchange(part)
            except TooLarge as error:
                if len(part) == 1:
                    raise
                size = len(part) // 2
                # Of a pair, one is more likely too large than the two too many.
                lesson = size if len(part) > 2 or isinstance(error, BatchRefused) else lesson
                continue
            except EndpointDown as error:
                if error.outcome != "bad_reply" or not self._doubts(len(part)):
                    raise
                size = lesson = len(part) // 2
                continue
            if not _refuses_all(answers):
                self._proven = max(self._proven, len(part))
            elif self._doubts(len(part)):
                size = lesson = len(part) // 2
                continue
            elif not results:  # refused even alone, so the batch was not the cause
                return answers + await self._exchange_all(requests[len(part) :], limit)
            results += answers
        if size < limit:
            self._limit, self._split_until = lesson, time.monotonic() + _REMEMBERED
        return results

    async def _exchange_all(self, requests: Sequence[Request], size: int) -> list[Any]:
        parts = [requests[at : at + size] for at in range(0, len(requests), size)]
        return [answer for part in parts for answer in await self._exchange(part)]

    def _doubts(self, size: int) -> bool:
        """Whether a batch that failed may have been too long. One that has worked must fail twice."""
        proven, self._proven = self._proven, 1
        return size > proven


def _refuses_all(answers: list[Any]) -> bool:
    """With one and the same error, which is about neither a contract nor a block."""
    first = answers[0]
    if not isinstance(first, RpcError) or first.execution_failed or first.block_unknown:
        return False
    return all(isinstance(each, RpcError) and each.message == first.message for each in answers)
