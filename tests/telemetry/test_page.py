"""The status page in a real browser, and hostile text in every output."""

import csv
import io
import json
import re
import subprocess

import eth_abi
import pytest
from prometheus_client.parser import text_string_to_metric_families

from keeper.derion.devnet.staging import new_asset
from keeper.devnet.world import KEEPER
from tests.operations.support import raise_the_price, start_a_rally, wait_beating
from tests.support.node_rules import is_simulation
from tests.support.proxy import FaultProxy, Refusal
from tests.support.tools import require
from tests.telemetry.browser import run_browser

SCRIPT = "<script>"
FORMULA = '=cmd|"x"!A1 [red]\x1b[2J\u202e\n\\;@y'
FORMULA_SHOWN = r'=cmd|"x"!A1 [red]\x1b[2J\u202e\n\;@y'
SYMBOL = '<img src=x onerror="pwned=1">'
REVERT = "</td><script>pwned=1</script>\x1b]0;title\x07"
REVERT_START = "</td><script>pwned=1</script>"


@pytest.fixture
def browser(tmp_path):
    with run_browser(tmp_path / "profile") as running:
        yield running


@pytest.fixture
def node(fork):
    with FaultProxy(fork.chain.url) as proxy:
        yield proxy


async def simulations_revert(call, forward):
    if is_simulation(call):
        raise Refusal("execution reverted", 3, "0x08c379a0" + eth_abi.encode(["string"], [REVERT]).hex())
    return await forward(call)


def test_the_page_shows_the_chain_follows_it_and_says_when_the_keeper_is_gone(fork, keeper, browser):
    gambler = fork.denaria.open_position("operations/gambler", 10_000, 23)
    keeper.configure(fork.chain, derion=[fork.derion.settings()], denaria=[fork.denaria.settings()])
    daemon = keeper.start(live=False)
    browser.open(daemon.url)

    assert "Dry run" in browser.text() and "not answering" not in browser.text()
    (pool,) = browser.table("Derion pools")
    assert pool["R against its target"].startswith(f"{fork.derion.pool.reserve() / 10**6:,.2f} USDC\ntarget ")
    nearest = browser.table("Nearest liquidation")[0]
    assert nearest["Account"] == gambler
    assert float(nearest["Margin"][:-1]) == pytest.approx(
        fork.denaria.margin_ratio(gambler) / 10**4, abs=0.02
    )

    raise_the_price(fork, daemon)
    browser.wait_for_text("dry_run")
    assert browser.table("Derion pools")[0]["Price"].startswith("3,100.00")
    assert re.fullmatch(r"add [\d,.]+ USDC", browser.table("Recent actions")[-1]["Action"])
    assert browser.requests() == {daemon.url + "/"}
    assert browser.complaints() == []

    assert daemon.stop() == 0
    browser.wait_for_text("The keeper is not answering")
    assert browser.table("Derion pools")  # the last state stays in view


def test_the_charts_span_a_day_or_a_week_outlive_a_restart_and_fit_a_phone(fork, keeper, browser):
    fork.denaria.open_position("operations/gambler", 10_000, 10)
    keeper.configure(
        fork.chain, derion=[fork.derion.settings()], denaria=[fork.denaria.settings(name=SCRIPT)]
    )
    keeper.setup()
    for price, pause in ((3000, 3 * 86400), (3100, 3 * 3600)):
        fork.derion.set_price(price)
        daemon = keeper.start()
        daemon.wait_idle(lambda: fork.chain.head().number)
        assert daemon.stop() == 0
        fork.chain.warp(pause)
    daemon = keeper.start()
    daemon.wait_for(lambda: daemon.get("/")[1].count("<figure>") == 3, "the stored samples")

    def charts():
        """Each one's title, and how many points it has."""
        return browser.evaluate(
            """Object.fromEntries([...document.querySelectorAll("figure")].map((figure) =>
            [figure.querySelector("b").innerText, figure.querySelector("polyline").points.length]))"""
        )

    browser.open(daemon.url)
    day = charts()
    assert list(day) == ["Profit, $", "eth-8x: R against its target", f"{SCRIPT}: $ at risk, by price move"]
    browser.evaluate("document.querySelector('nav a:not(.chosen)').click()")
    browser.wait_for("location.search === '?span=week' && document.querySelector('footer') !== null")
    assert all(points > day[title] >= 2 for title, points in charts().items())
    assert daemon.get("/?span=year")[0] == 400

    for width in (320, 390, 768, 1024, 1280):
        browser.resize(width)
        cut_off = (
            "[...document.querySelectorAll('html, .card')].filter((it) => it.scrollWidth > it.clientWidth)"
        )
        assert browser.evaluate(f"{cut_off}.map((it) => it.innerText)") == [], width
    assert {url.partition("?")[0] for url in browser.requests()} == {daemon.url + "/"}
    assert browser.complaints() == []


def test_names_symbols_and_revert_strings_stay_text_everywhere(fork, node, keeper, browser):
    pool = fork.derion.add_pool(FORMULA, asset=new_asset(fork.chain, SYMBOL, 6, KEEPER.address))
    keeper.configure(
        fork.chain,
        chain={"rpc": node.url, "max_head_age": "10m"},
        derion=[pool.settings(reserve_usd=1)],
        denaria=[fork.denaria.settings(name=SCRIPT)],
    )
    daemon = keeper.setup().start()
    start_a_rally(fork, daemon, pool)
    daemon.wait_idle(lambda: fork.chain.head().number)
    node.rules.append(simulations_revert)
    pool.set_price(3300)
    daemon.wait_idle(lambda: fork.chain.head().number)
    fork.chain.warp(1800)
    wait_beating(daemon, fork.chain.mine, lambda: "simulation_reverted" in daemon.holds(FORMULA), "a revert")

    browser.open(daemon.url)
    browser.wait_for_text(REVERT_START)
    browser.evaluate("document.querySelector('main').id = 'first'")
    browser.wait_for("!document.querySelector('#first')")  # the refresh parses the text a second way
    assert [row["Market"] for row in browser.table("Denaria markets")] == [SCRIPT]
    (shown,) = browser.table("Derion pools")
    assert shown["Market"] == FORMULA_SHOWN and SYMBOL in shown["Buffer"]
    assert browser.evaluate("[window.pwned, document.scripts.length, document.images.length]") == [None, 1, 0]
    assert browser.complaints() == []

    metrics = daemon.get("/metrics")[1]
    check = subprocess.run(
        [require("promtool"), "check", "metrics"], input=metrics.encode(), capture_output=True
    )
    assert check.returncode == 0, check
    samples = [sample for family in text_string_to_metric_families(metrics) for sample in family.samples]
    assert {sample.labels["market"] for sample in samples if "market" in sample.labels} == {SCRIPT, FORMULA}

    status = keeper.command("status", "--url", daemon.url, config=False).stdout
    node.rules.clear()
    history = keeper.command("history").stdout
    assert FORMULA_SHOWN in status and SCRIPT in status and REVERT_START in status
    assert FORMULA_SHOWN in history and SYMBOL in history
    spreadsheet = keeper.command("history", "--csv").stdout
    doctor = keeper.command("doctor").stdout
    assert FORMULA_SHOWN in doctor and SYMBOL in doctor
    for output in (status, history, doctor, spreadsheet, daemon.output):
        assert output.replace("\n", "").isprintable()
    assert all(json.loads(line) for line in daemon.output.split("\n")[:-1])

    for delimiter in ",;":  # a spreadsheet splits at either, depending on its country
        cells = [cell for row in csv.reader(io.StringIO(spreadsheet), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    markets = {row["market"] for row in csv.DictReader(io.StringIO(spreadsheet))}
    assert "'" + FORMULA_SHOWN.replace(";@", ";'@") in markets
