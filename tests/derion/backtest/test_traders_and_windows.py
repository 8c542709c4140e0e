"""Traders, a trailing TWAP, windows and the parallel sweep."""

import json
from dataclasses import replace
from itertools import takewhile
from math import exp, log

import numpy as np
import pytest
from pytest import approx

from keeper.actions import Kind, Reason
from keeper.derion.backtest.flow import Flow, Trade, settle_trade
from keeper.derion.backtest.replay import replay
from keeper.derion.backtest.sweep import Run, sweep
from keeper.derion.backtest.synthetic import Synthetic
from keeper.derion.backtest.twap import TrailingOracle
from keeper.derion.backtest.windows import cut
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import Q
from tests.derion.backtest.support import HOUR, NO_FUNDING, Page, path, scenario

DAY = 24 * HOUR


def test_at_a_flat_price_with_no_funding_we_earn_our_share_of_the_opening_fees_and_nothing_else():
    flow = Flow(turnover=0.2, open_fee=0.01, seed=3)
    start = replace(scenario({**NO_FUNDING, "share": "40%"}, strategy="observe"), flow=flow)
    last = replay(start, path([7] * 241, every=HOUR)).last
    trades = flow.schedule(fund(start.terms, start.snapshot.state, Q, 0), 0, 0)
    opened = sum(trade.opened for trade in takewhile(lambda trade: trade.time < 10 * DAY, trades)) / 1e18
    assert opened == approx(10 * 0.2 * 100_000, rel=0.25)
    assert last.fees == approx(0.4 * opened / 0.99 * 0.01)  # a trader gets 99% of what they pay
    assert last.profit == approx(last.fees)


def test_the_same_seed_gives_the_same_traders():
    prices = Synthetic(days=0.5).path()
    first, again, other = (
        replay(replace(scenario(), flow=Flow(0.5, seed=n)), prices).last for n in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("long", [True, False])
def test_a_trader_who_opens_and_closes_across_a_spread_loses_to_the_lps(long):
    start = scenario({**NO_FUNDING, "long": 0.2, "short": 0.2})
    spread = start.snapshot._replace(spot=Q * 101 // 100)
    opened = settle_trade(start.terms, spread, Trade(0, long, 10**21, 0), 0)
    part = 10**21 / (10**21 + (opened.before.long if long else opened.before.short))
    closed = settle_trade(start.terms, spread._replace(state=opened.state), Trade(0, long, 0, part), 0)
    assert (closed.state.reserve - spread.state.reserve) / 1e18 == approx(1000 * (1 - 1.01**-4))


def test_the_twap_is_the_geometric_mean_of_its_window():
    oracle, times, logs = TrailingOracle(120, 0, Q), [0, 50, 100, 190], [0, 0.02, -0.01, 0.03]
    for time, moved in zip(times[1:], logs[1:], strict=True):
        oracle.move(time, int(Q * exp(moved)))
    for now in (190, 250, 310):
        mean = np.interp(np.arange(now - 120, now) + 0.5, times, logs).mean()
        assert log(oracle.twap(now) / Q) == approx(mean)


def test_while_spot_leads_the_twap_the_keeper_holds_and_then_follows():
    jump, sent = path([1] * 5 + [1.05] * 120), {0: [], 1800: []}
    for window, log_of_sent in sent.items():
        outcome = replay(replace(scenario(NO_FUNDING), twap_window=window), jump, log=log_of_sent)
        assert bool(outcome.reasons[Reason.PRICE_DEVIATION]) == bool(window)
    at_once, trailing = (next(s.time for s in each if s.kind is Kind.ADD_LIQUIDITY) for each in sent.values())
    assert trailing - at_once > 0.75 * 1800  # until the TWAP is within 1% of a 5% jump


def test_windows_follow_one_another_and_leave_no_move_out():
    assert cut(path([1] * 75, every=HOUR), DAY) == [range(25), range(24, 49), range(48, 73)]


def test_each_window_is_what_a_run_on_its_rows_alone_gives_and_the_spread_is_reported(backtest, tmp_path):
    prices = Synthetic(days=10).path()
    rows = [f"{time},{price}\n" for time, price in zip(prices.times[::60], prices.prices[::60], strict=True)]
    (tmp_path / "all.csv").write_text("".join(rows))
    (tmp_path / "second.csv").write_text("".join(rows[72:145]))
    (alone,) = json.loads(backtest("--prices second.csv --strategy pin --sweep 1h --json").stdout)["runs"]
    printed = backtest("--prices all.csv --strategy pin --sweep 1h --window 3d").stdout
    summary = json.loads((tmp_path / "backtest-report/report.json").read_text())

    (run,), each = summary["runs"], [window["runs"][0] for window in summary["windows"]]
    assert each[1] == alone
    assert run["profit"] == approx(sum(window["profit"] for window in each))
    returns = sorted(window["return"] for window in each)
    assert [run["returns"][key] for key in ("worst", "median", "best")] == approx(returns)
    page = Page(tmp_path / "backtest-report/report.html")
    for shown in (printed, " ".join(page.texts)):
        assert "Returns in 3 windows" in shown
        assert "do not fill a window" in shown
        assert "Rows this far apart flatter" in shown
        assert all(f"{value:+.1%}" in shown for value in returns)
    assert "Return, in percent" in page.charts()


def test_a_sweep_gives_the_same_results_in_the_same_order_on_any_number_of_cores():
    prices, done = Synthetic(days=0.3).path(), []
    starts = [replace(scenario(strategy=name), flow=Flow(0.3)) for name in ("observe", "pin", "ratchet")]
    runs = [Run(start, rows, 20) for start in starts for rows in (range(300), range(299, 433))]
    assert sweep(runs, prices, 3, done.append) == sweep(runs, prices, 1, lambda _: None)
    assert sum(done) == 3 * 434
