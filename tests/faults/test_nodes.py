"""Nodes that freeze, go silent, hang up, talk nonsense or set limits."""

import pytest
from aiohttp import web

from keeper.denaria.devnet.crowd import add_crowd
from tests.faults.rig import ADDED, LIQUIDATED
from tests.support.node_rules import (
    SEND,
    Gate,
    answering,
    capping_call_gas,
    capping_logs,
    frozen_at,
    log_span,
    refusing,
)

API_KEY = "an-api-key-that-no-log-may-show"


def is_up(rig, at):
    return rig.daemon.status()["endpoints"][at]["up"]


def problem(rig, at=0):
    return rig.daemon.status()["endpoints"][at]["problem"] or ""


def test_a_node_that_freezes_but_still_answers_is_set_aside_and_later_taken_back(rig):
    rig.start(pool={}, rpc=[rig.proxy.url, rig.new_proxy().url], health_interval="200ms")
    with rig.proxy.applying(frozen_at(rig.chain.head().number)):
        rig.raise_price()
        assert rig.outcomes() == ADDED
        rig.wait(lambda: problem(rig) == "it is behind the others", "it to be set aside")
    rig.wait(lambda: is_up(rig, 0), "it to be taken back")
    sends = rig.proxy.count(SEND)
    rig.raise_price()
    assert rig.outcomes() == {("add_liquidity", "confirmed"): 2}
    rig.wait(lambda: rig.proxy.count(SEND) > sends, "it to be sent to again")


def test_with_its_only_node_frozen_it_holds_and_is_not_ready(rig):
    rig.start(pool={}, max_head_age="3s")
    with rig.proxy.applying(frozen_at(rig.chain.head().number)):
        rig.raise_price()
        rig.wait_hold("head_stale")
        assert rig.daemon.get("/readyz")[0] == 503
    rig.keep_mining_until(rig.audit.mined, "the add")
    assert rig.audit.mined()[0][1].success


def test_a_socket_that_closes_or_goes_silent_is_opened_again_and_the_missed_logs_are_read(rig):
    rig.start(market={}, rpc=[rig.proxy.ws_url], poll_interval="200ms", health_interval="500ms")
    rig.wait(lambda: rig.proxy.subscriptions == 1, "a subscription")
    with rig.proxy.applying(Gate()) as away:
        rig.proxy.close_sockets()
        rig.sink_account()
        rig.chain.mine(3)
        away.opened.set()
    assert rig.outcomes() == LIQUIDATED
    rig.wait(lambda: rig.proxy.subscriptions >= 2, "a new subscription")

    rig.proxy.announces, before = False, rig.proxy.subscriptions
    rig.sink_account()
    assert rig.outcomes() == dict.fromkeys(LIQUIDATED, 2)
    rig.wait(lambda: rig.proxy.subscriptions > before, "the silent socket to be replaced")
    assert rig.drift() == 0


def test_a_node_that_stops_answering_is_passed_over(rig):
    rig.start(pool={}, rpc=[rig.proxy.ws_url, rig.proxy.url, rig.new_proxy().url], request_timeout="2s")
    with rig.proxy.applying(Gate()):
        rig.proxy.announces = False
        rig.raise_price()
        assert rig.outcomes() == ADDED
        assert not is_up(rig, 0) and problem(rig, 1) == "no answer in time"
    rig.wait(lambda: is_up(rig, 0) and is_up(rig, 1), "both to be taken back")


def test_each_kind_of_nonsense_sets_a_node_aside_and_the_next_one_does_the_work(rig):
    spare = rig.new_proxy()
    rig.start(pool={}, rpc=[f"{rig.proxy.url}/{API_KEY}", spare.url], health_interval="200ms")
    page = f"<html>Sorry, {API_KEY}</html>"
    http_faults = [
        ("HTTP 429", lambda _: web.Response(status=429, headers={"Retry-After": "1"})),
        ("HTTP 502", lambda _: web.Response(status=502, text=page)),
        ("not whole JSON", lambda _: web.Response(text=page)),
        ("not whole JSON", lambda body: web.Response(body=body[: len(body) // 2])),
    ]
    rpc_faults = [
        ("request rate", refusing(None, "project ID request rate exceeded", -32005)),
        ("internal error", refusing("eth_call", f"internal error for {API_KEY}", -32603)),
        ("malformed", answering("eth_call", lambda _: None)),
    ]

    def work_without_it(words):
        rig.raise_price()
        rig.settle()
        assert words in rig.daemon.logs("endpoint set aside", endpoint="rpc[0]")[-1]["cause"]

    for words, rig.proxy.mangle in http_faults:
        work_without_it(words)
        rig.proxy.mangle = None
        rig.wait(lambda: is_up(rig, 0), "it to be taken back")
    for words, rule in rpc_faults:
        with rig.proxy.applying(rule):
            work_without_it(words)
        rig.wait(lambda: is_up(rig, 0), "it to be taken back")
    assert rig.outcomes() == {("add_liquidity", "confirmed"): 7}
    assert API_KEY not in rig.daemon.output + rig.daemon.get("/status")[1] + rig.daemon.get("/metrics")[1]


def test_with_its_only_node_failing_it_holds_and_then_catches_up(rig):
    rig.start(market={})
    with rig.proxy.applying(refusing("eth_getLogs", "internal error")):
        rig.sink_account()
        rig.wait_hold("read_failed", "btc")
    assert rig.outcomes() == LIQUIDATED


def test_a_node_of_another_chain_is_never_read_or_sent_to(rig):
    rig.proxy.rules.append(answering("eth_chainId", lambda _: "0x1"))
    second, third = rig.new_proxy(), rig.new_proxy()
    rig.start(pool={}, rpc=[rig.proxy.url, second.url, third.url])
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert problem(rig) == "it serves chain 1, but chain.id is 31337"
    assert {call.method for call in rig.proxy.calls} == {"eth_chainId"}
    assert second.count(SEND) == third.count(SEND) == 1


PROVIDERS = [
    (-32602, "Log response size exceeded. You can make eth_getLogs requests with up to a 2K block range"),
    (-32600, "Under the Free tier plan, you can make eth_getLogs requests with up to a 10 block range."),
    (-32005, "query returned more than 10000 results. Try with this block range [0x1, 0xa]."),
    (-32614, "eth_getLogs is limited to a 10 range"),
    (-32600, "block range is too wide"),
    (-32602, "Block range limit exceeded"),
    (-32000, "logs matched by query exceeds limit of 10000"),
    (-32000, "exceed maximum block range: 10"),
    (-32005, "Requested range exceeds maximum RPC range limit"),
]


@pytest.mark.parametrize(("code", "words"), PROVIDERS, ids=range(len(PROVIDERS)))
def test_log_ranges_shrink_to_a_cap_in_each_providers_words(rig, code, words):
    rig.sink_account()
    rig.chain.mine(15)
    rig.proxy.rules.append(capping_logs(10, words, code))
    rig.start(market={})
    assert rig.outcomes() == LIQUIDATED
    assert any(log_span(call) > 10 for call in rig.proxy.calls if call.method == "eth_getLogs")
    assert not rig.daemon.logs("task failed")


def test_batches_of_calls_shrink_to_a_nodes_gas_cap(rig):
    crowd = add_crowd(rig.market, 200, leverage=(2, 5))
    rig.sink_account()
    rig.proxy.rules.append(capping_call_gas(3_000_000))
    rig.start(market={})
    assert rig.outcomes() == LIQUIDATED
    assert rig.daemon.market("btc")["accounts"] >= len(crowd)
    assert not rig.daemon.logs("task failed")


def test_a_scheduled_job_that_hangs_times_out_and_runs_again(rig):
    rig.start(pool={}, refresh_interval="200ms", request_timeout="1h")
    with rig.proxy.applying(Gate("eth_getBalance")) as hung:
        rig.wait(hung.reached.is_set, "the job to hang")
    rig.chain.rpc("anvil_setBalance", rig.daemon.status()["address"], hex(7 * 10**18))
    rig.raise_price()
    assert rig.outcomes() == ADDED
    assert rig.wait_log("task failed", task="balance")["cause"] == "TimeoutError"
    rig.wait(lambda: 6.9 < rig.daemon.status()["gas_balance"] <= 7, "the job to run again")
