"""What counts against `max_deployed`. Each receipt adds to tallies, which the ledger sums."""

from collections.abc import Mapping
from typing import Any

from keeper.derion.model.holdings import unearned
from keeper.store.records import Totals

TRADED = "shares"  # minted by our swaps, less those burned
_BOUGHT = "bought"  # those of our shares that our own adds paid for
_UNEARNED = "unearned"  # what the other shares have paid
_COUNTED = "counted"  # the net deposits that these tallies cover; a store may be older than they are


def _older_deposits(totals: Totals) -> int:
    return totals.deposited - totals.tallies.get(_COUNTED, 0)


def no_credit(totals: Totals) -> int:
    """The removals that free no budget. Of the older ones, that is whatever exceeded the older adds."""
    return totals.tallies.get(_UNEARNED, 0) + max(-_older_deposits(totals), 0)


def details(totals: Totals) -> dict[str, int]:
    """What `tallies` must know of the time before a swap. A pool has only one swap in flight."""
    return {"bought": totals.tallies.get(_BOUGHT, 0), "older": max(_older_deposits(totals), 0)}


def tallies(before: Mapping[str, Any], deposited: int, shares: int) -> dict[str, int]:
    """For a swap that paid in `deposited` and minted `shares`; both are negative for a removal."""
    if "bought" not in before:  # journalled before there were tallies
        return {TRADED: shares}
    if deposited > 0:
        return {TRADED: shares, _BOUGHT: shares, _COUNTED: deposited}
    other = unearned(-deposited, -shares, before["bought"])
    repaid = min(other, before["older"])  # nothing tells which shares the older deposits bought
    return {
        TRADED: shares,
        _BOUGHT: max(shares, -before["bought"]),
        _UNEARNED: other - repaid,
        _COUNTED: deposited + repaid,
    }
