"""Who won each liquidation, what we missed, and what the winner tipped."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge

from contracts_abi import denaria as abi
from keeper.actions import Action
from keeper.chain.profiles import GWEI
from keeper.chain.types import Head, Log
from keeper.denaria.model.settlement import INSURANCE_DIVISOR
from keeper.denaria.model.state import PPM, WAD, Terms
from keeper.denaria.trading.bidding import Share
from keeper.market import Context

_MOST_ENTRIES = 4096  # accounts for which we have sent something that neither we nor a rival took
_MOST_LOOKUPS = 4  # blocks in a second; in a crash the latest tell enough


@dataclass
class _Attempt:
    """A transaction of ours."""

    profit: int
    units: int
    tip: int
    has_won: bool = False


class _Loss(NamedTuple):
    log: Log
    attempt: _Attempt | None


@cache  # one set for all markets: a registry takes each name only once
def _metrics(registry: CollectorRegistry) -> tuple[Counter, Counter, Gauge, Gauge]:
    market = ["market"]
    return (
        Counter("keeper_races", "Accounts taken by us or a rival", [*market, "outcome"], registry=registry),
        Counter("keeper_profit_missed_usd", "What rivals took, before gas", market, registry=registry),
        Gauge("keeper_winning_tip_wei", "The last winning rival's tip per gas", market, registry=registry),
        Gauge("keeper_bid_ratio", "The share of a profit that we offer as a tip", market, registry=registry),
    )


class Races:
    def __init__(self, name: str, ctx: Context, us: str, share: Share) -> None:
        self._chain, self._fees, self._us, self._share = ctx.chain, ctx.gas, us, share
        self._entered: dict[str, tuple[_Attempt, int]] = {}  # by account, with what it was to earn
        self._losses: deque[_Loss] = deque(maxlen=_MOST_LOOKUPS)  # whose winner's tip is yet to be read
        self._counts, self._missed = {"won": 0, "lost": 0}, 0
        self._tip: int | None = None
        races, missed, tip, bid = _metrics(ctx.registry)
        self._counters = {outcome: races.labels(name, outcome) for outcome in self._counts}
        self._missed_counter = missed.labels(name)
        tip.labels(name).set_function(lambda: self._tip or 0)
        bid.labels(name).set_function(self._bid)

    def report(self) -> dict[str, Any]:
        return self._counts | {
            "profit_missed_usd": self._missed / WAD,
            "winning_tip_gwei": None if self._tip is None else self._tip / GWEI,
            "bid_share": self._bid(),
        }

    def enter(self, action: Action) -> None:
        assert action.gas
        attempt = _Attempt(action.profit or 0, action.gas.units, self._fees.tip(action.gas, urgent=True))
        self._entered |= {who: (attempt, int(profit)) for who, profit in action.details["profits"].items()}
        while len(self._entered) > _MOST_ENTRIES:
            del self._entered[next(iter(self._entered))]

    def watch(self, logs: Sequence[Log], terms: Terms) -> None:
        """An account counts once for each liquidator and block, however many bites it took."""
        taken: dict[tuple[str, str, int], tuple[Log, int]] = {}
        for log in logs:
            if log.topics[0] == abi.LIQUIDATED_USER.topic:
                who, by, _, discount, value, *_ = abi.LIQUIDATED_USER.decode(log.topics, log.data)
                first, earned = taken.get(key := (who, by, log.block_number), (log, 0))
                taken[key] = first, earned + _about_earned(terms, discount, value)
        for (who, by, _), (log, earned) in taken.items():
            attempt, expected = self._entered.pop(who, (None, earned))
            if by == self._us:
                self._won(attempt)
            elif who != self._us:
                self._lost(_Loss(log, attempt), max(0, expected))

    async def learn(self) -> None:
        """Off the hot path, since it takes three requests."""
        while self._losses:
            log, attempt = self._losses.popleft()
            if (tip := await self._tip_behind(log)) is None:
                continue
            self._tip = tip
            # A winner that tipped less than we did was simply there first.
            if attempt and attempt.profit > 0 and tip >= attempt.tip:
                self._share.outbid(self._fees.to_usd(tip * attempt.units) / attempt.profit)

    def _bid(self) -> float:
        return self._share.value if self._fees.tips_order else 0

    def _won(self, attempt: _Attempt | None) -> None:
        self._count("won")
        if attempt and not attempt.has_won:
            attempt.has_won = True
            self._share.won()

    def _lost(self, loss: _Loss, missed: int) -> None:
        self._count("lost")
        self._missed += missed
        self._missed_counter.inc(missed / WAD)
        last = self._losses[-1] if self._losses else None
        if not last or last.log.block_hash != loss.log.block_hash or (loss.attempt and not last.attempt):
            self._losses.append(loss)

    def _count(self, outcome: str) -> None:
        self._counts[outcome] += 1
        self._counters[outcome].inc()

    async def _tip_behind(self, log: Log) -> int | None:
        """None if a reorg has removed it."""
        request = self._chain.rpc.request
        if not (block := await request("eth_getBlockByHash", log.block_hash, False)):
            return None
        query = {"blockHash": log.block_hash, "address": log.address, "topics": ["0x" + log.topics[0].hex()]}
        found = [each for each in await request("eth_getLogs", query) if Log.parse(each).index == log.index]
        receipt = found and await request("eth_getTransactionReceipt", found[0]["transactionHash"])
        base_fee = Head.parse(block).base_fee or 0
        return max(0, int(receipt["effectiveGasPrice"], 16) - base_fee) if receipt else None


def _about_earned(terms: Terms, discount: int, value: int) -> int:
    fees = (value * terms.trade_fee // WAD + terms.flat_fee) * (PPM - terms.frontend_share) // PPM
    return discount - discount // INSURANCE_DIVISOR - fees
