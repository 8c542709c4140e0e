"""The ledger equals the chain, also after transactions that the daemon did not send."""

import pytest
from eth_utils import keccak

from contracts_abi.codec import address_word
from keeper.devnet.world import KEEPER
from tests.denaria.rig import OWNER, WAD, executor_of, new_rival, words

LAST_DIFFERENCE = "keeper_ledger_difference_timestamp_seconds"


def hold_a_long(rig):
    """$5,000 behind a $50,000 long, which the daemon cannot close within its max_slippage."""
    market = rig.market
    market.withdraw(rig.us, 45_000)
    rig.start(max_slippage="0.000001%")
    market.trade(rig.us, 50_000)
    rig.wait_hold("pool_too_thin")
    rig.daemon.wait_for(rig.booked, "the trade to be booked")


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "killed"])
def test_a_rival_liquidates_our_plain_account(plain, is_running):
    rig, market = plain, plain.market
    rival, waiting = new_rival(market), market.open_position("waiting", 5000, 8)
    hold_a_long(rig)
    assert "a margin of 9." in words(rig.keeper.command("doctor", expect=1))
    if not is_running:
        rig.daemon.kill()
    rig.chain.warp(6 * 3600)
    market.set_price(88_000)
    assert "anyone can liquidate us" in words(rig.keeper.command("doctor", expect=1))

    since = market.engine.call("lastOperationTimestamp")
    funding = (
        market.engine.call("computeFundingRate", 88_000 * 10**8, since)[0] * market.exposure(rig.us) / WAD**2
    )
    market.liquidate(rig.us, by=rival)
    market.deposit(rig.us, 3000)
    if not is_running:
        rig.start()
    assert rig.wait_books_equal_chain() == pytest.approx(-5000, abs=0.005)
    rig.wait_hold("loss_limit")
    assert market.exposure(waiting) > 0 == len(rig.daemon.logs("sent"))
    rig.daemon.wait_for(lambda: len(rig.booked()) == (4 if is_running else 2))
    causes = dict(rig.booked())
    print("booked", rig.booked())
    assert causes.keys() == {"moved_by_hand", "liquidated", *["funding"] * is_running}
    assert causes["liquidated"] == pytest.approx(-5000 + funding * is_running, abs=0.1)
    rig.daemon.wait_for(lambda: rig.daemon.metric(LAST_DIFFERENCE, cause="liquidated"))
    assert rig.daemon.metric(LAST_DIFFERENCE, cause="unknown") == 0

    rig.daemon.stop()
    rig.start()
    assert rig.wait_books_equal_chain() == pytest.approx(-5000, abs=0.005)
    assert not rig.booked(), "nothing is booked twice"
    assert rig.keeper.json("history")["profit"]["usd"] == pytest.approx(-5000, abs=0.005)


def test_half_of_our_position_is_liquidated_and_the_loss_comes_with_our_close(plain):
    rig, market = plain, plain.market
    rival = new_rival(market)
    hold_a_long(rig)
    rig.daemon.stop()
    market.set_price(93_000)
    market.liquidate(rig.us, by=rival)
    rig.start()
    rig.wait_flat()
    assert rig.wait_books_equal_chain() < -3500
    assert rig.daemon.wait_for(rig.booked) == [("liquidated", 0)]  # it moves no total, so it may come later


def test_the_owner_moves_money_by_hand_and_a_reorg_takes_a_move_back(executor):
    rig, market = executor, executor.market
    contract, coins = executor_of(market), list(market.stablecoins)
    who = market.open_position("long", 10_000, 20)
    market.set_price(96_000)
    rig.start()
    rig.wait_flat(who)
    contract.send("withdraw", 20_000 * WAD, coins, b"", sender=OWNER.address)
    rig.daemon.wait_for(rig.booked)

    state = rig.chain.rpc("evm_snapshot")
    contract.send("withdraw", 10_000 * WAD, coins, b"", sender=OWNER.address)
    rig.daemon.wait_for(lambda: len(rig.booked()) == 2)
    rig.chain.rpc("evm_revert", state)
    rig.chain.mine(3)
    rig.daemon.wait_for(lambda: rig.daemon.logs("a booking was orphaned by a reorg"))
    contract.send("withdraw", 5000 * WAD, coins, b"", sender=OWNER.address)
    rig.daemon.wait_for(lambda: len(rig.booked()) == 3)
    assert rig.booked() == [("moved_by_hand", 0)] * 3
    assert rig.wait_books_equal_chain() > 50
    assert "loss_limit" not in rig.daemon.holds("btc")


def test_collateral_that_vanishes_without_a_log_counts_as_a_loss(plain):
    rig, market = plain, plain.market
    rig.start()
    assert rig.daemon.metric(LAST_DIFFERENCE) == 0, "what we began with is no difference"
    slots = (keccak(n.to_bytes(32) + address_word(KEEPER.address)) for n in range(1000))
    held = f"0x{50_000 * WAD:064x}"
    vault = market.vault.address
    slot = next(
        n.hex() for n in slots if rig.chain.rpc("eth_getStorageAt", vault, "0x" + n.hex(), "latest") == held
    )
    rig.chain.rpc("anvil_setStorageAt", vault, "0x" + slot, f"0x{49_700 * WAD:064x}")
    rig.chain.mine()
    assert rig.wait_books_equal_chain() == -300
    assert rig.booked() == [("unknown", -300)]
    rig.wait_hold("loss_limit")
    rig.daemon.wait_for(lambda: rig.daemon.metric(LAST_DIFFERENCE, cause="unknown"))
