"""The one profit figure: booked, plus marked to market, less gas. Every place that shows it asks here."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from keeper.actions import USD
from keeper.profit.mark import Mark


class Standing(NamedTuple):
    """One market at one moment, in dollars."""

    booked: float
    gas: float
    mark: Mark | None  # None if its position has never been valued

    @classmethod
    def of(cls, profit: int, gas: int, mark: Mark | None) -> Self:
        return cls(profit / USD, gas / USD, mark)

    @property
    def marked(self) -> float:
        return self.mark.gain * self.mark.usd if self.mark and self.mark.usd is not None else 0.0

    @property
    def unpriced(self) -> dict[str, float]:
        """The gain that `usd` leaves out, in its token."""
        return {self.mark.symbol: self.mark.gain} if self.mark and self.mark.usd is None else {}

    @property
    def usd(self) -> float:
        return self.booked + self.marked - self.gas


def statement(standings: Mapping[str, Standing]) -> dict[str, Any]:
    """As JSON."""
    markets = {name: _sum({name: standing}) for name, standing in sorted(standings.items())}
    return _sum(standings) | {"markets": markets}


def _sum(standings: Mapping[str, Standing]) -> dict[str, Any]:
    unpriced: defaultdict[str, float] = defaultdict(float)
    for standing in standings.values():
        for symbol, gain in standing.unpriced.items():
            unpriced[symbol] += gain
    return {
        "usd": sum(each.usd for each in standings.values()),
        "booked_usd": sum(each.booked for each in standings.values()),
        "marked_usd": sum(each.marked for each in standings.values()),
        "gas_usd": sum(each.gas for each in standings.values()),
        "unpriced": dict(unpriced),
        "unvalued": sorted(name for name, each in standings.items() if each.mark is None),
    }
