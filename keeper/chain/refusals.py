"""What one endpoint refuses and another serves: a method, an argument, or anything past some size."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from keeper.chain.errors import NodeError, RpcError
from keeper.chain.types import Request

if TYPE_CHECKING:
    from keeper.chain.endpoint import Endpoint

_REMEMBERED = 600.0


def is_own_fault(result: Any) -> bool:
    """Whether another node may do better. A halt may be its gas cap, and it may strip a revert's data."""
    return isinstance(result, RpcError) and not result.revert_data


def size_of(request: Request) -> int:
    """In blocks of logs, or in bytes of call data."""
    method, params = request
    first = params[0] if params and isinstance(params[0], dict) else {}
    if method == "eth_getLogs" and first.get("toBlock", "").startswith("0x"):
        return int(first["toBlock"], 16) - int(first["fromBlock"], 16)
    return len(first.get("data", "")) // 2


class Refused(NamedTuple):
    """One endpoint's failure to serve a batch."""

    endpoint: "Endpoint"
    errors: list[tuple[Request, NodeError]]
    results: list[Any] | None  # None if it was refused as a whole

    def rank(self) -> tuple[int, int, float]:
        """Lowest for the answer that the caller can do the most with: a verdict, or else the widest limit."""
        errors = [error for _, error in self.errors]
        if isinstance(first := errors[0], RpcError):
            refused = sum(not getattr(error, "execution_failed", False) for error in errors)
            is_limit = first.log_limit or first.call_limit
            return refused, not is_limit, -(first.suggested_span or math.inf)
        return 1, False, -math.inf

    def outcome(self) -> list[Any]:
        if self.results is None:
            raise self.errors[0][1]
        return self.results


class Refusals:
    """Such requests go to the other endpoints first. This one goes on serving the rest."""

    def __init__(self) -> None:
        self._least: dict[tuple[str, int], tuple[int, float]] = {}  # a size, and until when it holds

    def note(self, request: Request, error: NodeError) -> None:
        if not getattr(error, "pruned", False):  # which says nothing about newer blocks
            is_sized = not getattr(error, "unsupported", False)
            self._least[_kind(request)] = size_of(request) * is_sized, time.monotonic() + _REMEMBERED

    def cover(self, requests: Sequence[Request]) -> bool:
        for request in requests if self._least else ():
            least, until = self._least.get(_kind(request), (0, 0))
            if time.monotonic() < until and size_of(request) >= least:
                return True
        return False


def _kind(request: Request) -> tuple[str, int]:
    return request[0], len(request[1])
