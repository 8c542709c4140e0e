"""The traders' formulas against searches and differences on the pool's own integer curve."""

from math import inf, sqrt

import numpy as np
import pytest
from pytest import approx

from keeper.derion.model.curve import least_coefficient, side_value
from keeper.derion.model.economics import deleverage_moves, effective_leverage
from keeper.derion.model.pool import Funded, Q, Terms, Version
from keeper.derion.model.traders import (
    first_pools_share,
    gamma_hedge,
    long_exercise,
    short_exercise,
    uniswap_greeks,
)

R = 10**24
RISES = np.geomspace(1, 400, 30_000)


def growth(share, power):
    """Of a side that has this share of R, by the move of the price."""
    coefficient = least_coefficient(Q, int(share * R), R)
    return lambda move: side_value(int(move**power * Q), coefficient, R) / (share * R)


def inflections(leverage, long, short):
    terms = Terms(Version.V2, round(2 * leverage), Q, True, 0, 0)
    return deleverage_moves(terms, Funded(Q, Q, R, int(long * R), int(short * R), 0, 0, 0, 0))


def best(moves, worth):
    values = [worth(move) for move in moves]
    return moves[np.argmax(values)], max(values)


@pytest.mark.parametrize("share", [0.1, 0.55, 0.9])
@pytest.mark.parametrize("leverage", [0.5, 2, 8])
def test_a_longs_exercise_price_is_the_one_that_a_search_finds(leverage, share):
    """Under the risk-neutral measure, a dollar paid when the price first rises to L is worth 1/L."""
    pays = growth(share, leverage)
    found = best(RISES, lambda move: pays(move) / move)
    assert long_exercise(leverage, inflections(leverage, share, 0.01)[0]) == approx(found, rel=3e-4)


@pytest.mark.parametrize(("rate", "volatility"), [(0.04, 0.6), (0.1, 0.4), (0.2, 0.3)])
@pytest.mark.parametrize(("leverage", "share"), [(2, 0.1), (2, 0.6), (8, 0.3), (4, 0.97)])
def test_a_shorts_exercise_price_is_the_one_that_a_search_finds(leverage, share, rate, volatility):
    """A dollar paid when the price first falls to L is worth L^(2r/σ²)."""
    pays = growth(share, -leverage)
    found = best(1 / RISES, lambda move: pays(move) * move ** (2 * rate / volatility**2))
    inflection = inflections(leverage, 0.01, share)[1]
    assert short_exercise(leverage, inflection, rate, volatility) == approx(found, rel=3e-4)


def test_the_whitepapers_long_is_paid_what_it_prints():
    move, worth = long_exercise(2, 1.1 / sqrt(1.5))
    today = 2 * (1.21 / 1.5) - (1.21 / 1.5) ** 2  # per unit of power-branch value, past the inflection
    assert (move, worth * today * move, worth * today) == approx((1.1, 1.0755, 0.9778), abs=1e-4)


def test_a_split_has_the_leverage_that_was_asked_for():
    pools = [(2, 0.3), (16, 0.6)]
    leverages = [effective_leverage(leverage, int(share * R), R) for leverage, share in pools]
    part, (first, second) = first_pools_share(5, *leverages), (growth(s, k) for k, s in pools)
    assert (part * first(1 + 1e-7) + (1 - part) * second(1 + 1e-7) - 1) / 1e-7 == approx(5, rel=1e-4)
    assert first_pools_share(11, *leverages) is None
    assert first_pools_share(4, 4, 4) == 1


@pytest.mark.parametrize(("low", "high"), [(0, inf), (2500, 4000)])
@pytest.mark.parametrize(("power", "in_base"), [(2, 0), (8, 0), (-4, 0), (1, 1), (-4, 1)])
def test_the_hedge_cancels_the_positions_gamma_and_states_the_delta(power, in_base, low, high):
    def tokens_worth(price):  # of one unit of liquidity
        return (1 / sqrt(price) - 1 / sqrt(high)) * price + sqrt(price) - sqrt(low)

    def position(price):
        return 50_000 * tokens_worth(price) / tokens_worth(3000)

    hedge = gamma_hedge(uniswap_greeks(50_000, 3000, low, high), 3000, power + in_base)

    def both(price):
        return position(price) + hedge.value * growth(0.2, power)(price / 3000) * (price / 3000) ** in_base

    def gamma(value):
        return value(3001) - 2 * value(3000) + value(2999)

    assert abs(gamma(both)) < 1e-4 * -gamma(position)
    assert (both(3001) - both(2999)) / 2 == approx(hedge.delta, rel=1e-4)


def test_a_straight_line_cannot_hedge_gamma():
    assert gamma_hedge(uniswap_greeks(1000, 3000), 3000, 1) is None
