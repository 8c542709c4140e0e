"""The key is used from elsewhere, runs out of gas money, or sends through a private endpoint."""

from keeper.devnet.world import KEEPER
from tests.faults.rig import ADDED
from tests.support.node_rules import SEND, Gate, refusing


def use_the_key_elsewhere(rig):
    return rig.chain.send(rig.chain.admin, b"", sender=KEEPER.address).tx_hash


def set_balance(rig, wei):
    rig.chain.rpc("anvil_setBalance", KEEPER.address, hex(wei))


def test_a_nonce_that_someone_else_uses_is_booked_as_displaced_and_the_work_is_planned_again(rig):
    rig.start(pool={}, refresh_interval="1h")
    foreign = [use_the_key_elsewhere(rig), use_the_key_elsewhere(rig)]
    rig.chain.mine(20)
    rig.raise_price()
    assert rig.outcomes(foreign) == ADDED | {("add_liquidity", "displaced"): 1}
    taken_in = rig.chain.rpc("eth_getTransactionReceipt", foreign[0])["blockHash"]
    assert rig.journal()[0].inclusion.block_hash == taken_in


def test_a_foreign_nonce_that_a_reorg_frees_again_is_filled(rig):
    rig.configure(pool={})
    rig.raise_price()
    fork_point = rig.fork_point()
    use_the_key_elsewhere(rig)
    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.start()
        rig.wait(gate.reached.is_set, "the add")
        rig.reorg(fork_point)
        gate.opened.set()
    assert rig.outcomes() == ADDED | {("add_liquidity", "cancelled"): 1}
    assert rig.journal()[0].action.summary == "fill an unused nonce"


def test_it_holds_without_gas_money_and_recovers_after_a_top_up(rig):
    set_balance(rig, 0)
    rig.start(pool={})
    rig.raise_price()
    rig.wait_hold("no_gas_money")
    assert not rig.journal()
    set_balance(rig, 10**18)
    rig.chain.mine()
    assert rig.outcomes() == ADDED

    set_balance(rig, 0)  # behind its back: it learns of it from the node's refusal
    rig.raise_price()
    rig.wait_log("broadcast failed", verdict="no_funds")
    rig.wait(lambda: rig.daemon.status()["gas_balance"] == 0, "the balance to be read again")
    set_balance(rig, 10**18)
    assert rig.outcomes() == {("add_liquidity", "confirmed"): 2}
    assert len(rig.node.offered) == 2


def test_only_the_private_endpoint_sees_a_transaction_but_a_cancellation_gets_past_it(rig):
    private = rig.new_proxy()
    rig.start(pool={}, private_rpc=private.url)
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert {call.method for call in private.calls} == {SEND}
    assert rig.proxy.count(SEND) == 0

    with private.applying(refusing(SEND, "rate limit exceeded", 429)):
        rig.raise_price()
        rig.wait_log("broadcast failed")
        rig.raise_price()
        rig.wait_log("cancelled")
    assert rig.outcomes() == {("add_liquidity", "confirmed"): 2, ("add_liquidity", "cancelled"): 1}
    assert all(len(call.params[0]) < 300 for call in rig.proxy.calls if call.method == SEND)
