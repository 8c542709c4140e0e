"""Repeat other people's swaps on a pool that also holds our paper deposits."""

from keeper.derion.model.funding import fund
from keeper.derion.model.pool import MINIMUM, Snapshot, State, Terms
from keeper.derion.model.swap import retarget


def mirrored(terms: Terms, paper: State, ours: int, before: Snapshot, now: Snapshot) -> State:
    """`paper`, once the real pool has gone from `before` to `now`. `ours` are our shares in it.

    Whoever comes brings the same money to both pools. Whoever leaves takes the same part of a side.
    """
    if before.state in (paper, now.state):
        return now.state if before.state == paper else paper
    time = min(max(now.state.last_interest, before.time), now.time)
    price = _swap_price(terms, before, now, time)
    old, new, mine = (fund(terms, state, price, time) for state in (before.state, now.state, paper))
    long, short = _side(mine.long, old.long, new.long), _side(mine.short, old.short, new.short)
    paid_in, minted = new.liquidity - old.liquidity, now.state.supply - before.state.supply
    if minted > 0:
        minted = paper.supply * max(paid_in, 0) // max(mine.liquidity, 1)
    elif minted < 0:
        minted = max(minted, min(ours + MINIMUM - paper.supply, 0))
        paid_in = mine.liquidity * minted // paper.supply
    reserve = long + short + max(mine.liquidity + paid_in, MINIMUM)
    target = retarget(mine._replace(reserve=reserve, long=long, short=short), 0)
    return State(*target, mine.last_interest, mine.last_premium, paper.supply + minted)


def _swap_price(terms: Terms, before: Snapshot, now: Snapshot, time: int) -> int:
    """The price may have moved since, unseen. At the right one, bystanders keep their value."""

    def disturbance(price: int) -> int:
        old, new = (fund(terms, each.state, price, time) for each in (before, now))
        changes = abs(new.long - old.long), abs(new.short - old.short)
        moved = min(changes) if before.state.supply == now.state.supply else sum(changes)
        return moved * 10**6 // (old.reserve or 1)  # rounding aside; where it cannot tell, the newest wins

    return min((now.twap, now.spot, before.twap, before.spot), key=disturbance)


def _side(paper: int, old: int, new: int) -> int:
    return paper + new - old if new >= old else max(paper * new // old, 1)
