"""Whether it pays someone to move a pair's spot price there and back, against a pool's LPs. Floats."""

from collections.abc import Sequence
from math import inf, sqrt
from typing import NamedTuple

from keeper.derion.model.pool import Funded

MOVE = 1.02  # a pair's depth is what moves its price this far
MOVE_TICKS = 199

Bounds = Sequence[tuple[int, int]]  # rising ticks, each with the liquidity that crossing it upward adds


class Exposure(NamedTuple):
    """In base units of the reserve token."""

    stake: float  # k·|rA − rB|: what the LPs lose for each unit that the price is moved
    depth: float
    fee: float

    @classmethod
    def of(cls, leverage: float, funded: Funded, depth: float, fee: float) -> "Exposure":
        return cls(leverage * abs(funded.long - funded.short), depth, fee)

    @property
    def line(self) -> float:
        """The pair's fees for the same unit, there and back."""
        return 100 * self.fee * self.depth

    @property
    def ratio(self) -> float:
        """Over 1, a round pays."""
        return self.stake / self.line if self.line else inf if self.stake else 0.0


def depth(root: float, tick: int, liquidity: float, bounds: Bounds) -> float:
    """The token1 that a move of 2% trades, whichever way takes less. `root` is the price's square root."""
    above = [(at, net) for at, net in bounds if at > tick]
    below = [(at, -net) for at, net in reversed(bounds) if at <= tick]
    step = sqrt(MOVE)
    return min(_traded(root, root * step, liquidity, above), _traded(root, root / step, liquidity, below))


def _traded(root: float, end: float, liquidity: float, crossings: Bounds) -> float:
    total = 0.0
    for tick, change in crossings:
        bound = 1.0001 ** (tick / 2)
        if abs(bound - root) >= abs(end - root):
            break
        total += liquidity * abs(bound - root)
        root, liquidity = bound, max(liquidity + change, 0)
    return total + liquidity * abs(end - root)
