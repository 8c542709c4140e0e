"""Whom the planner takes, in what order, and within which limits."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keeper.actions import Action, Kind, Reason
from keeper.denaria.model import margin
from keeper.denaria.model.state import WAD, Memory
from keeper.denaria.strategy import planner, sequence
from keeper.denaria.strategy.batch import Target, lasting
from keeper.denaria.strategy.sizing import Limits
from keeper.denaria.strategy.sketch import Sketch
from keeper.denaria.trading import in_flight
from keeper.denaria.trading.back_off import BackOff, situation_of
from keeper.denaria.trading.bites import Bite, Rehearsal
from keeper.denaria.trading.limits import GasNeeds
from tests.denaria.markets import account_at, address, even_market

MARKET = even_market()
CENT = WAD // 100
LIMITS = Limits(50_000 * WAD, 50_000 * WAD, 0, 100 * WAD, take_gas=CENT, unwind_gas=CENT, most_takes=20)


def targets(*positions):
    accounts = [account_at(MARKET, dollars, ratio) for dollars, ratio in positions]
    return [Target(address(n), each, margin.margin_ratio(MARKET, each)) for n, each in enumerate(accounts)]


def taken(found, **limits):
    batch = planner.plan(MARKET, found, LIMITS._replace(**limits), tolerance=0).batch
    return [int(take.target.address, 16) for take in batch.takes]


def test_the_most_profitable_comes_first_which_need_not_be_the_largest():
    # Half of $10,000 at a discount of 0.39%; all of $4,000 at 1.31%; all of $3,000 at 0.79%.
    assert taken(targets((10_000, 39_000), (4000, 5000), (3000, 19_000))) == [1, 2, 0]


def test_of_two_that_earn_the_same_the_one_nearer_to_bad_debt_comes_first():
    assert taken(targets((1000, 10_002), (1000, 10_000))) == [1, 0]


def test_a_short_does_not_make_room_for_more_longs_since_a_rival_may_win_it():
    found, limits = (
        targets((9000, 0), (-8500, 0), (8000, 0), (7000, 0)),
        LIMITS._replace(max_position=10_000 * WAD),
    )
    takes = planner.plan(MARKET, found, limits, tolerance=0).batch.takes
    assert [(take.target, take.closes) for take in takes] == list(
        zip(found, (False, True, True, False), strict=True)
    )


def test_a_limit_that_leaves_no_bite_worth_taking_is_named():
    for limit, reason in (("max_position", Reason.POSITION_LIMIT), ("margin_room", Reason.MARGIN_LIMIT)):
        plan = planner.plan(MARKET, targets((9000, 1000)), LIMITS._replace(**{limit: 5 * WAD}), tolerance=0)
        assert plan.passed == {address(0): reason}


def test_the_recorded_break_even_sizes_hold():
    for dollars, ratio in ((15, 20_000), (7, 0)):
        free = {"take_gas": 0, "unwind_gas": 0}
        assert taken(targets((dollars * 1.1, ratio)), **free) == [0]
        assert taken(targets((dollars * 0.9, ratio)), **free) == []


def test_a_negative_min_profit_pays_for_dust_only_while_the_day_has_loss_left():
    dust = targets((1, 0))
    assert taken(dust) == []
    assert taken(dust, min_profit=-WAD) == [0]
    broke = LIMITS._replace(min_profit=-WAD, loss_room=CENT)
    assert planner.plan(MARKET, dust, broke, tolerance=0).passed == {address(0): Reason.LOSS_LIMIT}


def test_batches_are_sized_by_the_gas_that_simulations_measure():
    needs, bites = GasNeeds(), (Bite("", 1), Bite("", 1, closes=True), Bite("", 1))
    needs.learn(Rehearsal(bites, (1, 1, 1), (3_400_000, 900_000, 1_100_000), 0, gas=6_000_000))
    assert (needs.take, needs.usual_take, needs.unwind) == (900_000, 1_000_000, 300_000)
    many = targets(*[(500, 1000)] * 15)
    assert len(taken(many, take_units=1_000_000, unwind_units=300_000, most_units=8_300_000)) == 8
    assert len(taken(many, take_units=9_000_000, unwind_units=300_000, most_units=8_300_000)) == 1


def test_a_failure_rests_until_the_account_the_price_the_pool_or_the_curves_memory_changes():
    rests, (target,) = BackOff(), targets((1000, 0))
    in_run = MARKET._replace(memory=Memory(MARKET.time, was_buy=False, price=MARKET.price))
    for _ in range(8):  # a long rest
        rests.begin("key", situation_of(in_run, target.account), None)
    assert rests.current("key", situation_of(in_run._replace(pool_stable=999_900 * WAD), target.account))
    assert not rests.current("key", situation_of(in_run, target.account._replace(collateral=1)))
    for news in ({"time": MARKET.time + 1}, {"price": 99_800 * 10**8}, {"pool_stable": 1_002_000 * WAD}):
        assert not rests.current("key", situation_of(in_run._replace(**news), target.account))


positions = st.tuples(st.integers(1, 400_000), st.sampled_from((-1, 1)), st.integers(-20_000, 39_900))


@settings(max_examples=60)
@given(st.lists(positions, max_size=8), st.integers(10, 500_000), st.integers(0, 20))
def test_every_batch_keeps_to_the_tiers_and_limits_and_pays_its_gas(drawn, room, min_profit):
    found = targets(*[(dollars * side, ratio) for dollars, side, ratio in drawn])
    limits = LIMITS._replace(max_position=room * WAD, margin_room=300_000 * WAD, min_profit=min_profit * WAD)
    for tolerance in (0, math.inf):
        batch = planner.plan(MARKET, found, limits, tolerance).batch
        held = {-1: 0, 1: 0}
        for take in batch.takes:
            held[1 if take.done.asset > 0 else -1] += take.size
            assert MARKET.value(max(held.values())) <= min(room, 300_000) * WAD
            held = {-1: 0, 1: 0} if take.closes else held
            whole = abs(take.target.account.asset)
            assert take.size * 10**6 // whole <= (10**6 if take.target.ratio <= 20_000 else 500_000)
        left = batch.accounts()
        for target in found:
            if target.ratio and (rest := left.get(target.address)) and rest.asset:
                assert margin.equity(MARKET, rest, 0) > 0, "a solvent account is left under water"
        if count := len(batch.takes):
            assert batch.profit >= count * (min_profit * WAD + CENT) + CENT


@pytest.mark.parametrize("side", [-1, 1])
def test_a_lone_account_is_simulated_at_one_size_if_it_is_small_and_at_each_pricings_best_if_not(side):
    roomy = LIMITS._replace(max_position=10**6 * WAD, margin_room=10**6 * WAD)
    assert len(planner.candidates(MARKET, targets((400 * side, 39_000)), roomy)[0]) == 1
    found = targets((200_000 * side, 39_000))
    best = {planner.plan(MARKET, found, roomy, tolerance).batch.sizes for tolerance in (0, math.inf)}
    assert len(best) == 2
    assert {batch.sizes for batch in planner.candidates(MARKET, found, roomy)[0]} >= best


def test_an_account_in_a_thin_pool_is_not_sliced_for_cents():
    thin = even_market(side=5000)
    account = account_at(thin, 1400, 15_000)
    found = [Target(address(1), account, margin.margin_ratio(thin, account))]
    for_any_gain = sequence.Bounds(largest=50_000, cost=0.02, min_profit=0, most_bites=20, least_gain=0)
    assert len(sequence.search(Sketch(thin, account, 0), for_any_gain)) > 6
    assert 1 < len(planner.plan(thin, found, LIMITS, tolerance=0).batch.takes) <= 4


@pytest.mark.parametrize(
    ("dollars", "ratio", "tiers"),
    [(1000, 39_999, []), (-1000, 39_999, [500_000]), (1000, 19_999, [500_000]), (-1000, 19_999, [10**6])],
)
def test_an_account_counts_in_the_tier_that_funding_is_about_to_lift_it_to(dollars, ratio, tiers):
    market = even_market()
    market = market._replace(exposure=-market.size(300_000 * WAD))  # so shorts pay, and longs are paid
    target = Target(address(1), account_at(market, dollars, ratio), ratio)
    found = lasting(market, [target])
    assert [margin.largest_fraction(market.terms, each.ratio) for each in found] == tiers


def test_a_batch_is_planned_on_the_pool_that_those_in_flight_will_leave():
    thin = even_market(side=100_000)
    first = planner.plan(thin, targets(*[(9000, 0)] * 9), LIMITS, math.inf).batch
    details = in_flight.effect(thin, first.after, may_lose=0)
    pending = [Action("btc", Kind.LIQUIDATE, Reason.UNDER_MARGIN, "", b"", (), "", details=details)]
    drained = in_flight.after(pending, thin)
    sold = thin.value(sum(take.size for take in first.takes))
    assert sold > 20_000 * WAD
    assert thin.value(drained.pool_asset) == pytest.approx(100_000 * WAD + sold)
    before, after = (
        planner.plan(each, targets((3000, 0)), LIMITS, 0).batch.profit for each in (thin, drained)
    )
    assert after < before
