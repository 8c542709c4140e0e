"""What a swap costs its sender at the TWAP, as `contracts/DerionFillGuard.vy` works it out."""

from keeper.derion.model.curve import price_power, side_values
from keeper.derion.model.pool import Funded, Snapshot, Terms
from keeper.derion.model.swap import Swap, Target, retarget


def fill_loss(terms: Terms, snapshot: Snapshot, funded: Funded, swap: Swap) -> int:
    """The loss is linear in the sender's part of side C, so the worst case is none of it or all of it."""
    xk, supply = price_power(snapshot.twap, terms.mark, terms.power), snapshot.state.supply
    before = funded.liquidity if xk == funded.xk else _liquidity(xk, retarget(funded, 0))
    after = _liquidity(xk, Target(*swap.state[:3]))
    if swap.amount > 0:
        gained = min(after * swap.shares // (supply + swap.shares), max(after - before, 0))
        return max(swap.amount - gained, 0)
    return max(max(before * -swap.shares // supply, before - after) + swap.amount, 0)


def _liquidity(xk: int, state: Target) -> int:
    return max(state.reserve - sum(side_values(xk, state.a, state.b, state.reserve)), 0)
