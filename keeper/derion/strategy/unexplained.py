"""The part of a change in our stake's value that neither the price nor funding accounts for."""

from typing import NamedTuple

from keeper.derion.model.funding import fund
from keeper.derion.model.pool import Snapshot, Terms
from keeper.derion.model.swap import rounding_cost, share_value
from keeper.derion.strategy.policy import PPM, Policy


class Sighting(NamedTuple):
    """A pool with a price, and our books at the same block."""

    snapshot: Snapshot
    shares: int
    traded: int  # shares that our own swaps have minted, less those burned
    deposited: int


def unexplained_loss(terms: Terms, policy: Policy, before: Sighting, after: Sighting) -> int:
    """Negative for a gain, such as a trader's opening fee.

    Left alone, a pool follows its curves. So the old state and the new are valued at one price and time, and
    what differs came from swaps. Their price is unknown, so only what shows at both TWAPs counts.
    """
    old, new = before.snapshot, after.snapshot
    if old.state == new.state:
        return 0
    swapped = new.state.last_interest != old.state.last_interest
    time = max(new.state.last_interest, old.time) if swapped else new.time
    paid, shares = after.deposited - before.deposited, before.shares + after.traded - before.traded
    losses = []
    for price in {old.twap, new.twap}:
        left_alone, found = fund(terms, old.state, price, time), fund(terms, new.state, price, time)
        expected = share_value(left_alone, old.state.supply, before.shares) + paid
        losses.append(expected - share_value(found, new.state.supply, shares))

    # What a pool charges depends a little on how many swaps settle it, and our own swap had its allowance.
    accrued = left_alone.interest - fund(terms, old.state, price, old.time).interest
    slack = abs(accrued) * before.shares // old.state.supply + 2 * rounding_cost(found, new.state.supply)
    slack += abs(paid) * policy.max_loss(paid > 0) // PPM
    return max(min(losses) - slack, 0) + min(max(losses) + slack, 0)
