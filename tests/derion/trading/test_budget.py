"""Which removals free budget, also on a store that is older than the tallies."""

import pytest

from keeper.actions import Entry, Kind
from keeper.derion.trading import budget
from keeper.store.records import Inclusion, Outcome, Totals


@pytest.mark.parametrize(
    ("older_deposits", "swaps", "spent"),
    [
        (0, [(1000, 10), (-400, -5)], 600),
        (0, [(1000, 10), (-1500, -10)], -500),  # our own profit may be put back in
        (0, [(-75_000, -750)], 0),
        (0, [(1000, 10), (-38_000, -760)], 500),  # ours had halved
        (0, [(1000, 10), (-1000, -10), (-1000, -10), (300, 3)], 300),
        (1000, [(-400, -4)], 600),
        (1000, [(-76_000, -760), (200, 2)], 200),
        (-75_000, [(1000, 10)], 1000),
    ],
)
def test_only_shares_that_we_bought_give_credit(older_deposits, swaps, spent):
    totals = Totals(older_deposits)
    for deposited, shares in swaps:
        tallies = budget.tallies(budget.details(totals), deposited, shares)
        entry = Entry(Kind.ADD_LIQUIDITY, deposited=deposited, tallies=tallies)
        totals = totals.plus(Inclusion(Outcome.CONFIRMED, 1, "", 1, entries=(entry,)))
    assert totals.deposited + budget.no_credit(totals) == spent
