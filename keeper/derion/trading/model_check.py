"""Check our model of a pool against the pool itself, with calls that change nothing.

The node is asked to run a swap whose helper is replaced by code that reverts with what it was handed,
which is the pool's own funded state.
"""

import asyncio
import time
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from itertools import starmap
from math import inf

import eth_abi
import structlog

from contracts_abi.codec import BadReply, revert_reason
from contracts_abi.common import MULTICALL3
from contracts_abi.derion import FETCH, GET_STATES
from keeper.chain.client import Chain
from keeper.chain.errors import RpcError
from keeper.chain.multicall import decode_replies, encode_calls
from keeper.chain.types import Call, Head, ReadError, Reply
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Snapshot, State, Terms, Version
from keeper.derion.reading.identify import Pool
from keeper.derion.trading.orders import swap_data

CHECK_EVERY, CHECK_JITTER = 3000.0, 600.0  # so at least hourly, and not for all pools at once
_ECHO = "0x" + "ec" * 20
# Copy the calldata, write the block's time after the four words of state, and revert with all that.
_ECHO_CODE = "0x363d3d374260845260a43dfd"
_ECHO_SIZE = 4 + 5 * 32
_LOOK_AHEAD = 3600  # so that there is funding to compare

Seen = tuple[int, ...]  # xk, R, rA, rB


class Verdict(StrEnum):
    MATCHES = "matches"
    MISMATCH = "mismatch"
    UNCHECKED = "unchecked"


@dataclass(frozen=True)
class Probe:
    verdict: Verdict
    detail: str = ""


class ModelCheck:
    def __init__(self, name: str, chain: Chain, pool: Pool) -> None:
        self._log, self._chain, self._pool = structlog.get_logger(market=name), chain, pool
        self.probe, self.mismatch, self._probed_at = Probe(Verdict.UNCHECKED, "not synced yet"), False, -inf

    async def run(self, head: Head | None = None) -> None:
        """A mismatch stands until a restart: versions agree in some states, so a later match proves less."""
        if self.mismatch or time.monotonic() < self._probed_at + CHECK_EVERY / 2:
            return
        before, self.probe = self.probe, await probe(self._chain, self._pool, head or self._chain.head)
        self.mismatch, self._probed_at = self.probe.verdict is Verdict.MISMATCH, time.monotonic()
        if self.mismatch:
            self._log.error("the pool does not match its model", detail=self.probe.detail)
        elif self.probe.verdict is Verdict.UNCHECKED and self.probe != before:
            self._log.warning("the model could not be checked", detail=self.probe.detail)


async def probe(chain: Chain, pool: Pool, head: Head) -> Probe:
    """An hour ahead, at an odd second, which tells the premium clocks apart; failing that, as it is now."""
    obstacle = ""
    for at_time in (head.timestamp + _LOOK_AHEAD | 1, None):
        try:
            snapshot, seen = await _ask(chain, pool, head, at_time)
        except (RpcError, ReadError, BadReply) as error:
            obstacle = str(error)
            continue
        if _predict(pool.terms, snapshot) == seen:
            return Probe(Verdict.MATCHES)
        return Probe(Verdict.MISMATCH, _diagnose(pool.terms, snapshot, seen))
    return Probe(Verdict.UNCHECKED, obstacle)


async def _ask(chain: Chain, pool: Pool, head: Head, at_time: int | None) -> tuple[Snapshot, list[Seen]]:
    calls = [Call(pool.address, swap_data(adding, _ECHO, b"", _ECHO)) for adding in (True, False)]
    calls += [Call(pool.oracle.fetcher, FETCH(pool.oracle.word)), Call(pool.address, GET_STATES())]
    ask = partial(chain.call, overrides={_ECHO: {"code": _ECHO_CODE}}, at_time=at_time, head=head)
    together = await ask(MULTICALL3, encode_calls(calls))
    if together.ok and together.data:
        add, removal, fetched, stored = decode_replies(together.data, len(calls))
    else:  # the chain has no Multicall3
        add, removal, fetched, stored = await asyncio.gather(*starmap(ask, calls))
    states = stored.decode(GET_STATES)
    twap, spot = fetched.decode(FETCH)
    if not twap or not spot:
        raise ReadError("the oracle's price is 0")
    added, removed = _echoed(add), _echoed(removal)
    # The echoed time, since a node may ignore the one asked for.
    return Snapshot(added[4], State._make((*states, 0)), twap, spot), [added[:4], removed[:4]]


def _echoed(reply: Reply) -> Seen:
    if reply.ok or len(reply.data) != _ECHO_SIZE or reply.data.startswith(b"\x08\xc3\x79\xa0"):
        raise ReadError(revert_reason(reply.data) or "the node ignores state overrides")
    return eth_abi.decode(["uint256"] * 5, reply.data[4:])


def _predict(terms: Terms, snapshot: Snapshot) -> list[Seen]:
    both = [fund_for_swap(terms, snapshot, adding) for adding in (True, False)]
    return [(funded.xk, funded.reserve, funded.long, funded.short) for funded in both]


def _diagnose(terms: Terms, snapshot: Snapshot, seen: list[Seen]) -> str:
    """Look for the settings that would have matched."""
    fee = snapshot.state.reserve - seen[0][1]
    for version in dict.fromkeys([terms.version, *Version]):
        other = replace(terms, version=version)
        interest = fund_for_swap(other, snapshot, adding=True).interest
        for fee_rate in (terms.fee_rate, interest // fee if fee > 0 else 0):
            if _predict(replace(other, fee_rate=fee_rate), snapshot) == seen:
                return f'the pool behaves like version = "{version}" with fee_rate = {fee_rate}'
    return f"the pool's funded state fits no version that the keeper knows, {terms.version} included"
