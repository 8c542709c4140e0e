"""A plan made ahead against the plan that the price itself would get."""

import random

import pytest

from keeper.denaria.model import margin
from keeper.denaria.model.state import WAD
from keeper.denaria.strategy import brink, planner
from keeper.denaria.strategy.batch import Target, again
from keeper.denaria.strategy.sizing import Limits
from tests.denaria.markets import account_at, address, even_market
from tests.denaria.reading.test_book import random_account, random_market

CENT = WAD // 100
LIMITS = Limits(50_000 * WAD, 50_000 * WAD, 0, 100 * WAD, take_gas=CENT, unwind_gas=CENT, most_takes=20)


def as_found(market, account, price, seconds=0):
    there = market._replace(price=price, time=market.time + seconds)
    return there, again(there, Target(address(0), account, 0), account)


def planned_ahead(market, account, next_account=None, limits=LIMITS):
    if not (band := brink.band(market, account, next_account)):
        return None, None
    _, target = as_found(market, account, band.far)
    return band, brink.plan(market, band, target, limits)


@pytest.mark.parametrize("seed", range(4))
def test_throughout_its_band_it_is_the_planners_own_bite_and_the_next_account_is_safe(seed):
    rng, planned = random.Random(seed), 0
    for _ in range(150):
        market = even_market(side=rng.choice([10**5, 10**6, 10**8]), price=rng.choice([2, 100_000]))
        exposure = int(market.pool_asset * rng.uniform(-0.3, 0.3))
        market = market._replace(exposure=exposure, time=market.time + rng.choice([0, 600]))
        dollars, ratio = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 5.3), rng.randrange(41_000, 200_000)
        account, behind = (account_at(market, dollars, ratio + more) for more in (0, rng.randrange(2000)))
        band, batch = planned_ahead(market, account, behind)
        if not batch:
            continue
        planned += 1
        assert abs(band.far - band.near) <= 0.0005 * band.near
        for price in (*band, rng.randint(*sorted(band))):
            there, target = as_found(market, account, price, rng.choice([0, brink.LASTS]))
            assert band.holds(price) and margin.margin_ratio(there, behind) > market.terms.mmr
            batches, _ = planner.candidates(there, [target], LIMITS)
            assert [each.sizes for each in batches] in ([batch.sizes], [])  # the simulation refuses a loss
            assert there.value(batch.takes[0].size) <= LIMITS.max_position
        assert not band.holds(min(band) - 1) and not band.holds(max(band) + 1)
    assert planned > 40


@pytest.mark.parametrize("dollars", [10_000, -10_000])
def test_the_band_begins_at_the_threshold(dollars):
    market = even_market(side=10**8)
    band, batch = planned_ahead(market, account := account_at(market, dollars, 50_000))
    # Equity is 5% of the value and moves with it, until it is 4% of what the value has become.
    threshold = 100_000 * (0.95 / 0.96 if dollars > 0 else 1.05 / 1.04)
    assert band.near / 10**8 == pytest.approx(threshold, abs=0.01)
    assert batch.takes[0].size == pytest.approx(abs(account.asset) / 2, rel=1e-5)


@pytest.mark.parametrize("limit", ["max_position", "margin_room"])
def test_nothing_is_planned_near_a_limit(limit):
    market = even_market(side=10**8)
    account = account_at(market, 10_000, 50_000)  # half of it will be worth $4,945
    assert planned_ahead(market, account, limits=LIMITS._replace(**{limit: 5000 * WAD}))[1]
    assert not planned_ahead(market, account, limits=LIMITS._replace(**{limit: 4950 * WAD}))[1]


def test_nor_for_an_account_that_is_under_or_that_sinks_with_the_next():
    market = even_market(side=10**8)
    assert not brink.band(market, account_at(market, 10_000, 39_000))
    assert not brink.band(market, account_at(market, 10_000, 50_000), account_at(market, 3000, 50_000))


def test_any_account_in_any_market_gets_a_sound_band_or_none():
    rng, found = random.Random(1), 0
    for _ in range(1500):
        market = random_market(rng, rng.choice([0.01, 100_000]))
        account = random_account(rng, market)
        band, _ = planned_ahead(market, account, rng.choice([None, random_account(rng, market)]))
        if band:
            found += 1
            assert not band.holds(market.price)
            assert all(as_found(market, account, price)[1] for price in band)
    assert found > 50
