"""The planner's limits hold in a replay as they do in the daemon."""

from dataclasses import replace
from math import log

import numpy as np
from pytest import approx

from keeper.actions import Kind, Reason
from keeper.derion.backtest.flow import Flow
from keeper.derion.backtest.options import with_overrides
from keeper.derion.backtest.replay import replay
from tests.derion.backtest.support import HOUR, NO_FUNDING, path, scenario

OUR_TENTH = {"premium": 0, "share": "10%"}  # of 35,000


def zigzag(volatility, hours):
    return list(np.exp(volatility / 8760**0.5 * (np.arange(hours) % 2)))


def test_over_max_volatility_our_stake_leaves_at_the_ramps_rate_and_nothing_is_added():
    wild, sent = path(zigzag(0.6, 48), every=HOUR), []
    outcome = replay(scenario(OUR_TENTH, max_volatility="break_even"), wild, log=sent)  # which is 48%
    removals = [each for each in sent if each.kind is Kind.REMOVE_LIQUIDITY and each.time >= 6 * HOUR]
    assert not outcome.sent[Kind.ADD_LIQUIDITY]
    assert sum(each.amount for each in removals) / 1e18 == approx(3500, rel=0.2)
    assert removals[-1].time - removals[0].time == approx(0.03 / log(2) * 4 * HOUR, rel=0.25)
    assert outcome.reasons[Reason.TOO_VOLATILE] > 40
    assert replay(scenario(OUR_TENTH, max_volatility="70%"), wild).sent[Kind.ADD_LIQUIDITY]


def test_a_window_starts_with_the_week_before_it():
    prices, start = path(zigzag(2, 100) + [1.0] * 30, every=HOUR), scenario(OUR_TENTH, max_volatility="50%")
    assert replay(start, prices, rows=range(100, 130)).reasons[Reason.TOO_VOLATILE] >= 28
    assert replay(start, prices.part(range(100, 130))).reasons[Reason.TOO_VOLATILE] <= 6


def test_on_stop_loss_exit_ends_the_loss_at_the_stop():
    rally = path(np.geomspace(1, 1.5, 500))
    held, left = (
        replay(scenario({**NO_FUNDING, "share": "50%"}, stop_loss=2000, on_stop_loss=how), rally).last.profit
        for how in ("hold", "exit")
    )
    assert held < -5000
    assert -2100 < left <= -2000


def test_redeeming_the_opening_stake_frees_no_budget():
    sent, prices = [], path([*np.geomspace(1, 0.9, 300), *np.geomspace(0.9, 1.5, 900)])
    replay(scenario(NO_FUNDING, max_deployed=5000), prices, log=sent)
    assert sum(each.amount for each in sent if each.kind is Kind.REMOVE_LIQUIDITY) > 10_000e18
    assert sum(each.amount for each in sent if each.kind is Kind.ADD_LIQUIDITY) == approx(5000e18, rel=0.01)


def test_traders_who_swell_the_reserve_do_not_speed_up_our_adds():
    start, sent = scenario({**NO_FUNDING, "long": 0.7, "short": 0.001}), []
    replay(replace(start, flow=Flow(turnover=500, trades=200)), path([1.0] * 61), log=sent)
    added = sum(each.amount for each in sent if each.kind is Kind.ADD_LIQUIDITY) / 1e18
    assert 0 < added <= 100_000 * (2**0.25 - 1)


def test_a_configured_limit_can_be_lifted_for_a_comparison():
    settings = scenario(max_volatility="break_even").settings
    assert with_overrides(settings, ["max_volatility=off"]).max_volatility is None
