"""The ramp through the real daemon, measured on the chain."""

from itertools import pairwise
from math import log

from pytest import approx

HOUR, DAY = 3600, 86400
RATE = log(2) / (8 * HOUR)  # an 8× pool at the default T₀
NO_FUNDING = {"interest_half_life": 0, "premium_half_life": 0}


def test_a_spike_moves_nothing_a_lasting_move_is_ramped_and_then_the_keeper_rests(rig):
    pool = rig.stage.add_pool("eth", **NO_FUNDING)
    daemon = rig.start(pool.settings())
    sent, start = rig.sent(), pool.reserve()

    rig.wait(DAY)
    rig.set_price(3600)
    rig.set_price(3000)
    rig.wait(HOUR)
    assert rig.sent() == sent
    assert daemon.holds("eth").keys() == {"at_target"}

    rig.set_price(3090)
    began, reserves = rig.chain.head().timestamp, [start]
    for _ in range(12):
        rig.wait(900)
        reserves.append(pool.reserve())
        assert log(reserves[-1] / start) <= RATE * (rig.chain.head().timestamp - began)
    assert log(reserves[4] / start) == approx(RATE * HOUR, rel=0.05)
    rising = [after > before for before, after in pairwise(reserves) if after != before]
    assert sum(one != other for one, other in pairwise(rising)) <= 1
    # The long side was R/2, and the asymptotic curve took it to R·(1 − 1/(2·1.03⁸)).
    assert reserves[-1] == approx(2 * start * (1 - 1 / (2 * 1.03**8)), rel=0.011)

    sent = rig.sent()
    rig.wait(DAY, blocks=3)
    assert rig.sent() == sent
    assert daemon.holds("eth").keys() == {"at_target"}
    assert daemon.metric("keeper_pool_reserve") == reserves[-1] / 10**6
    assert daemon.metric("keeper_pool_net_deposits") == (reserves[-1] - start) / 10**6

    rig.set_price(2900)
    rig.wait(DAY)
    assert log(reserves[-1] / pool.reserve()) == approx(log(1.05), rel=0.01)  # a day earns only max_step
    assert rig.failures() == 0


def test_neither_a_restart_nor_a_reorg_nor_another_lps_add_changes_what_the_ramp_allows(rig):
    pool = rig.stage.add_pool("eth", **NO_FUNDING)
    settings = pool.settings(min_step="4%")
    rig.start(settings)
    start = pool.reserve()
    rig.set_price(3600)
    rig.wait(1200)  # 2.9% of credit: two such waits make a step

    rig.daemon.kill()
    rig.chain.warp(DAY)
    rig.start(settings, setup=False)
    rig.wait(1200)
    assert pool.reserve() == start

    rig.chain.mine()
    rig.settle()
    rig.chain.rpc("anvil_reorg", 1, [])
    rig.wait(1)
    assert rig.daemon.metric("keeper_reorgs_total") == 1
    rig.wait(1200)
    assert pool.reserve() == start

    rig.stage.add_liquidity(pool, start // 10)
    rig.settle()
    rig.wait(600)
    assert rig.confirmed("add_liquidity") == 1
    assert log((pool.reserve() - start // 10) / start) == approx(RATE * 1800, rel=0.05)


def test_a_dry_run_for_an_empty_wallet_says_once_what_it_would_add_and_asks_nothing_more(rig):
    nobody = "0x" + "12" * 20
    rig.configure(rig.stage.settings(), signer={"private_key": None, "address": nobody})
    rig.daemon = daemon = rig.keeper.start(live=False)
    rig.set_price(3300)
    rig.wait(600, blocks=3)
    (line,) = daemon.logs("would send")
    assert line["kind"] == "add_liquidity"
    assert line["needs_setup"] == "the wallet needs USDC, and the guard is not deployed"

    calls = daemon.metric("keeper_rpc_requests_total", method="eth_call")
    rig.wait(1, blocks=10)
    assert daemon.metric("keeper_rpc_requests_total", method="eth_call") - calls == 10


def test_a_sequencer_outage_and_its_grace_period_move_nothing_and_earn_no_credit(rig):
    pool, uptime = rig.stage.add_pool("eth", **NO_FUNDING), rig.chain.deploy("Feed", 0)
    uptime.send("set", 0)
    rig.chain.warp(DAY)
    daemon = rig.start(pool.settings(min_step="2%"), chain={"sequencer_feed": uptime.address})
    sent, start = rig.sent(), pool.reserve()
    uptime.send("set", 1)
    rig.set_price(3300)
    rig.wait(HOUR)
    assert daemon.holds("eth")["sequencer_down"] == "the sequencer is down"
    uptime.send("set", 0)
    rig.wait(HOUR - 300)
    assert daemon.holds("eth")["sequencer_down"] == "the sequencer is only just back"
    rig.wait(301)
    assert rig.sent() == sent
    rig.wait(900)
    assert 0 < log(pool.reserve() / start) < RATE * 1500
