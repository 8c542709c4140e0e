"""Blocks are replaced under the daemon."""

from keeper.devnet.process import DaemonProcess
from keeper.devnet.world import write_config
from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import SEND, Gate, refusing

FROM_THE_CHAIN = (
    "accounts",
    "liquidatable",
    "liquidatable_value",
    "collateral",
    "position",
    "at_risk",
    "nearest",
)


def view(daemon):
    market = daemon.market("btc")
    return {key: market[key] for key in FROM_THE_CHAIN}


def fresh_view(rig):
    """What a dry run with no store makes of the chain."""
    config = rig.world.config() | {"derion": [], "store": {"url": "sqlite:///none.db"}}
    folder = rig.keeper.folder
    with DaemonProcess(write_config(folder / "fresh.toml", config), folder / "fresh.log") as daemon:
        return view(daemon.wait_ready())


def test_a_reorg_that_removes_a_deposit_and_our_liquidation_leaves_the_state_of_a_fresh_sync(rig):
    rig.market.set_parameter(
        "funding_c", 10**30
    )  # no funding, so the two views need not be of the same second
    saved = rig.market.open_position("saved", 10_000, 20)
    rig.start(market={"sweep_interval": "1h"})
    rig.settle()
    fork_point, before = rig.fork_point(), view(rig.daemon)
    rig.market.deposit(saved, 5_000)
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED
    assert rig.daemon.market("btc")["ledger"]["profit_usd"] > 0
    assert view(rig.daemon)["at_risk"] != before["at_risk"]

    rig.reorg(fork_point)
    rig.wait(lambda: len(rig.daemon.logs("cancelled")) == 2, "both orphans to be followed up")
    assert rig.outcomes() == {("liquidate", "cancelled"): 1, ("unwind", "cancelled"): 1}
    assert rig.daemon.market("btc")["ledger"]["profit_usd"] == 0
    assert view(rig.daemon) == fresh_view(rig) == before
    assert rig.daemon.metric("keeper_reorgs_total") == 1
    assert rig.drift() == 0


def test_an_orphaned_add_leaves_the_ledger_and_is_mined_again_under_its_nonce(rig):
    rig.raise_price()
    fork_point = rig.fork_point()
    rig.start(pool={})
    assert rig.outcomes() == ADDED
    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.reorg(fork_point)
        rig.wait(gate.reached.is_set, "the orphan to be sent again")
        assert rig.daemon.market("eth")["ledger"]["gas_usd"] == 0
        assert rig.journal()[0].inclusion is None
        gate.opened.set()
    assert rig.outcomes() == ADDED
    assert len(rig.node.offered) == 1


def test_a_reorg_while_it_is_down_is_found_at_the_start(rig):
    rig.raise_price()
    fork_point = rig.fork_point()
    rig.start(pool={}, market={})
    rig.settle()
    rig.sink_account()
    assert rig.outcomes() == ADDED | LIQUIDATED
    assert rig.daemon.stop() == 0  # which saves the account book
    rig.reorg(fork_point)
    rig.start()
    assert rig.outcomes() == ADDED | {("liquidate", "cancelled"): 1, ("unwind", "cancelled"): 1}
    assert rig.daemon.market("btc")["accounts"] == len(rig.market.traders + rig.market.lps)


def test_a_reorg_of_only_blocks_that_it_skipped_still_takes_the_transaction_back(rig):
    rig.start(pool={}, confirmations=1000)
    with rig.proxy.applying(Gate(SEND)) as send:
        rig.raise_price()
        rig.wait(send.reached.is_set, "the add")
        # The watcher is kept at the block before the add's, while the confirmer books it.
        with rig.proxy.applying(Gate("eth_call", when=lambda call: call.params[1] != "latest")) as reads:
            rig.chain.mine()
            rig.wait(reads.reached.is_set, "the watcher to wait")
            fork_point = rig.fork_point()
            send.opened.set()
            rig.wait_log("confirmed")
            rig.reorg(fork_point)
            rig.wait(lambda: rig.daemon.status()["block"] == rig.chain.head().number, "the new head")
            reads.opened.set()
    rig.wait_log("orphaned by a reorg")
    assert rig.outcomes() == ADDED
    assert rig.daemon.metric("keeper_reorgs_total") == 0


def test_a_reorg_takes_back_the_ramps_credit(rig):
    rig.start(pool={"base_doubling_time": "1h", "min_step": "4%"})
    rig.raise_price()

    def wait_for_credit(seconds):
        rig.daemon.wait_idle(lambda: rig.chain.head().number)
        rig.chain.warp(seconds)
        rig.daemon.wait_idle(lambda: rig.chain.head().number)
        return rig.daemon.market("eth")["ramp_credit"]

    assert wait_for_credit(1200) > 0.025
    fork_point = rig.fork_point()
    wait_for_credit(1)
    rig.reorg(fork_point)
    rig.wait_log("reorg")
    assert wait_for_credit(1) < 0.005


def test_a_restart_reads_only_the_logs_since_its_checkpoint(rig):
    rig.start(market={})
    rig.settle()
    assert rig.daemon.stop() == 0
    saved_at = rig.chain.head().number
    rig.sink_account()

    def reaches_back(call):
        return int(call.params[0].get("fromBlock", hex(saved_at + 1)), 16) <= saved_at

    rig.proxy.rules.append(refusing("eth_getLogs", "pruned", when=reaches_back))
    rig.start()
    assert rig.outcomes() == LIQUIDATED
