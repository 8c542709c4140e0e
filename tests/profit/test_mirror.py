"""A paper pool takes other people's trades as if they had been made on it."""

import pytest

from keeper.derion.backtest.flow import Trade, settle_trade
from keeper.derion.model.funding import fund
from keeper.derion.model.mirror import mirrored
from keeper.derion.model.pool import Q, Snapshot
from keeper.derion.model.swap import move
from tests.derion.paper_pool import START, PaperPool

LONGS = Trade(START, True, 0, 0.3), Trade(START, True, 10**22, 0)
SHORTS = Trade(START, False, 0, 0.5), Trade(START, False, 10**22, 0)


# A long's trade leaves the small short side the same at every price, so nothing tells at which it was made.
@pytest.mark.parametrize(
    ("trade", "seen_at_price"),
    [*((trade, Q * 11 // 10) for trade in LONGS + SHORTS), *((trade, Q * 115 // 100) for trade in SHORTS)],
)
def test_a_trade_on_the_real_pool_is_repeated_also_if_the_price_has_moved_since(trade, seen_at_price):
    pool, price = PaperPool(), Q * 11 // 10
    terms, real = pool.terms, pool.state
    paper = move(fund(terms, real, Q, START), real.supply, real.reserve // 2).state
    before = Snapshot(START, real, price, price)
    after, expected = (
        settle_trade(terms, before._replace(state=it), trade, 0.003).state for it in (real, paper)
    )
    found = mirrored(terms, paper, 0, before, Snapshot(START, after, seen_at_price, seen_at_price))
    assert found == pytest.approx(expected, rel=1e-9) and found != pytest.approx(paper, rel=1e-3)
