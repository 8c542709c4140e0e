"""A fast chain on which nothing happens is followed by its logs and a timer, not block by block."""

import pytest

from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import refusing

NEVER = "10m"  # so that only a pushed log can explain what the daemon does


def start(rig, **settings):
    usual = {"rpc": [rig.proxy.url, rig.proxy.ws_url], "quiet_interval": NEVER, "max_head_age": "1h"}
    rig.start(market={}, pool={}, **usual | settings)


def go_quiet(rig):
    """Until it has stopped listening for heads, and has taken its last looks."""
    unsubscribed = rig.proxy.count("eth_unsubscribe")
    rig.keep_mining_until(lambda: rig.proxy.count("eth_unsubscribe") > unsubscribed, "it to go quiet")
    rig.keep_mining_until(lambda: rig.daemon.status()["head_age"] > 1.5, "its last look")


def test_empty_blocks_cost_nothing_and_a_log_is_acted_on_at_once(rig):
    start(rig)
    go_quiet(rig)
    rig.proxy.calls.clear()
    pushed, goal = rig.proxy.pushed, rig.chain.head().number + 20
    rig.keep_mining_until(lambda: rig.chain.head().number >= goal, "empty blocks")
    assert len(rig.proxy.calls) <= 3 and rig.proxy.pushed == pushed  # a duty may fall due
    assert rig.daemon.get("/readyz")[0] == 200

    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED


def test_the_timer_finds_a_log_that_was_not_pushed_and_then_blocks_are_followed(rig):
    rig.proxy.rewrite_push = lambda pushed: None if "topics" in pushed else pushed
    start(rig, quiet_interval="3s")
    go_quiet(rig)
    subscribed = rig.proxy.count("eth_subscribe")
    rig.sink_account()
    rig.keep_mining_until(lambda: rig.daemon.logs("a log was not pushed; following every block"), "it to see")
    assert rig.outcomes() == LIQUIDATED
    rig.wait(lambda: rig.proxy.count("eth_subscribe") > subscribed, "a new subscription")


def test_a_log_that_came_while_the_socket_was_closed_is_read(rig):
    start(rig)
    go_quiet(rig)
    rig.proxy.announces = False
    rig.sink_account()
    rig.proxy.close_sockets()
    rig.proxy.announces = True
    assert rig.outcomes() == LIQUIDATED


@pytest.mark.long
def test_the_timer_finds_a_price_that_moves_without_a_log_that_we_hear(rig):
    start(rig, quiet_interval="3s")
    go_quiet(rig)
    rig.raise_price()
    assert rig.outcomes() == ADDED


@pytest.mark.long
def test_a_reorg_in_blocks_that_were_not_followed_is_seen(rig):
    start(rig, quiet_interval="3s")
    fork = rig.fork_point()
    go_quiet(rig)
    rig.reorg(fork)
    rig.wait_log("reorg")
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED


@pytest.mark.long
def test_without_log_subscriptions_every_block_is_followed(rig):
    rig.proxy.rules.append(
        refusing("eth_subscribe", "not allowed", when=lambda call: call.params[0] == "logs")
    )
    start(rig)
    rig.wait_log("no log subscription")
    goal = rig.chain.head().number + 40
    rig.keep_mining_until(lambda: rig.daemon.status()["block"] >= goal, "the blocks")
    assert not rig.proxy.count("eth_unsubscribe")
