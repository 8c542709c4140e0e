"""One market's score in a dry run. It lives in memory."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import structlog

from keeper.actions import USD, Kind

log = structlog.get_logger()

_KEPT = 200


class Taken(NamedTuple):
    """Who did on the chain what we only did on paper."""

    by: str
    block: int
    blocks_later: int
    seconds_later: int


@dataclass(slots=True)
class Fill:
    """One thing that a live keeper would have done."""

    kind: Kind
    summary: str
    block: int
    time: int  # the chain's
    profit: int  # dollars at the USD scale, before gas
    gas: int
    account: str | None = None
    taken: Taken | None = None


class Scorecard:
    def __init__(self, market: str) -> None:
        self.market = market
        self.profit = self.gas = 0
        self.counts: Counter[Kind] = Counter()
        self.latest: deque[Fill] = deque(maxlen=_KEPT)
        self.taken = 0  # fills that someone else then made on the chain
        self.contested = 0  # their worth after gas, where that was by the next block: a close race

    def add(self, fill: Fill) -> None:
        self.profit += fill.profit
        self.gas += fill.gas
        self.counts[fill.kind] += 1
        self.latest.append(fill)
        log.info(
            "on paper",
            market=self.market,
            kind=fill.kind,
            summary=fill.summary,
            profit_usd=fill.profit / USD,
            gas_usd=fill.gas / USD,
            block=fill.block,
        )

    def note_taken(self, fill: Fill, taken: Taken) -> None:
        fill.taken = taken
        self.taken += 1
        self.contested += (fill.profit - fill.gas) * (taken.blocks_later <= 1)
        log.info("taken on the chain", market=self.market, account=fill.account, **taken._asdict())
