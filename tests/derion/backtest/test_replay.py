from dataclasses import replace
from itertools import pairwise
from math import exp, log
from statistics import mean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keeper.actions import Kind, Reason
from keeper.derion.backtest.replay import replay
from keeper.derion.backtest.synthetic import Synthetic
from keeper.derion.model.economics import YEAR
from keeper.derion.model.pool import Q, Version
from tests.derion.backtest.support import HOUR, NO_FUNDING, path, scenario

NO_RAMP = {"base_doubling_time": 0, "max_step": "10000%", "deadband": 0, "min_step": 0}
KEEP_CURVE = {"preserve": "curve", "max_gift": "100%"}


def one_sided(leverage, side="long", **more):
    """That side stands at its inflection, and the other is next to nothing."""
    sides = {"long": 1e-6, "short": 1e-6, side: 0.5}
    return {"leverage": leverage, "gas": 0, **NO_FUNDING, **sides, **more}


@pytest.mark.parametrize(("leverage", "fixed", "ratcheted"), [(2, 1.75, 4.0), (5, 1.97, 32)])
def test_a_doubling_in_small_steps_compounds_the_long_side_and_the_reserve(leverage, fixed, ratcheted):
    doubling = path(np.geomspace(1, 2, 4000), every=10)
    still = replay(scenario(one_sided(leverage), strategy="observe"), doubling).last
    moved = replay(scenario(one_sided(leverage), **NO_RAMP), doubling).last
    assert (round(still.long / 50_000, 2), round(still.reserve)) == (fixed, 100_000)
    assert moved.long / 50_000 == pytest.approx(ratcheted, rel=0.005)
    assert moved.reserve / 100_000 == pytest.approx(ratcheted, rel=0.005)


def random_days(count):
    return [Synthetic(days=1, volatility="60%", jumps=0, seed=seed).path() for seed in range(count)]


@pytest.mark.parametrize(
    ("leverage", "side", "rate"),
    [(2, "long", 0.36), (4, "long", 2.16), (8, "long", 10.08), (4, "short", 3.6)],
)
def test_pin_without_a_ramp_breaks_even_at_the_theoretical_rate(leverage, side, rate):
    """k(k∓1)σ²/2. The variance of 11,520 returns has a standard error of 1.3%."""
    pool = one_sided(leverage, side, interest=f"{rate / 0.8:%}")  # the protocol takes a fifth
    runs = [replay(scenario(pool, strategy="pin", **NO_RAMP, **KEEP_CURVE), day) for day in random_days(8)]
    hedged, funding = sum(r.last.hedged for r in runs), sum(r.last.funding for r in runs)
    assert abs(hedged) < 0.04 * funding
    assert mean(run.break_even for run in runs) == pytest.approx(rate / 0.8, rel=0.04)


def test_keeping_values_leaves_the_lp_what_the_curve_clipped_from_each_rise():
    """Past the inflection a rise u pays u − u². Half of all moves rise, which takes k²σ²/2 off the cost."""
    runs = [replay(scenario(one_sided(2), strategy="pin", **NO_RAMP), day) for day in random_days(8)]
    assert mean(run.break_even for run in runs) * 0.8 == pytest.approx(0.36 - 0.72, rel=0.1)


@pytest.mark.parametrize("long", [0.45, 0.7])
def test_the_hedge_cancels_a_small_move_also_while_premium_is_unsettled(long):
    start = scenario({"long": long, "interest": 0}, strategy="observe")
    last = replay(start, path([1, 1, 1.0001], every=2 * HOUR)).last
    assert abs(last.hedged) < 0.002 * abs(last.profit)


@pytest.mark.parametrize("version", list(Version))
@pytest.mark.parametrize("strategy", ["observe", "ratchet"])
def test_at_a_flat_price_all_profit_is_our_part_of_the_interest_less_gas(version, strategy):
    pool = {"version": version, "interest": "100%", "long": 0.45, "share": "50%", "gas": "0.01"}
    outcome = replay(scenario(pool, strategy=strategy, deadband="90%"), path([5] * 241, every=HOUR))
    interest = 60_000 * (1 - exp(-240 * HOUR / YEAR))
    pokes = 0 if strategy == "observe" else 40
    assert outcome.last.funding == pytest.approx(interest * 0.8 * 0.5, rel=1e-6)
    assert outcome.last.price_result == pytest.approx(0, abs=1e-9)
    assert (outcome.sent[Kind.SETTLE_FUNDING], outcome.last.gas) == (pokes, pytest.approx(-0.01 * pokes))


def test_a_fixed_pool_loses_what_the_curves_pay_and_its_drawdown_counts_every_row():
    prices = [100] * 3000
    prices[1001], prices[1002], prices[-1] = 90, 105, 102  # the first two fall between the plots' samples
    pool = {"leverage": 2, "long": 0.3, "short": 0.1, **NO_FUNDING}
    outcome = replay(scenario(pool, strategy="observe"), path(prices))

    def owed(x):
        return 30_000 * x**2 + 10_000 / x**2

    assert outcome.last.profit == pytest.approx(owed(1) - owed(1.02))
    assert outcome.drawdown == pytest.approx(owed(1.05) - owed(0.9))
    assert (outcome.capital, outcome.mean_leverage) == (pytest.approx(60_000), 2)


@pytest.mark.parametrize("every", [60, HOUR])
def test_after_a_jump_the_reserve_grows_at_the_ramps_rate_however_far_apart_the_rows_are(every):
    hours = path([1] + [3] * (2 * HOUR // every + 1), every)
    outcome = replay(scenario(one_sided(4), **KEEP_CURVE), hours)
    assert 0.97 < log(outcome.last.reserve / 100_000) / (log(2) * 2 / 4) <= 1


def test_the_budget_and_the_stop_loss_end_adds():
    rally = path(np.geomspace(1, 1.5, 2000))
    spent = replay(scenario(one_sided(4), max_deployed=20_000), rally)
    assert (spent.capital, spent.last.reserve) == pytest.approx((70_000, 120_000), abs=1)
    assert spent.reasons[Reason.BUDGET_SPENT] > 1000
    stopped = replay(scenario(one_sided(4), stop_loss=3000), rally)
    assert stopped.last.reserve < 107_000
    assert stopped.reasons[Reason.STOP_LOSS] > 1000


def test_dear_gas_makes_for_fewer_and_larger_steps():
    week, cheap, dear = Synthetic(days=2).path(), [], []
    replay(scenario({"gas": 0}), week, log=cheap)
    outcome = replay(scenario({"gas": 10}), week, log=dear)
    assert 0 < len(dear) < len(cheap) / 3
    assert min(sent.amount for sent in dear) >= 2000 * 10**18  # gas may be 0.5% of a step
    assert outcome.last.gas == -10 * len(dear)


def test_with_a_maturity_adds_wait_for_a_free_holding_address():
    plain, log = scenario(one_sided(4)), []
    locked = replace(plain, terms=replace(plain.terms, maturity=HOUR), holding_addresses=2)
    outcome = replay(locked, path(np.geomspace(1, 1.5, 600)), log=log)
    adds = [sent.time for sent in log if sent.kind is Kind.ADD_LIQUIDITY]
    assert len(adds) > 10
    assert min(later - time for time, later in zip(adds, adds[2:], strict=False)) >= HOUR
    assert outcome.sent[Kind.COLLECT] == len(adds) - 2


def test_a_square_root_oracle_with_twice_the_power_gives_the_same_result():
    feed, day = scenario(), Synthetic(days=1).path()
    pair = replace(feed, terms=replace(feed.terms, power=8, root_price=True, mark=50 * Q))
    pair = replace(pair, snapshot=feed.snapshot._replace(twap=50 * Q, spot=50 * Q))
    assert replay(pair, day).last == pytest.approx(replay(feed, day).last)


@settings(max_examples=60)
@given(
    st.lists(st.floats(1e-18, 1e18) | st.floats(0.5, 2), min_size=2, max_size=12),
    st.sampled_from([1, 8, 128]),
    st.sampled_from(list(Version)),
    st.sampled_from(["observe", "pin", "ratchet"]),
    st.sampled_from([{}, NO_RAMP, KEEP_CURVE]),
)
def test_on_wild_prices_we_never_lose_more_than_we_put_in(prices, leverage, version, strategy, more):
    start = scenario(
        {"leverage": leverage, "version": version}, strategy=strategy, max_deployed=10**6, **more
    )
    outcome = replay(start, path(prices, every=2 * HOUR))
    assert outcome.capital <= 35_001 + 10**6
    for sample in outcome.samples:
        assert sample.profit - sample.gas >= -outcome.capital * (1 + 1e-9)
        assert sample.profit == pytest.approx(sample.price_result + sample.funding + sample.gas, abs=1e-6)


def test_a_synthetic_path_is_seeded_and_has_the_volatility_and_jumps_asked_for():
    smooth = Synthetic(days=365, volatility="80%", jumps=0)
    assert smooth.path().volatility == pytest.approx(0.8, rel=0.005)
    assert (
        smooth.path().prices[-1] == smooth.path().prices[-1] != Synthetic(days=365, seed=2).path().prices[-1]
    )
    jumpy = Synthetic(days=365, volatility=0, jumps=2000, jump_size="2%").path()
    assert sum(a != b for a, b in pairwise(jumpy.prices.tolist())) == pytest.approx(2000, rel=0.1)
    assert jumpy.volatility == pytest.approx(0.02 * 2000**0.5, rel=0.1)
