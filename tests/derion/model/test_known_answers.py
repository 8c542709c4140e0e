"""Figures from the protocol's papers, and from working their formulas by hand."""

import random
from decimal import Decimal, localcontext
from math import exp, log

import pytest
from pytest import approx

from keeper.derion.model import economics
from keeper.derion.model.curve import least_coefficient, price_power, side_value, side_values
from keeper.derion.model.funding import decay, fund
from keeper.derion.model.pool import Q, Version
from keeper.derion.strategy.ramp import AT_REST, ramp_rate
from keeper.derion.strategy.ratchet import wanted_reserve
from tests.derion.paper_pool import HOUR, PaperPool

NO_RAMP = {"base_doubling_time": 0, "max_step": "100000%", "deadband": 0, "min_step": 0}


@pytest.mark.parametrize(
    ("price", "long", "short"),
    [
        ("1", "1.000", "1.000"),
        ("1.01", "1.02", "0.98"),
        ("0.99", "0.9801", "1.02"),
        ("0.8", "0.64", "1.367"),
        ("1.2", "1.3116", "0.694"),
        ("0.05", "0.0025", "2.017"),
        ("1.95", "1.7517", "0.263"),
        ("0.9999", "0.9998", "1.000"),
        ("0.79992", "0.63987", "1.367"),
        ("0.959904", "0.92142", "1.080"),
        ("0.048", "0.0023", "2.018"),
        ("0.0936", "0.00876", "2.011"),
    ],
)
def test_the_curves_give_the_whitepapers_tables_to_their_printed_digits(price, long, short):
    one = 10**18
    values = side_values(price_power(int(float(price) * Q), Q, 2), one, one, 202 * one // 100)
    for value, printed in zip(values, map(Decimal, (long, short)), strict=True):
        assert (Decimal(value) / one).quantize(printed) == printed


def test_decay_equals_80_digit_arithmetic():
    rng = random.Random(1)
    cases = [(rng.randrange(10 ** rng.randint(1, 9)), rng.randint(1, 10**8)) for _ in range(500)]
    with localcontext(prec=80):
        for elapsed, half_life in [(0, 7), (7, 7), (14, 7), (64 * 7, 7), *cases]:
            exponent = Decimal((elapsed << 64) // half_life) / 2**64
            assert decay(elapsed, half_life) == int(2 ** (64 - exponent))


def test_the_inverse_is_the_least_coefficient_that_reaches_a_value():
    rng = random.Random(2)
    for _ in range(2000):
        reserve, x = (
            rng.randint(1000, 10 ** rng.randint(4, 30)),
            rng.randint(Q >> 30, Q << rng.randint(0, 30)),
        )
        value = rng.randrange(1, reserve)
        least = least_coefficient(x, value, reserve)
        assert side_value(x, least - 1, reserve) < value <= side_value(x, least, reserve)


@pytest.mark.parametrize(("seconds", "growth"), [(HOUR, 0.104), (7 * HOUR, 1.0), (2, 0.000055)])
def test_a_seven_hour_doubling_time_allows_the_papers_growth(seconds, growth):
    rate = ramp_rate(7 * HOUR)
    ramp = AT_REST.seeing(1, 0, rate, cap=10).seeing(1, seconds, rate, cap=10)
    assert exp(ramp.credit) - 1 == approx(growth, rel=0.002)


def test_an_unclamped_upward_step_puts_2w_at_the_geometric_mean_of_old_and_new():
    pool = PaperPool(leverage=2, **NO_RAMP)
    before = pool.state.reserve
    pool.block(price=1.2)
    assert (pool.state.reserve * before) ** 0.5 == approx(2 * (before / 2 * 1.2**2))


@pytest.mark.parametrize(("leverage", "fixed", "ratcheted"), [(2, 1.75, 4), (5, 1.97, 32)])
def test_ratcheting_compounds_a_doubling_that_a_fixed_reserve_would_flatten(leverage, fixed, ratcheted):
    for settings, payoff in (({"strategy": "observe"}, fixed), (NO_RAMP, ratcheted)):
        pool = PaperPool(leverage, short=0.01, **settings)
        start = pool.funded.long
        for step in range(1, 2001):
            pool.block(price=2 ** (step / 2000))
        assert pool.funded.long / start == approx(payoff, rel=0.005)
    assert pool.state.reserve / (2 * start) == approx(ratcheted, rel=0.005)


@pytest.mark.parametrize(
    ("preserve", "leverage", "hours"),
    [
        ("curve", 2, 4),
        ("curve", 5, 25),
        ("curve", 10, 100),
        ("value", 2, 1.6),
        ("value", 5, 4.9),
        ("value", 10, 10),
    ],
)
def test_after_a_sudden_doubling_the_side_is_back_at_its_inflection_on_time(preserve, leverage, hours):
    pool = PaperPool(leverage, preserve=preserve, max_gift="100%", deadband="0.1%", min_step=0)
    first = pool.block(price=2)
    began = pool.time
    while 2 * pool.funded.long > 1.001 * pool.state.reserve and pool.time < began + 2 * hours * HOUR:
        pool.block(60)
    assert (pool.time - began) / HOUR == approx(hours, rel=0.025)
    forecast = economics.seconds_to_target(first.funded, first.target, pool.policy.rate, preserve == "curve")
    assert forecast / HOUR == approx(hours, rel=0.01)


def test_pin_aims_at_twice_the_dominant_side_and_ratchet_past_it():
    funded = PaperPool(long=0.1, short=0.75).funded  # so w = R
    assert wanted_reserve("pin", funded) == approx(1.5 * funded.reserve)
    assert wanted_reserve("ratchet", funded) == approx(4 * funded.reserve)


@pytest.mark.parametrize(("leverage", "rate"), [(2, 0.36), (4, 2.16), (8, 10.08)])
def test_break_even_interest_at_60_percent_volatility(leverage, rate):
    assert economics.break_even_rate(leverage, 0.6, longs_dominate=True) == approx(rate)
    assert economics.break_even_rate(leverage, 0.6, True, fee_rate=5) == approx(rate / 0.8)
    assert economics.break_even_rate(leverage, 0.6, False) == approx(rate * (leverage + 1) / (leverage - 1))


def test_a_half_life_of_703_days_is_36_percent_a_year():
    assert economics.yearly_rate(703 * 86400) == approx(0.36, abs=0.0005)


@pytest.mark.parametrize("version", [Version.V1, Version.V2])
@pytest.mark.parametrize("long", [0.4, 0.8])
def test_the_stated_yearly_rates_are_what_the_integer_maths_charges(version, long):
    pool = PaperPool(long=long, version=version, half_lives=(3_000_000, 300_000))
    now = pool.funded
    later, years = fund(pool.terms, pool.state, Q, pool.time + 10), 10 / economics.YEAR
    for side, other in (("long", "short"), ("short", "long")):
        rates = economics.funding_rates(pool.terms, getattr(now, side), getattr(now, other), now.reserve)
        assert log(getattr(now, side) / getattr(later, side)) / years == approx(sum(rates), rel=1e-3)
    assert log(later.liquidity / now.liquidity) / years == approx(
        economics.lp_rate(pool.terms, now), rel=1e-3
    )


def test_the_stated_prices_and_leverage_are_where_the_curves_put_them():
    pool = PaperPool(long=0.7, short=0.05)
    now = pool.funded

    def at(price):
        return fund(pool.terms, pool.state, int(price * Q), pool.time)

    long_move, short_move = economics.deleverage_moves(pool.terms, now)
    assert [at(long_move).long, at(short_move).short] == approx([now.reserve / 2] * 2)
    deepest = economics.deepest_move(pool.terms, now)
    assert at(deepest).liquidity > max(at(deepest * 1.001).liquidity, at(deepest / 1.001).liquidity)
    slope = log(at(1.0001).long / now.long) / log(1.0001)
    assert economics.effective_leverage(4, now.long, now.reserve) == approx(slope, rel=1e-3)


@pytest.mark.parametrize("sides", [{"long": 0.5, "short": 0.1}, {"long": 0.1, "short": 0.5}])
def test_following_the_exhausting_move_takes_the_whole_buffer(sides):
    pool = PaperPool(strategy="pin", **sides, **NO_RAMP)
    move = economics.exhausting_move(pool.terms, pool.funded, 50_000 * pool.unit, keep_curve=False)
    for step in range(1, 501):
        pool.block(price=(1 + move) ** (step / 500))
    assert pool.wallet.deposited / pool.unit == approx(50_000, rel=0.005)


def test_realised_volatility_finds_that_of_a_random_walk_and_waits_for_enough_of_it():
    rng, volatility, price = random.Random(3), economics.Volatility(), 1.0
    for time in range(0, 5 * 86400, 30):
        assert (volatility.yearly is None) == (time <= HOUR + 300)
        price *= exp(rng.gauss(0, 0.6 * (30 / economics.YEAR) ** 0.5))
        volatility.record(time, price)
    assert volatility.yearly == approx(0.6, rel=0.08)
