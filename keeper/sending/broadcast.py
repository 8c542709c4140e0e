"""Hand signed bytes to the nodes. Their answers are classified here, once."""

import asyncio
from collections.abc import Coroutine
from enum import StrEnum
from typing import Any, TypeVar

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import EndpointDown, NodeError
from keeper.chain.rpc import Rpc
from keeper.chain.transport import HttpTransport
from keeper.store.records import Attempt
from keeper.telemetry.metrics import Metrics

T = TypeVar("T")


class Verdict(StrEnum):
    """In order of weight, when nodes disagree. Each implies the next step."""

    ACCEPTED = "accepted"  # wait for a receipt
    NONCE_USED = "nonce_used"  # look for our own receipts
    UNDERPRICED = "underpriced"  # sign again with higher fees
    GAS_TOO_LOW = "gas_too_low"  # estimate and sign again
    NONCE_GAP = "nonce_gap"  # send the earlier nonces first
    NO_FUNDS = "no_funds"  # send the same bytes after a top-up
    REFUSED = "refused"  # for a cause that we do not know: try again for a while, then cancel
    # Last, or one dead endpoint would hide what the others say. Signing again is safe: the nonce is the same.
    UNKNOWN = "unknown"  # it may have got through: send the same bytes again


# Lower-case substrings from geth and its forks, Besu, Nethermind and anvil. Codes collide, so text decides.
_PHRASES = {
    Verdict.ACCEPTED: ("already known", "alreadyknown", "known transaction", "already imported"),
    Verdict.NONCE_USED: ("nonce too low", "oldnonce"),
    Verdict.UNKNOWN: ("deadline exceeded", "timeout", "timed out"),
    Verdict.UNDERPRICED: (
        "underpriced",
        "replacementnotallowed",
        "less than block base fee",
        "gas price below",
        "feetoolow",
    ),
    Verdict.GAS_TOO_LOW: ("intrinsic gas",),
    Verdict.NONCE_GAP: ("nonce too high",),
    Verdict.NO_FUNDS: ("insufficient funds", "insufficientfunds", "upfront"),
}


def classify(message: str) -> Verdict:
    text = message.lower().replace("unknown transaction", "")  # it contains Besu's "known transaction"
    return next((v for v, phrases in _PHRASES.items() if any(p in text for p in phrases)), Verdict.REFUSED)


class Broadcaster:
    def __init__(self, rpc: Rpc, metrics: Metrics) -> None:
        self._rpc, self._metrics = rpc, metrics
        self.under_way: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        self.under_way.add(task := asyncio.create_task(work))
        task.add_done_callback(self.under_way.discard)
        return task

    async def send(self, attempt: Attempt) -> tuple[Verdict, str]:
        """The verdict and its cause. Returns at the first acceptance, and lets the other endpoints finish."""
        # A frame is written in a fraction of the time that it takes to build an HTTP request.
        targets = sorted(self._targets(attempt), key=lambda each: isinstance(each.transport, HttpTransport))
        heard: dict[Verdict, str] = {}
        for answer in asyncio.as_completed([self.spawn(self._offer(each, attempt)) for each in targets]):
            heard.setdefault(*await answer)
            if Verdict.ACCEPTED in heard:
                break
        verdict = next(verdict for verdict in Verdict if verdict in heard)
        self._metrics.broadcasts.labels(verdict).inc()
        return verdict, heard[verdict]

    def _targets(self, attempt: Attempt) -> list[Endpoint]:
        if self._rpc.private is None:
            return self._rpc.healthy()
        # A cancellation gives nothing away, and must get through even if the private endpoint is down.
        return [self._rpc.private, *self._rpc.healthy()] if attempt.cancels else [self._rpc.private]

    async def _offer(self, endpoint: Endpoint, attempt: Attempt) -> tuple[Verdict, str]:
        try:
            await endpoint.request("eth_sendRawTransaction", "0x" + attempt.raw.hex())
        except EndpointDown as error:
            return Verdict.UNKNOWN, f"chain.{endpoint.name}: {error}"
        except NodeError as error:
            return classify(str(error)), f"chain.{endpoint.name}: {error}"
        return Verdict.ACCEPTED, ""
