"""Seeded traders who open and close positions, with no view of the price or of the keeper."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import expm1
from random import Random
from typing import NamedTuple

from keeper.derion.model.curve import MAX_UINT, least_coefficient, rounding_dust
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import MINIMUM, Funded, Snapshot, State, Terms

MOST_OPEN_FEE = 0.99
_DAY = 86400


class Trade(NamedTuple):
    time: int
    long: bool
    opened: int  # the new position's value; 0 for a close
    closed: float  # the share of its side that leaves


@dataclass(frozen=True)
class Flow:
    turnover: float = 0.0  # the value opened in a day, as a share of the opening R
    trades: float = 24.0  # opens a day; as many close
    open_fee: float = 0.003  # of what an opening trader pays
    seed: int = 1

    def schedule(self, opening: Funded, start: int, stream: int) -> Iterator[Trade]:
        """Endless, and the same for every strategy. `stream` tells one window's traders from another's.

        A close takes a share of its side, so flow alone draws each side back to its opening size.
        """
        if not self.turnover:
            return
        random, time = Random(f"{self.seed} {stream}"), float(start)
        sides = opening.long + opening.short
        mean_size = self.turnover * opening.reserve / self.trades
        while True:
            time += random.expovariate(2 * self.trades / _DAY)
            long = random.random() * sides < opening.long
            size, side = random.expovariate(1) * mean_size, max(opening.long if long else opening.short, 1)
            if random.random() < 0.5:
                yield Trade(int(time), long, max(int(size), 1), 0.0)
            else:  # of exponential sizes, this takes mean_size / side on average while that is small
                yield Trade(int(time), long, 0, -expm1(-size / side))


class Traded(NamedTuple):
    before: Funded  # at the trader's price
    state: State
    fee: int  # stays in the pool, and so goes to the LPs


def settle_trade(terms: Terms, snapshot: Snapshot, trade: Trade, open_fee: float) -> Traded | None:
    """A trader gets the worse of TWAP and spot. None if the pool has no room for the rounding."""
    worse = max if trade.long == bool(trade.opened) else min
    funded = fund(terms, snapshot.state, worse(snapshot.twap, snapshot.spot), snapshot.time)
    side = funded.long if trade.long else funded.short
    change = trade.opened or -min(int(side * trade.closed), max(side - MINIMUM, 0))
    fee = int(trade.opened * open_fee / (1 - open_fee))
    long, short = (side + change, funded.short) if trade.long else (funded.long, side + change)
    reserve = funded.reserve + change + fee
    if funded.liquidity <= rounding_dust(funded.xk):
        return None
    a, b = (
        least_coefficient(funded.xk, long, reserve),
        least_coefficient(MAX_UINT // funded.xk, short, reserve),
    )
    state = State(reserve, a, b, funded.last_interest, funded.last_premium, snapshot.state.supply)
    return Traded(funded, state, fee)
