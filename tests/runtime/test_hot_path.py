"""What stands between a price report and its liquidation, counted at the node."""

import asyncio
import time
from functools import partial

import pytest

from keeper.assembly import assemble
from keeper.config.loader import load_settings
from keeper.daemon import Daemon
from keeper.denaria.devnet import staging as denaria
from keeper.denaria.devnet.staging import PRICE
from keeper.devnet.chain import actor
from keeper.devnet.world import KEEPER
from tests.support.node_rules import SEND, Gate, is_simulation


@pytest.fixture
def market(fork):
    return denaria.stage(fork.chain, KEEPER.address, traders=0, lps=1, max_report_age=600)


def listening(daemon, stream, chain):
    daemon.wait_for(lambda: stream.sockets, "its price stream")
    daemon.wait_for(lambda: daemon.market("btc")["planned_at"] == chain.head().number, "the newest block")
    return daemon


def settings(market, stream, **more):
    return market.settings(streams=stream.settings(max_silence="10m", max_report_age=600), **more)


def sink(stream, chain):
    return stream.publish(98_000 * PRICE, chain.head().timestamp + 10)


@pytest.mark.parametrize("route", [{}, {"owner": actor("owner").address}], ids=["plain", "executor"])
def test_one_round_trip_lies_between_a_report_and_the_broadcast(market, stream, node, wire, configure, route):
    victim = market.open_position("victim", 10_000, leverage=19)
    held = market.exposure(victim)
    keeper = configure(denaria=[settings(market, stream, **route)]).setup()
    daemon = listening(keeper.start(), stream, market.chain)

    # Whatever else it might ask for (a nonce, fees, a balance, a block) would never be answered.
    the_rest = Gate(when=lambda call: call.method != SEND and not is_simulation(call))
    with node.applying(the_rest):
        started = time.monotonic()
        sink(stream, market.chain)
        daemon.wait_for(lambda: market.exposure(victim) < held, "the liquidation")
        the_rest.opened.set()

    requests = wire.since(started)
    sent = next(request.at for request in requests if request.method == SEND)
    calls = [request for request in requests if request.at < sent and request.method == "eth_call"]
    assert len({call.at for call in calls}) == 1
    assert len(calls) == (1 if route else 2), "only a plain account asks whether so small a step is adopted"


def test_a_stalled_sweep_and_another_markets_backfill_hold_up_no_liquidation(
    fork, market, stream, node, configure
):
    victim = market.open_position("victim", 10_000, leverage=19)
    held, other = market.exposure(victim), fork.denaria
    keeper = configure(denaria=[settings(market, stream, sweep_interval="100ms"), other.settings(name="eth")])
    backfill = Gate("eth_getLogs", when=lambda call: other.engine.address in call.params[0]["address"])
    sweep = Gate(
        "eth_call", when=lambda call: not is_simulation(call) and victim[2:] in call.params[0]["data"]
    )

    with node.applying(backfill):
        daemon = listening(keeper.start(ready=False), stream, market.chain)
        with node.applying(sweep):
            daemon.wait_for(lambda: backfill.reached.is_set() and sweep.reached.is_set(), "both to stall")
            sink(stream, market.chain)
            daemon.wait_for(lambda: market.exposure(victim) < held, "the liquidation")
            assert "syncing" in daemon.holds("eth")


async def test_other_work_runs_between_any_two_markets_of_a_status_report(fork, configure, monkeypatch):
    pools = [fork.derion.pool, *(fork.derion.add_pool(f"pool-{i}") for i in range(2))]
    keeper, order = configure(derion=[pool.settings() for pool in pools]), []

    def status():
        order.append("market")
        asyncio.get_running_loop().call_soon(order.append, "other")
        return {"protocol": "derion"}

    async with assemble(load_settings(keeper.path), live=False) as parts:
        for market in parts.markets.values():
            monkeypatch.setattr(market, "status", status)
        report = await Daemon(parts).status.report()
        assert order == ["market", "other", "market", "other", "market"]
    assert [market["protocol"] for market in report["markets"]] == ["derion"] * 3


async def test_a_block_reaches_denaria_first_and_other_work_runs_between_any_two_pools(
    fork, configure, monkeypatch
):
    pools = [fork.derion.pool, *(fork.derion.add_pool(f"pool-{i}") for i in range(2))]
    keeper = configure(derion=[pool.settings() for pool in pools], denaria=[fork.denaria.settings()])
    order, all_served = [], asyncio.Event()

    async def observe(protocol, _):
        order.append(protocol)
        asyncio.get_running_loop().call_soon(order.append, "other")
        if order.count("derion") == len(pools):
            all_served.set()

    async with assemble(load_settings(keeper.path), live=False) as parts:
        daemon = Daemon(parts)
        for runner in daemon.runners:
            await runner.sync(daemon.watcher.head)
            protocol = runner.market.status()["protocol"]
            monkeypatch.setattr(runner.market.follower, "observe", partial(observe, protocol))
            daemon.supervisor.spawn(runner.market.name, runner.keep_observing)
        await daemon.watcher.turn()
        await asyncio.wait_for(all_served.wait(), 30)
        await daemon.supervisor.stop()
    assert order == ["denaria", "other", *["derion", "other"] * len(pools)]
