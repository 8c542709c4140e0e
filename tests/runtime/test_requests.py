"""What blocks and restarts cost in requests."""

import time
from collections import Counter

from keeper.chain.pace import LONGEST_GAP
from keeper.denaria.devnet.crowd import add_crowd
from tests.support.node_rules import Gate, is_simulation

BLOCKS = 12


def settle(daemon, chain):
    daemon.wait_idle(lambda: chain.head().number)


def reads(calls):
    return [call.params[0]["data"] for call in calls if call.method == "eth_call" and not is_simulation(call)]


def read_among(accounts, calls):
    return {who for data in reads(calls) for who in accounts if who[2:] in data}


def started(keeper, chain):
    daemon = keeper.start()
    chain.mine()
    settle(daemon, chain)
    return daemon


def test_a_quiet_block_costs_one_call_and_one_log_query_for_all_markets(fork, node, configure):
    pools = [fork.derion.pool, *(fork.derion.add_pool(f"pool-{i}") for i in range(7))]
    market = fork.denaria.settings(sweep_interval="1h")
    keeper = configure(derion=[pool.settings() for pool in pools], denaria=[market])
    daemon = started(keeper, fork.chain)

    node.calls.clear()
    for _ in range(BLOCKS):
        fork.chain.mine()
        settle(daemon, fork.chain)
    methods = Counter(call.method for call in node.calls)
    assert methods["eth_call"] == methods["eth_getLogs"] == BLOCKS
    assert methods.total() <= 3 * BLOCKS


def test_upkeep_that_falls_due_together_is_spread_over_blocks(fork, node, configure):
    add_crowd(fork.denaria, 200, dollars=(60, 100), leverage=(1.5, 5))
    intervals = {"health_interval": "15s", "refresh_interval": "15s"}
    daemon = started(configure(intervals, denaria=[fork.denaria.settings(sweep_interval="15s")]), fork.chain)
    awaited = {"eth_blockNumber", "eth_maxPriorityFeePerGas", "eth_getBalance", "eth_getTransactionCount"}
    swept, expected = set(), set(fork.denaria.traders)
    marks = [(time.monotonic(), len(node.calls))]

    def mine_one():
        fork.chain.mine()
        settle(daemon, fork.chain)
        marks.append((time.monotonic(), len(node.calls)))
        (began, first), (ended, last) = marks[-2:]
        calls = node.calls[first:last]
        # Besides its own three: a straggler from the block before, and the turns of a block that was slow.
        assert len(calls) <= 3 + 1 + (ended - began) // LONGEST_GAP, calls
        awaited.difference_update(call.method for call in calls)
        swept.update(read_among(expected, calls))
        return not awaited and swept == expected

    daemon.wait_for(mine_one, "a round of all upkeep")


def test_lps_are_read_again_when_the_pool_moves_and_traders_only_when_they_trade(fork, node, configure):
    market = fork.denaria
    daemon = started(configure(denaria=[market.settings(sweep_interval="1h")]), fork.chain)
    everyone = market.lps + market.traders

    node.calls.clear()
    fork.chain.mine()
    settle(daemon, fork.chain)
    assert not read_among(everyone, node.calls)

    trader = market.traders[0]
    market.trade(trader, -100)
    settle(daemon, fork.chain)
    assert read_among(everyone, node.calls) == {trader, *market.lps}


def test_heads_that_come_while_the_node_is_slow_are_served_by_one_read(fork, node, configure):
    keeper = configure(derion=[fork.derion.settings()], denaria=[fork.denaria.settings(sweep_interval="1h")])
    daemon, slow = started(keeper, fork.chain), Gate("eth_call")

    node.calls.clear()
    with node.applying(slow):
        fork.chain.mine()
        daemon.wait_for(slow.reached.is_set, "a read")
        fork.chain.mine(40)
        daemon.wait_for(lambda: daemon.status()["block"] == fork.chain.head().number, "the newest head")
        slow.opened.set()
        settle(daemon, fork.chain)
    assert len(reads(node.calls)) == 2  # the slow one, and one for the 40 blocks behind it
    assert node.count("eth_getLogs") == 2


def test_blocks_inside_the_read_interval_cost_nothing(fork, node, configure):
    daemon = configure({"read_interval": "10m"}, derion=[fork.derion.settings()]).start(live=False)
    settle(daemon, fork.chain)
    node.calls.clear()
    for _ in range(BLOCKS):
        fork.chain.mine()
        daemon.wait_for(lambda: daemon.status()["block"] == fork.chain.head().number, "the newest head")
    assert not reads(node.calls)


def test_a_restart_reads_only_the_accounts_that_changed_while_it_was_away(fork, node, configure):
    market = fork.denaria
    crowd = add_crowd(market, 700, dollars=(60, 100), leverage=(1.5, 5))
    keeper = configure(denaria=[market.settings(sweep_interval="1h")])
    daemon = keeper.start()
    known = daemon.market("btc")["accounts"]
    assert read_among(crowd, node.calls) == set(crowd)
    daemon.stop()

    newcomer = market.open_position("newcomer", 500, leverage=2)
    node.calls.clear()
    daemon = keeper.start()
    assert daemon.market("btc")["accounts"] == known + 1
    assert read_among([newcomer, *crowd], node.calls) == {newcomer}
