"""Endpoints that lack, limit or garble something. The keeper copes, uses a spare, or says that it cannot."""

import random

import pytest

from keeper.denaria.devnet.crowd import Trader, add_crowd, add_traders
from keeper.devnet.chain import actor
from tests.faults.rig import ADDED, LIQUIDATED
from tests.faults.world import SUNK
from tests.support.endpoint_faults import (
    FAULTS,
    LOGS,
    capping_call_data,
    indexing_logs_within_transactions,
    reverting_as,
)
from tests.support.node_rules import Gate, is_simulation, refusing

SEED, SAMPLED = 14, 3


def in_turn(salt):
    """A few for each run of the suite, and the rest for `make test-long`."""
    names = random.Random(f"{SEED}/{salt}").sample(sorted(FAULTS), len(FAULTS))
    return [pytest.param(name, marks=[pytest.mark.long] * (at >= SAMPLED)) for at, name in enumerate(names)]


def url_for(name, proxy):
    return proxy.ws_url if name.startswith("heads") or name == "no eth_subscribe" else proxy.url


def not_ready(rig):
    code, cause = rig.daemon.get("/readyz")
    return cause if code == 503 else ""


def is_booked(rig):
    return rig.daemon.metric("keeper_actions_total", kind="unwind", outcome="confirmed") > 0


@pytest.mark.parametrize("name", in_turn("spare"))
def test_with_a_spare_every_due_account_is_liquidated_and_booked(rig, name):
    FAULTS[name].install(rig.proxy)
    rig.start(market={}, rpc=[url_for(name, rig.proxy), rig.new_proxy().url])
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED
    assert rig.drift() == 0 and not not_ready(rig)


@pytest.mark.parametrize("name", in_turn("alone"))
def test_with_no_spare_it_does_the_same_or_is_not_ready_and_names_the_cause(rig, name):
    fault, rules = FAULTS[name], list(rig.proxy.rules)
    rig.start(market={}, rpc=[url_for(name, rig.proxy)])
    fault.install(rig.proxy)
    rig.sink_account()
    if fault.cause:
        rig.wait(lambda: fault.cause in not_ready(rig) or is_booked(rig), f"/readyz to name {fault.cause}")
        assert is_booked(rig) or rig.daemon.metric("keeper_unable") > 0
        rig.proxy.rules[:] = rules
    assert LIQUIDATED.items() <= rig.outcomes().items()
    rig.daemon.wait_ready()


def test_logs_that_are_numbered_within_each_transaction_lose_no_account(rig):
    rig.proxy.rules.append(indexing_logs_within_transactions())
    rig.start(market={})
    victims = [actor(f"faults/twin/{at}").address for at in range(2)]
    with rig.proxy.applying(Gate()) as away:
        rig.chain.warp(30)
        start = rig.fork_point(), rig.chain.head().number
        for who in victims:
            add_traders(rig.market, [Trader(who, 2_000, SUNK)])
        replay_in_one_block(rig.chain, *start)
        away.opened.set()
    rig.settle()
    assert [rig.market.engine.call("userVirtualTraderPosition", who)[1] for who in victims] == [0, 0]
    assert rig.drift() == 0


def replay_in_one_block(chain, fork_point, number):
    blocks = [
        chain.rpc("eth_getBlockByNumber", hex(at + 1), True) for at in range(number, chain.head().number)
    ]
    assert chain.rpc("evm_revert", fork_point)
    chain.rpc("evm_setAutomine", False)
    for tx in (tx for block in blocks for tx in block["transactions"]):
        used = {"gas": hex(1_000_000)}
        chain.rpc("eth_sendTransaction", {name: tx[name] for name in ("from", "to", "input", "nonce")} | used)
    chain.mine()
    chain.rpc("evm_setAutomine", True)
    assert chain.head().number == number + 1


def test_a_revert_with_code_32015_is_read_as_a_revert(rig):
    rig.proxy.rules.append(reverting_as("Nethermind's"))
    rig.start(market={}, pool={})
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED
    assert rig.daemon.market("eth")["model"] == "matches"


def test_a_limit_of_the_first_endpoint_sends_only_those_requests_to_the_spare(rig):
    rig.proxy.rules.append(refusing(LOGS, "limit exceeded", -32005))
    rig.start(market={}, rpc=[rig.proxy.url, rig.new_proxy().url])
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED
    rig.proxy.calls.clear()
    rig.sink_account()
    assert rig.outcomes() == dict.fromkeys(LIQUIDATED, 2)
    assert not rig.proxy.count(LOGS) and any(map(is_simulation, rig.proxy.calls))


def test_batches_of_three_refused_with_http_500(rig):
    rig.chain.rpc("anvil_setCode", "0xca11bde05977b3631167028862be2a173976ca11", "0x")  # so reads are batches
    FAULTS["batches of 3"].install(rig.proxy)
    rig.start(pool={})
    rig.raise_price()
    assert rig.outcomes() == ADDED


def test_a_cap_of_100_000_bytes_on_call_data(rig):
    crowd = add_crowd(rig.market, 150, leverage=(2, 5))
    rig.sink_account()
    rig.proxy.rules.append(capping_call_data(100_000, "call data length exceeds the maximum of 100000 bytes"))
    rig.start(market={})
    assert rig.outcomes() == LIQUIDATED
    assert rig.daemon.market("btc")["accounts"] >= len(crowd)
    assert any(len(call.params[0]["data"]) > 200_000 for call in rig.proxy.calls if call.method == "eth_call")


def test_pruned_logs_come_from_the_spare_and_without_one_are_named(rig):
    def is_old(call):
        return int(call.params[0].get("fromBlock", "0xffff"), 16) < 10

    pruned = refusing(LOGS, "pruned history unavailable", 4444, when=is_old)
    rig.proxy.rules.append(pruned)
    spare = rig.new_proxy()
    rig.sink_account()
    rig.configure(market={"from_block": 0}, rpc=[rig.proxy.url, spare.url])
    with spare.applying(pruned):
        rig.daemon = rig.keeper.start(ready=False)
        rig.wait(lambda: "are pruned on every endpoint" in not_ready(rig), "the cause")
    rig.daemon.wait_ready()
    assert rig.outcomes() == LIQUIDATED
    assert not rig.daemon.logs("endpoint set aside")


def test_simulations_that_keep_failing_end_readiness_until_one_works(rig):
    rig.start(market={})
    with rig.proxy.applying(refusing(None, "internal error", when=is_simulation)):
        rig.sink_account()
        rig.wait(lambda: "simulations keep failing" in not_ready(rig), "the cause")
        assert rig.daemon.metric("keeper_unable", to="simulate") == 1
    assert rig.outcomes() == LIQUIDATED
    assert rig.daemon.wait_ready().metric("keeper_unable") == 0
