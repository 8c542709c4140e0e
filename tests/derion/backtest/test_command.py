import json
import re
import subprocess

import pytest

from keeper.devnet.process import KEEPER
from keeper.errors import ConfigError
from keeper.telemetry.charts import time_ticks, value_ticks
from tests.derion.backtest.support import Page

DAY = 86400


def test_it_sweeps_the_strategies_and_writes_the_same_figures_as_a_table_json_and_a_page(keeper):
    printed = keeper.command("backtest", "--days", "0.5", config=False).stdout
    summary = json.loads((keeper.folder / "backtest-report/report.json").read_text())
    page = Page(keeper.folder / "backtest-report/report.html")

    assert [(run["strategy"], run["base_doubling_time"]) for run in summary["runs"]] == [
        ("fixed", None),
        *[(strategy, time) for strategy in ("pin", "ratchet") for time in (900, 3600, 14400)],
    ]
    assert len({run["profit"] for run in summary["runs"]}) == 7
    for run in summary["runs"]:
        assert run["profit"] == pytest.approx(run["price_result"] + run["funding"] + run["gas"])
        assert f"{run['profit']:+,.0f}" in printed.split()
        assert f"{run['profit']:+,.0f}" in page.texts

    for plot in (
        "Price",
        "R and its target: pin 1h",
        "Effective leverage",
        "Parts of the profit",
        "Drawdown",
    ):
        assert any(chart.startswith(plot) for chart in page.charts())
    assert "script" not in dict(page.tags)
    assert not re.search(r"https?:|src=|url\(|@import|\bnan\b|\binf\b", page.html)


def test_a_closed_pipe_does_not_lose_the_report(tmp_path):
    with subprocess.Popen(
        [*KEEPER, "backtest", "--days", "0.01"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as run:
        run.stdout.close()
    assert Page(tmp_path / "backtest-report/report.html").charts()


def test_a_report_that_cannot_be_written_does_not_lose_the_figures(keeper):
    (keeper.folder / "report.html").mkdir()
    done = keeper.command("backtest", "--days", "0.01", "--out", ".", config=False, expect=1)
    assert "Best on this path" in done.stdout
    assert "cannot write the report" in done.stderr


def test_break_even_is_set_beside_an_exchanges_funding(backtest, tmp_path):
    rates = json.loads(backtest("--days 20 --jumps 0 --leverage 2 --strategy fixed --json").stdout)["rates"]
    assert rates["cex_funding"] == pytest.approx(2 * 0.1095)
    assert rates["break_even_longs"] == pytest.approx(0.36 / 0.8, rel=0.03)
    printed = backtest("--days 0.1 --leverage 2 --cex-funding 0.02% --interest 50%").stdout
    assert re.search(r"an exchange's funding +43\.8% +21\.9%", printed)
    assert re.search(r"this pool's interest +50\.0% +25\.0%", printed)


def test_settings_reach_the_planner_and_what_limits_a_run_is_said(backtest, tmp_path):
    rows = [f"{1737244800 + 60 * minute},{100 + minute}\n" for minute in (*range(50), *range(80, 90))]
    (tmp_path / "<b>.csv").write_text("".join(rows))
    printed = backtest("--prices <b>.csv --strategy pin --sweep 5m --set max_deployed=1000 --out o").stdout
    (run,) = json.loads((tmp_path / "o/report.json").read_text())["runs"]
    assert run["capital"] == pytest.approx(36_000)
    for shown in (printed, "".join(Page(tmp_path / "o/report.html").texts)):
        assert "<b>.csv" in shown
        assert "the budget was spent" in shown
        assert "1 gap in the prices, held at the last price. Longest: 31m after 2025-01-19 00:49." in shown


@pytest.mark.parametrize(
    "line",
    [
        "--volatility 0 --jumps 0 --interest 0 --premium 0",
        "--flow 100000% --trades 10000 --open-fee 99% --twap 1d",
        "--flow 50% --long 99% --short 0.01% --reserve 0.000001 --gas 0 --trades 5000",
        "--window 10m --share 0 --set max_deployed=0",
        "--set max_volatility=1% --set stop_loss=1 --set on_stop_loss=exit",
        "--set max_volatility=break_even --leverage 1",
        "--share 0 --set max_deployed=0",
        "--reserve 0.000001 --gas 0 --strategy fixed",
        "--reserve 1e15 --leverage 128 --volatility 5000% --long 99% --short 0.01% --sweep 0",
        "--interest 1000000% --premium 100000000% --version v1",
        "--set preserve=curve --set max_gift=100% --set max_step=200%",
    ],
)
def test_extreme_pools_and_paths_still_give_a_report(backtest, tmp_path, line):
    summary = json.loads(backtest(f"--days 0.05 --json {line}").stdout, parse_constant=pytest.fail)
    assert summary["prices"]["rows"] == 73
    assert not re.search(r"\bnan\b|\binf\b", Page(tmp_path / "backtest-report/report.html").html)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--leverage 0", "--leverage: expected greater than or equal to 1"),
        ("--volatility 60", "--volatility: a bare number of 1 or more is ambiguous"),
        ("--days nan", "--days: "),
        ("--days 99999", "--days: expected less than or equal to 13888"),
        ("--volatility 10000% --days 30", "the synthetic price runs out of range"),
        ("--long 70% --short 30%", "--long and --short together"),
        ("--strategy pin,hold", "--strategy: expected some of fixed,pin,ratchet"),
        ("--sweep 1h,soon", "--sweep: expected a duration"),
        ("--set max_deploy=5", "try max_deployed"),
        ("--set deadband=5", "--set deadband: a bare number"),
        ("--set preserve=curve", "--set: .* set max_gift"),
        ("--prices a.csv --seed 2", "--seed: this is for synthetic prices"),
        ("--price-column close", "--price-column: this needs --prices"),
        ("--pool eth --leverage 2", "--leverage: with --pool, this is read from the chain"),
        ("-c keeper.toml", "with --pool NAME"),
        ("--window 1m", "--window: it must span two rows"),
        ("--window 30d", "--window: the prices span 14 days"),
        ("--open-fee 1%", "--open-fee: this needs --flow"),
        ("--flow 10% --open-fee 100%", "--open-fee: expected less"),
        ("--set max_volatility=calm", '--set max_volatility: give "break_even"'),
        ("--set on_stop_loss=exit", "this needs stop_loss"),
        ("--set allow_shallow_pair=true", "no effect on a replay"),
        ("--jobs 0", "--jobs: expected greater"),
        ("--out /dev/null/report", "--out: cannot make the folder"),
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(backtest, tmp_path, line, message):
    with pytest.raises(ConfigError, match=message):
        backtest(line)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("values", [[0, 0], [4, 4], [-3, 0.002], [95_487, 109_356], [1e-9, 3e-9], [-1e30, 5]])
def test_an_axis_encloses_its_values_in_a_few_ticks(values):
    ticks = value_ticks(values)
    assert ticks[0] <= values[0] <= values[1] <= ticks[-1] * (1 + 1e-12)
    assert 3 <= len(ticks) <= 8


@pytest.mark.parametrize("span", [60, 3 * 3600, DAY, 15 * DAY, 70 * DAY, 400 * DAY, 5000 * DAY])
@pytest.mark.parametrize("most", [3, 12])
def test_a_time_axis_has_labels_but_no_more_than_fit(span, most):
    assert 1 <= len(list(time_ticks(1_400_000_123, 1_400_000_123 + span, most))) <= most + 1
