"""A leader, its standby and a dry run, under real Prometheus and Alertmanager."""

import os
import re
import subprocess
from contextlib import ExitStack

from keeper.denaria.devnet.price_stream import StreamServer
from keeper.denaria.devnet.scenario import Prices
from keeper.devnet.anvil import run_fork
from keeper.devnet.chain import DevChain
from tests.operations.monitoring import PANELS, RULES, run_monitoring
from tests.operations.support import ROOT, confirmed, raise_the_price, wait_beating
from tests.support.tools import require

HURRIED = not os.environ.get("KEEPER_REAL_WAITS")  # with the shipped waits it takes minutes
# These need a history of prices, a limit that is off by default, or an unknown token.
ONLY_AT_TIMES = ("break_even", "week_volatility", "max_volatility", "profit_unpriced")


def test_nobody_is_paged_while_all_is_well_and_one_page_arrives_when_the_node_stops(
    parent, keeper, postgres, tmp_path
):
    with ExitStack() as stack:
        node, stream = stack.enter_context(ExitStack()), stack.enter_context(StreamServer())
        fork = parent.on(DevChain(node.enter_context(run_fork(parent.chain.url))))
        prices = Prices(fork.chain, stream)
        keeper.configure(
            fork.chain,
            store={"url": postgres.new_database(), "lease": "60s"},
            derion=[fork.derion.settings()],
            denaria=[fork.denaria.settings(streams=stream.settings())],
        )
        leader = keeper.setup().start()
        standby, dry = keeper.start(ready=False), keeper.start(live=False, ready=False)
        jobs = {"keeper": [leader, standby.wait_ready()], "keeper-dry": [dry.wait_ready()]}
        prices.publish()
        monitoring = stack.enter_context(run_monitoring(tmp_path, jobs, HURRIED))

        def wait(condition, what):
            return wait_beating(leader, prices.publish, condition, what)

        def all_is_seen():
            watching = {each["mode"] for each in monitoring.query("instance:keeper_watching:info")}
            return watching == {"live", "dry"} and len(monitoring.query("keeper_mark_price_stale == 0")) == 3

        wait(monitoring.answers, "Prometheus")
        wait(all_is_seen, "all three to be scraped")
        assert [each.status()["leader"] for each in (leader, standby, dry)] == [True, False, False]
        assert "Standby" in standby.get("/")[1]
        # An alert that is not even pending cannot fire, however long this state lasts.
        wait(lambda: all_is_seen() and not monitoring.alerts(), "no alert to be pending")

        raise_the_price(fork, leader)
        wait(lambda: confirmed(leader, "add_liquidity"), "an add")
        for daemon in (leader, standby, dry):
            check_exposition(daemon.get("/metrics")[1])
        check_names(leader.get("/metrics")[1] + dry.get("/metrics")[1])
        wait(lambda: monitoring.query('keeper_actions_total{outcome="confirmed"}'), "the add to be scraped")
        wait(lambda: not panels_without_data(monitoring), "every panel to have data")

        if HURRIED:  # with waits of a second, a slow start is enough to fire
            monitoring.delivered.clear()
        node.close()
        expected = {("/page", "keeper", "AllEndpointsDown"), ("/ticket", "keeper-dry", "AllEndpointsDown")}
        leader.wait_for(lambda: expected <= monitoring.delivered, "the webhook", timeout=240)
        assert "No node" in leader.get("/")[1] or "no new block" in leader.get("/")[1]
        one_cause = {(job, alert) for _, job, alert in expected}
        wait_beating(leader, lambda: None, lambda: monitoring.alerts() == one_cause, "no other alert")
        assert HURRIED or monitoring.delivered == expected


def check_exposition(metrics):
    check = subprocess.run(
        [require("promtool"), "check", "metrics"], input=metrics.encode(), capture_output=True
    )
    assert check.returncode == 0, check
    assert not re.search(r"0x[0-9a-f]{40}|://", metrics), "an account or a URL is a label"


def check_names(metrics):
    """Rules and panels name only what is exported, and the manual lists exactly that."""
    exported = set(re.findall(r"^# TYPE (\w+)", metrics, re.MULTILINE))
    queries = [each["expr"] for each in (*RULES, *(t for panel in PANELS for t in panel.get("targets", ())))]
    used = set(re.findall(r"(?<![\w:])keeper_\w+", " ".join(queries)))
    assert used and {name.removesuffix("_bucket") for name in used} - exported == set()
    recorded = {rule["record"] for rule in RULES if "record" in rule}
    assert set(re.findall(r"\w+:\w+:\w+", " ".join(queries))) == recorded
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("metrics.md", "price-stream.md"))
    assert set(re.findall(r"`(keeper_\w+)", manual)) == exported


def panels_without_data(monitoring):
    def has_data(target):
        job = "keeper-dry" if "keeper_paper" in target["expr"] else "keeper"
        found = monitoring.query(target["expr"].replace("$job", job).replace("$__rate_interval", "1m"))
        return found or any(name in target["expr"] for name in ONLY_AT_TIMES)

    return [p["title"] for p in PANELS if "targets" in p and not all(map(has_data, p["targets"]))]
