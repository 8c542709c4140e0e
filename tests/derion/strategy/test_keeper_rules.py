"""The rules that a keeper adds to the ratchet, as properties. The guard's rule is in test_contracts.py."""

from itertools import accumulate, pairwise
from math import exp, log

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keeper.actions import Reason
from keeper.derion.model.pool import Version
from keeper.derion.model.swap import share_value
from keeper.derion.strategy.credit import Credit
from keeper.derion.strategy.planner import plan, plan_poke
from keeper.derion.strategy.ramp import Reference
from tests.derion.paper_pool import HOUR, PaperPool

DAY = 24 * HOUR
REAL_HALF_LIVES = (3_119_163, 31_192)
examples = settings(max_examples=60)


@st.composite
def pools(draw, **fixed):
    dominant = draw(st.floats(0.05, 0.95))
    other = min(dominant, 0.99 - dominant) * draw(st.floats(0.01, 1))
    long, short = draw(st.permutations([dominant, other]))
    drawn = {
        "long": long,
        "short": short,
        "leverage": draw(st.sampled_from([2, 4, 8, 16])),
        "version": draw(st.sampled_from(Version)),
        "decimals": draw(st.sampled_from([6, 8, 18])),
        "half_lives": draw(st.sampled_from([(0, 0), REAL_HALF_LIVES])),
        "own": draw(st.floats(0, 1)),
        "strategy": draw(st.sampled_from(["ratchet", "pin"])),
        "preserve": draw(st.sampled_from(["value", "curve"])),
        "max_gift": "100%",
        "base_doubling_time": draw(st.sampled_from(["1m", "15m", "1h"])),
        "max_step": draw(st.sampled_from(["1%", "5%", "50%"])),
    }
    return drawn | fixed


# Seconds since the last block, the log of the price's move, and whether a step is mined.
paths = st.lists(
    st.tuples(
        st.sampled_from([0, 1, 12, 300, HOUR, DAY]), st.floats(-0.04, 0.04), st.sampled_from([1, 1, 0])
    ),
    min_size=20,
    max_size=60,
)


def walk(pool, path):
    for seconds, move, mined in path:
        yield pool.block(seconds, pool.price * exp(move), mined)


@examples
@given(pools(half_lives=(0, 0), long=0.5, short=0.2), st.floats(0.5, 2), st.integers(1, 30 * DAY))
def test_from_rest_a_one_block_spike_moves_nothing_however_long_the_quiet(options, spike, quiet):
    pool = PaperPool(**options)
    assert pool.block().reason is Reason.AT_TARGET
    pool.block(quiet, price=spike)
    pool.block(HOUR, price=1)
    assert pool.moves == []


@examples
@given(pools(), paths)
def test_over_any_window_our_moves_sum_to_at_most_the_ramp_and_one_step(options, path):
    pool = PaperPool(**options)
    list(walk(pool, path))
    rate = log(2) / (options["leverage"] * {"1m": 60, "15m": 900, "1h": HOUR}[options["base_doubling_time"]])
    max_step = float(options["max_step"][:-1]) / 100
    for first, opening in enumerate(pool.moves):
        assert opening.size <= max_step
        window = pool.moves[first:]
        for closing, total in zip(window, accumulate(move.size for move in window), strict=True):
            assert total <= rate * (closing.time - opening.time) + max_step


@pytest.mark.parametrize("interruption", [{"price": 1}, {"price": 0.9}, {"spread": 1.02}, {"age": DAY}])
def test_credit_is_lost_when_the_gap_closes_or_flips_or_the_price_is_distrusted(interruption):
    pool = PaperPool(min_step="5%")
    pool.block(price=1.1)
    assert pool.block(900).ramp.credit > 0.04
    pool.block(1, **interruption)
    assert pool.block(900, price=1.1).ramp.credit == 0


def test_a_step_that_is_never_mined_still_uses_its_credit():
    pool = PaperPool()
    pool.block(price=1.2)
    assert pool.block(HOUR, mined=False).step
    assert pool.block(1).reason is Reason.RAMPING


@pytest.mark.parametrize("half_lives", [(0, 0), REAL_HALF_LIVES])
@pytest.mark.parametrize("told", [True, False])
def test_the_wait_for_a_slow_transaction_earns_no_credit(half_lives, told):
    pool, credit = PaperPool(half_lives=half_lives), Credit()
    pool.price = 1.3

    def block(seconds, busy=False):
        pool.time += seconds
        ramp = credit.before(pool.snapshot(), busy)
        planned = plan(pool.terms, pool.policy, pool.snapshot(), ramp, pool.wallet, 0)
        credit.ramp = planned.ramp
        return planned

    block(0)
    step = block(HOUR).step
    if told:
        credit.spend(step.credit)
    block(HOUR, busy=True)
    mined_at = pool.time + HOUR
    pool.state = step.swap.state._replace(last_interest=mined_at) if half_lives[0] else step.swap.state
    assert block(HOUR).reason is Reason.RAMPING
    assert block(HOUR).step


@examples
@given(pools(half_lives=(0, 0)), st.floats(0.9, 1.1), st.sampled_from([600, HOUR]))
def test_at_a_constant_price_the_keeper_reverses_at_most_once_and_then_rests(options, price, seconds):
    pool = PaperPool(**options)
    pool.price = price
    pool.run_to_rest(seconds)
    directions = [move.amount > 0 for move in pool.moves]
    assert sum(one != other for one, other in pairwise(directions)) <= 1
    assert not any(pool.block(DAY).step for _ in range(5))


@pytest.mark.parametrize("version", Version)
def test_funding_drift_alone_calls_for_removals_and_none_smaller_than_min_step(version):
    pool = PaperPool(8, version=version, half_lives=REAL_HALF_LIVES)
    for _ in range(600):
        pool.block(12)
    assert len(pool.moves) > 1
    assert all(move.amount < 0 and move.size > 0.0049 for move in pool.moves)


def test_a_step_waits_until_it_is_worth_its_gas():
    pool = PaperPool(gas_cost=10 * 10**18)  # at 0.5%, that needs a step of 2,000
    pool.block(price=1.1)
    while not pool.moves:
        assert pool.block(12).reason in (Reason.RAMPING, Reason.BELOW_TARGET)
    assert 2000 <= pool.moves[0].amount / pool.unit < 2100
    pool.gas_cost *= 3  # and now more than max_step
    assert pool.block(DAY).reason is Reason.NOT_WORTH_GAS


@pytest.mark.parametrize(("supply", "steps"), [(1000, False), (10**4, True)])
def test_no_step_is_taken_where_one_share_is_worth_so_much_that_rounding_would_eat_it(supply, steps):
    pool = PaperPool(own=0)  # its LPs have left, and interest has since piled up on their last shares
    pool.state, pool.price = pool.state._replace(supply=supply), 1.02
    pool.run_to_rest(seconds=60)
    assert bool(pool.moves) == steps
    assert share_value(pool.funded, pool.state.supply, pool.wallet.shares) >= 0.995 * pool.wallet.deposited


def test_when_gas_cannot_be_priced_only_full_steps_are_taken():
    pool = PaperPool(gas_cost=None)
    pool.price = 1.05
    pool.run_to_rest(seconds=60)
    assert len(pool.moves) > 2
    assert all(move.size > 0.048 for move in pool.moves[:-2])


@examples
@given(pools(own=1), paths, st.sampled_from([0, 5, 30]))
def test_a_removal_leaves_the_cushion_and_curves_that_never_cross(options, path, cushion):
    pool = PaperPool(**options, min_cushion=f"{cushion}%")
    for planned in walk(pool, [(seconds, move, True) for seconds, move, _ in path]):
        if planned.step and planned.step.swap.amount < 0:
            assert 100 * pool.funded.liquidity >= cushion * pool.state.reserve
        assert 4 * pool.state.a * pool.state.b <= pool.state.reserve**2


def test_with_equal_sides_the_keeper_stops_at_the_cushion():
    pool = PaperPool(long=0.3, short=0.3, own=1)
    assert pool.run_to_rest().reason is Reason.CUSHION
    assert 0.05 <= pool.funded.liquidity / pool.funded.reserve < 0.06


@examples
@given(pools(), paths, st.integers(0, 30_000), st.integers(0, 30_000), st.floats(0, 1))
def test_it_spends_only_its_own_tokens_and_matured_shares_within_the_budget(
    options, path, budget, balance, ripe
):
    pool = PaperPool(**options, max_deployed=budget, balance=balance)
    pool.wallet = pool.wallet._replace(matured=int(pool.wallet.shares * ripe * 0.999))
    for _ in walk(pool, path):
        assert pool.wallet.deposited <= budget * pool.unit
        assert pool.wallet.balance >= 0
        assert pool.wallet.matured >= 0


@pytest.mark.parametrize(
    ("options", "wallet", "price", "reason"),
    [
        ({"max_deployed": 700}, {}, 1.2, Reason.BUDGET_SPENT),
        ({"balance": 700}, {}, 1.2, Reason.WALLET_EMPTY),
        ({}, {"can_receive": False}, 1.2, Reason.NO_HOLDING_ADDRESS),
        ({"stop_loss": 1000}, {}, 1.2, Reason.STOP_LOSS),
        ({"stop_loss": 10**6}, {"stopped": True}, 1.2, Reason.STOP_LOSS),
        ({"preserve": "curve", "max_gift": "10%"}, {}, 1.2, Reason.GIFT_LIMIT),
        ({"own": 0.01}, {}, 0.9, Reason.NO_SHARES),
        ({}, {"matured": 0}, 0.9, Reason.NOT_MATURED),
        ({"strategy": "observe"}, {}, 1.2, Reason.OBSERVING),
    ],
)
def test_each_limit_ends_in_a_hold_that_names_it(options, wallet, price, reason):
    pool = PaperPool(**options)
    pool.wallet, pool.price = pool.wallet._replace(**wallet), price
    assert pool.run_to_rest().reason is reason
    spends_to_the_limit = reason in (Reason.BUDGET_SPENT, Reason.WALLET_EMPTY)
    assert max(pool.wallet.deposited, 0) == (700 * pool.unit if spends_to_the_limit else 0)


def test_a_stop_loss_still_allows_removals():
    pool = PaperPool(stop_loss=1)
    pool.wallet, pool.price = pool.wallet._replace(stopped=True), 0.9
    assert pool.run_to_rest().reason is Reason.AT_TARGET
    assert pool.wallet.deposited < 0


@pytest.mark.parametrize(("preserve", "kept"), [("value", 1), ("curve", 0.5)])
def test_an_add_to_a_deleveraged_pool_is_fair_unless_it_keeps_the_curve(preserve, kept):
    pool = PaperPool(long=0.75, own=0, preserve=preserve, max_gift="60%", max_step="1%")
    pool.block()
    swap = pool.block(HOUR).step.swap
    assert share_value(pool.funded, pool.state.supply, swap.shares) / swap.amount == pytest.approx(
        kept, abs=0.01
    )


@examples
@given(pools(), st.floats(1.0101, 3), st.booleans(), st.integers(5401, 10**8))
def test_a_distrusted_price_is_never_acted_on(options, spread, below, age):
    for oracle, reason in (
        ({"spread": 1 / spread if below else spread}, Reason.PRICE_DEVIATION),
        ({"age": age}, Reason.PRICE_STALE),
        ({"spread": 0}, Reason.PRICE_INVALID),
    ):
        pool = PaperPool(**options)
        pool.block(price=1.1)
        planned = pool.block(DAY, **oracle)
        assert (planned.reason, planned.step) == (reason, None)
        assert plan_poke(pool.terms, pool.policy, pool.snapshot(**oracle), pool.wallet.shares, 0) is None


@pytest.mark.parametrize(
    ("version", "price", "waits"),
    [
        (Version.V2, 1.05, True),
        (Version.V2, 0.95, False),  # a removal gets the better of the two prices
        (Version.V1_ARB, 1.05, True),
        (Version.V1_ARB, 0.95, True),
    ],
)
@pytest.mark.parametrize("spread", [1.005, 0.995])
def test_a_step_waits_out_a_costly_spread_however_long_and_loses_no_credit(version, price, waits, spread):
    pool = PaperPool(8, version=version)
    pool.block(price=price)
    held = pool.block(600, spread=spread, mined=False)
    assert (held.reason is Reason.PRICE_DEVIATION, held.step is None) == (waits, waits)
    if waits:
        assert pool.block(600, spread=1.0001).step.credit == pytest.approx(1200 * log(2) / (8 * HOUR))
    assert (pool.block(DAY, spread=spread).step is None) == waits


@pytest.mark.parametrize(
    ("waited", "own", "gas_cost", "pokes"),
    [
        (DAY, 0.5, 1, True),
        (HOUR, 0.5, 0, False),  # not overdue
        (DAY, 0.5, 10, False),  # a day's interest is about 1,140, of which 0.5% is under 10
        (DAY, 0.0005, 1, False),  # our own part is under 1
        (DAY, 0, 0, False),  # no shares to pay for the rounding
    ],
)
def test_funding_is_poked_only_when_overdue_and_worth_its_gas(waited, own, gas_cost, pokes):
    pool = PaperPool(half_lives=REAL_HALF_LIVES, own=own)
    pool.time += waited
    step = plan_poke(pool.terms, pool.policy, pool.snapshot(), pool.wallet.shares, gas_cost * pool.unit)
    assert bool(step) == pokes
    assert not step or (step.swap.amount, step.swap.state.last_interest) == (0, pool.time)


@examples
@given(st.lists(st.tuples(st.sampled_from([0, 1, 60, HOUR, DAY]), st.integers(10**9, 10**13)), min_size=2))
def test_the_reference_is_never_above_r_and_rises_no_faster_than_the_ramp(looks):
    rate, time, reference = log(2) / (8 * HOUR), 0, Reference().seeing(10**10, 0, 0, 0)
    was_above = False
    for seconds, reserve in looks:
        time, before = time + seconds, reference.reserve
        reference = reference.seeing(reserve, time, rate, 0.05)
        allowed = before * exp(min(rate * seconds, 0.05)) if was_above else before  # idle time earns nothing
        assert reference.reserve == pytest.approx(min(reserve, allowed), abs=2)
        was_above = reserve > reference.reserve


@pytest.mark.parametrize(("spread", "age", "leaves"), [(1, 0, True), (0.97, 0, True), (1, DAY, False)])
def test_the_stop_redeems_at_once_even_when_no_add_is_due_but_not_at_a_stale_price(spread, age, leaves):
    pool = PaperPool(long=0.3, stop_loss=1000, on_stop_loss="exit")
    assert pool.block(spread=1.009).reason is not Reason.STOP_LOSS  # spot alone cannot fire it
    pool.block(price=1.05, spread=spread, age=age)
    assert (share_value(pool.funded, pool.state.supply, pool.wallet.shares) < pool.unit) == leaves
