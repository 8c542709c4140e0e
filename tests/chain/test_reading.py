"""The chain client against one anvil, through the fault proxy."""

import asyncio
from contextlib import ExitStack, asynccontextmanager
from decimal import Decimal
from itertools import pairwise

import pytest
from aiohttp import web

from contracts_abi.common import BALANCE_OF, MULTICALL3
from keeper.actions import Gas
from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown, NodeError, RpcError, TooLarge
from keeper.chain.fees import GasMarket
from keeper.chain.heads import Heads
from keeper.chain.multicall import BatchReader
from keeper.chain.profiles import Profile
from keeper.chain.reorgs import Lineage
from keeper.chain.rpc import open_rpc
from keeper.chain.transport import MAX_REPLY_BYTES
from keeper.chain.types import Call, Head, LogFilter, Reply
from keeper.config.settings import ChainSettings
from keeper.telemetry.metrics import Metrics
from tests.support.node_rules import Gate, answering, capping_call_gas, frozen_at, log_span, refusing
from tests.support.proxy import FaultProxy


@pytest.fixture
def proxies(empty_chain):
    with ExitStack() as stack:
        yield [stack.enter_context(FaultProxy(empty_chain.url)) for _ in range(2)]


@asynccontextmanager
async def connect(*urls, **settings):
    async with open_rpc(ChainSettings(id=31337, rpc=urls, native_usd=1, **settings), Metrics()) as rpc:
        yield await Chain.connect(31337, Profile("local"), rpc)


def head(number, fork="a", parent=None, time=None):
    return Head(number, f"{fork}{number}", f"{parent or fork}{number - 1}", time or number, 0)


def test_heads_move_up_or_onto_another_fork_but_never_back_to_an_ancestor():
    heads = Heads(None, head(10))

    def after(offered):
        heads.offer(offered)
        return heads.latest.hash

    assert [after(head(number)) for number in (11, 12, 11, 3)] == ["a11", "a12", "a12", "a12"]
    assert after(head(11, "b", parent="a")) == "b11"
    assert after(head(10**9, "absurd", time=12)) == "absurd1000000000"
    assert after(head(12, "b", time=13)) == "b12"


@pytest.mark.parametrize("skipped", [0, 1, 5])
async def test_a_reorg_is_traced_to_its_fork_even_across_skipped_blocks(empty_chain, skipped):
    async with connect(empty_chain.url) as chain:
        lineage = Lineage(chain, chain.head)
        for _ in range(6):
            empty_chain.mine(1 + skipped)
            assert await lineage.advance(await chain.heads.poll()) is None
        fork = chain.head.number - 2 * (1 + skipped)
        empty_chain.rpc("anvil_rollback", 2 * (1 + skipped))
        empty_chain.warp(100)
        empty_chain.mine(2 * (1 + skipped) + skipped)
        assert await lineage.advance(await chain.heads.poll()) == fork


async def test_a_node_on_another_fork_cannot_vouch_for_a_heads_ancestors(empty_chain):
    empty_chain.mine(9)
    async with connect(empty_chain.url) as chain:
        with pytest.raises(BlockUnknown):
            await chain.ancestor(head(9, "elsewhere"), 3)


async def test_the_first_head_does_not_come_from_a_node_that_is_frozen_at_the_start(empty_chain, proxies):
    empty_chain.mine(9)
    proxies[0].rules.append(frozen_at(2))
    async with connect(*[each.url for each in proxies]) as chain:
        assert chain.head.number == 9


async def test_an_error_that_every_node_gives_sets_none_aside(proxies):
    async with connect(*[each.url for each in proxies]) as chain:
        with pytest.raises(RpcError):
            await chain.rpc.request("eth_noSuchMethod")
        assert all(endpoint.up for endpoint in chain.rpc.endpoints)


async def test_a_throttled_node_is_not_asked_again_before_its_time(proxies):
    async with connect(proxies[0].url) as chain:
        proxies[0].mangle = lambda _: web.Response(status=429, headers={"Retry-After": "20"})
        proxies[0].calls.clear()
        for _ in range(5):
            with pytest.raises(NodeError, match="429"):
                await chain.heads.poll()
        assert len(proxies[0].calls) == 1


@pytest.mark.parametrize("scheme", ["url", "ws_url"])
async def test_a_reply_past_the_size_limit_is_refused_and_the_next_request_works(proxies, scheme):
    async with connect(getattr(proxies[0], scheme), request_timeout=120) as chain:
        oversized = answering("eth_getCode", lambda _: "0x" + "0" * MAX_REPLY_BYTES)
        with proxies[0].applying(oversized), pytest.raises(TooLarge):
            await chain.code(MULTICALL3)
        assert await chain.code(MULTICALL3)


async def test_batches_shrink_to_what_the_node_takes(proxies):
    refusal = b'{"jsonrpc": "2.0", "id": null, "error": {"code": -32600, "message": "batch too large"}}'
    async with connect(proxies[0].url) as chain:
        proxies[0].mangle = lambda body: web.Response(body=refusal if body.count(b'"id"') > 5 else body)
        assert await chain.rpc.batch([("eth_chainId", ())] * 23) == [hex(31337)] * 23


@pytest.mark.parametrize("fault", ["time-out", "unknown words"])
async def test_a_log_range_that_fails_for_no_stated_cause_is_asked_for_in_narrower_pieces(proxies, fault):
    def too_wide(call):
        return log_span(call) > 2000

    async def long_and_empty(call, forward):
        if call.method == "eth_getBlockByNumber" and call.params[0] != "latest":
            return await forward(call._replace(params=["latest", False])) | {"number": call.params[0]}
        return [] if call.method == "eth_getLogs" else await forward(call)

    silence, refusal = Gate("eth_getLogs", when=too_wide), refusing("eth_getLogs", "no", when=too_wide)
    proxies[0].rules += [long_and_empty, silence if fault == "time-out" else refusal]
    async with connect(proxies[0].url, request_timeout=4) as chain:
        reached = [upto async for upto, _ in chain.scan(LogFilter((MULTICALL3,)), 1, 8000)]
    assert reached[-1] == 8000 and max(b - a for a, b in pairwise(reached)) <= 2000
    assert any(too_wide(call) for call in proxies[0].calls if call.method == "eth_getLogs")


async def test_a_call_cut_short_by_the_gas_cap_is_not_taken_for_a_revert(empty_chain, proxies):
    token = empty_chain.deploy("Token", "A", 6, False).address
    burners = ["0x" + digit * 40 for digit in "ab"]
    for address in burners:  # PUSH3 n, then count down to 0 at 26 gas a turn: 18 million gas
        empty_chain.rpc("anvil_setCode", address, "0x620aae605b600190038060045700")
    calls = [Call(token, BALANCE_OF(token)), *(Call(address, b"") for address in burners)]
    proxies[0].rules.append(capping_call_gas(30_000_000))
    async with connect(proxies[0].url, request_timeout=120) as chain:
        assert [reply.ok for reply in await chain.read(calls)] == [True] * 3

        reader, failing = BatchReader(chain.rpc, True), [calls[0], Call(token, b"none")]
        await reader.read(failing, chain.head)
        proxies[0].calls.clear()
        assert (await reader.read(failing, chain.head))[1] == Reply(False, b"")
        assert len(proxies[0].calls) == 1  # a true revert is checked only once


async def test_a_socket_whose_node_refuses_subscriptions_still_carries_requests(proxies):
    proxies[0].rules += [
        refusing("eth_subscribe", "notifications not supported"),
        gate := Gate("eth_gasPrice"),
    ]
    async with connect(proxies[0].ws_url, request_timeout=120) as chain:
        (endpoint,) = chain.rpc.endpoints
        slow = asyncio.create_task(endpoint.request("eth_gasPrice"))
        await asyncio.to_thread(gate.reached.wait, 60)
        listening = asyncio.create_task(chain.heads.keep_listening(endpoint, endpoint.transport))
        await asyncio.sleep(0)
        await chain.heads.poll()
        gate.opened.set()
        assert await slow and proxies[0].count("eth_subscribe") == 1
        listening.cancel()


async def test_our_own_urgent_tip_is_not_doubled_again_when_the_node_suggests_it_back(proxies):
    async with connect(proxies[0].url) as chain:
        gas, offered = GasMarket(chain, Decimal(3000)), []
        for suggested in (100, 200, 200, 500, 1000, 50):
            with proxies[0].applying(answering("eth_maxPriorityFeePerGas", lambda _, s=suggested: hex(s))):
                await gas.refresh()
            offered.append(gas.fees(Gas(21_000), urgent=True).tip)
    assert offered == [200, 200, 200, 1000, 1000, 100]
