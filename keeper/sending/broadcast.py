"""Hand signed bytes to the nodes. Their answers are classified here, once."""

import asyncio
from enum import StrEnum

import structlog

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.rpc import Rpc
from keeper.store.records import Attempt
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()


class Verdict(StrEnum):
    """In order of weight, when nodes disagree. Each implies the next step."""

    ACCEPTED = "accepted"  # wait for a receipt
    NONCE_USED = "nonce_used"  # look for our own receipts
    UNKNOWN = "unknown"  # it may have got through: send the same bytes again
    UNDERPRICED = "underpriced"  # sign again with higher fees
    GAS_TOO_LOW = "gas_too_low"  # estimate and sign again
    NONCE_GAP = "nonce_gap"  # send the earlier nonces first
    NO_FUNDS = "no_funds"  # send the same bytes after a top-up
    REFUSED = "refused"  # for a cause that we do not know: try again, and cancel once it is stale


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
        self._under_way: set[asyncio.Task[Verdict]] = set()

    async def send(self, attempt: Attempt) -> Verdict:
        """To every healthy endpoint. Returns at the first acceptance, and lets the others finish."""
        tasks = [asyncio.create_task(self._offer(each, attempt)) for each in self._targets(attempt)]
        for task in tasks:
            self._under_way.add(task)
            task.add_done_callback(self._under_way.discard)
        heard = set()
        for answer in asyncio.as_completed(tasks):
            heard.add(await answer)
            if Verdict.ACCEPTED in heard:
                break
        verdict = next(verdict for verdict in Verdict if verdict in heard)
        self._metrics.broadcasts.labels(verdict).inc()
        return verdict

    def _targets(self, attempt: Attempt) -> list[Endpoint]:
        public = [endpoint for endpoint in self._rpc.endpoints if endpoint.up] or self._rpc.endpoints
        if self._rpc.private is None:
            return public
        # A cancellation gives nothing away, and must get through even if the private endpoint is down.
        return [self._rpc.private, *public] if attempt.cancels else [self._rpc.private]

    async def _offer(self, endpoint: Endpoint, attempt: Attempt) -> Verdict:
        try:
            await endpoint.request("eth_sendRawTransaction", "0x" + attempt.raw.hex())
        except NodeError as error:
            verdict = classify(error.message) if isinstance(error, RpcError) else Verdict.UNKNOWN
            if verdict not in (Verdict.ACCEPTED, Verdict.NONCE_USED):
                log.warning(
                    "broadcast failed",
                    endpoint=endpoint.name,
                    tx=attempt.hash,
                    verdict=verdict,
                    cause=str(error),
                )
            return verdict
        return Verdict.ACCEPTED
