"""Hand signed bytes to the nodes. Their answers are classified here, once."""

import asyncio
import re
from collections.abc import Coroutine
from contextlib import suppress
from decimal import Decimal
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
    OVER_FEE_CAP = "over_fee_cap"  # sign again with less room to spare
    GAS_TOO_HIGH = "gas_too_high"  # sign again with the least gas limit
    GAS_TOO_LOW = "gas_too_low"  # estimate and sign again
    NONCE_GAP = "nonce_gap"  # send the earlier nonces first
    NO_FUNDS = "no_funds"  # send the same bytes after a top-up
    BUSY = "busy"  # the node's trouble, not the transaction's: send the same bytes again
    REFUSED = "refused"  # for a cause that we do not know: try again for a while, then cancel
    # Last, or one dead endpoint would hide what the others say. Signing again is safe: the nonce is the same.
    UNKNOWN = "unknown"  # it may have got through: send the same bytes again


Offers = list[asyncio.Task[tuple[Verdict, str]]]  # one for each endpoint

# Lower-case substrings from geth and its forks, Besu, Nethermind, anvil and Hardhat.
# Codes collide, so text decides; the first verdict that has a match counts.
_PHRASES = {
    Verdict.ACCEPTED: ("already known", "alreadyknown", "known transaction", "already imported"),
    Verdict.NONCE_USED: ("nonce too low", "oldnonce", "nonce is too low", "nonce has already been used"),
    Verdict.UNKNOWN: ("deadline exceeded", "timeout", "timed out"),
    Verdict.UNDERPRICED: (
        "underpriced",
        "replacementnotallowed",
        "less than block base fee",
        "gas price below",
        "feetoolow",
        "gas price too low",
        "too low for the next block",
    ),
    Verdict.OVER_FEE_CAP: ("exceeds the configured cap", "fee cap exceeded"),
    Verdict.GAS_TOO_HIGH: ("block gas limit", "gas limit too high", "gas too high", "transaction gas cap"),
    Verdict.GAS_TOO_LOW: ("intrinsic gas", "floor data gas", "requires at least"),
    Verdict.NONCE_GAP: ("nonce too high", "nonce is too distant", "noncegap"),
    Verdict.NO_FUNDS: ("insufficient funds", "insufficientfunds", "upfront", "enough funds"),
    Verdict.BUSY: (
        *("is full", "queue full", "pool full", "overloaded", "too many", "limit exceeded", "limit reached"),
        *("sequencer", "forward", "temporar", "retry", "try again", "not accepting", "unavailable"),
        *("not available", "method not found", "not supported by this endpoint", "syncing", "shutting down"),
        *("internal error", "internal server", "gateway", "connection", "context canceled", ": eof"),
    ),
}
# The sequencer closes an idle connection, and a new one costs round trips just when they count.
_WARM_EVERY = 30.0


def classify(message: str) -> Verdict:
    text = message.lower().replace("unknown transaction", "")  # it contains Besu's "known transaction"
    return next((v for v, phrases in _PHRASES.items() if any(p in text for p in phrases)), Verdict.REFUSED)


def stated_fee_cap(cause: str) -> int | None:
    """In wei, from "tx fee (1.20 ether) exceeds the configured cap (1.00 ether)"."""
    found = re.search(r"configured cap \((\d+(?:\.\d+)?)", cause)
    return int(Decimal(found[1]) * 10**18) if found else None


def stated_least_tip(cause: str) -> int | None:
    """In wei, from "gas tip cap 1, minimum needed 25000000000" or "tip needed 25, tip permitted 1"."""
    found = re.search(r"(?:minimum|tip) needed (\d+)", cause)
    return int(found[1]) if found else None


class Broadcaster:
    def __init__(self, rpc: Rpc, metrics: Metrics) -> None:
        self._rpc, self._metrics = rpc, metrics
        self.under_way: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        self.under_way.add(task := asyncio.create_task(work))
        task.add_done_callback(self.under_way.discard)
        return task

    def offer(self, attempt: Attempt) -> Offers:
        """The bytes leave as soon as the caller yields."""
        # A frame is written in a fraction of the time that it takes to build an HTTP request.
        targets = sorted(self._targets(attempt), key=lambda each: isinstance(each.transport, HttpTransport))
        return [self.spawn(self._offer(each, attempt)) for each in targets]

    async def verdict(self, offers: Offers) -> tuple[Verdict, str]:
        """And its cause. Returns at the first acceptance, and lets the other endpoints finish."""
        heard: dict[Verdict, str] = {}
        for answer in asyncio.as_completed(offers):
            heard.setdefault(*await answer)
            if Verdict.ACCEPTED in heard:
                break
        verdict = next(verdict for verdict in Verdict if verdict in heard)
        self._metrics.broadcasts.labels(verdict).inc()
        return verdict, heard[verdict]

    async def keep_warm(self) -> None:
        """The sequencer refuses all but sends, and its refusal keeps the connection open as well."""
        while sequencer := self._rpc.sequencer:
            with suppress(NodeError):
                await sequencer.transport.exchange(
                    {"jsonrpc": "2.0", "id": 1, "method": "eth_chainId", "params": []}
                )
            await asyncio.sleep(_WARM_EVERY)

    def _targets(self, attempt: Attempt) -> list[Endpoint]:
        direct = [each for each in (self._rpc.sequencer, self._rpc.private) if each]
        # A cancellation gives nothing away, and must get through even if the private endpoint is down.
        return direct if self._rpc.private and not attempt.cancels else [*direct, *self._rpc.healthy()]

    async def _offer(self, endpoint: Endpoint, attempt: Attempt) -> tuple[Verdict, str]:
        try:
            await endpoint.request("eth_sendRawTransaction", "0x" + attempt.raw.hex())
        except EndpointDown as error:
            return Verdict.UNKNOWN, f"chain.{endpoint.name}: {error}"
        except NodeError as error:
            return classify(str(error)), f"chain.{endpoint.name}: {error}"
        return Verdict.ACCEPTED, ""
