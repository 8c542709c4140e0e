"""When a simulation takes the WebSocket, though HTTP comes first in the config."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest

from contracts_abi.common import BALANCE_OF
from keeper.assembly import assemble
from keeper.chain import heads
from keeper.chain.errors import TooLarge
from keeper.chain.types import Call
from keeper.config.loader import load_settings
from tests.support.node_rules import Gate, is_simulation, refusing
from tests.support.proxy import FaultProxy


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110 (the proxies run in another thread)
            await asyncio.sleep(0.01)


class Link:
    """Two proxies to one node: `node` for HTTP, and `other` for the socket."""

    def __init__(self, fork, ctx, node, other):
        self._fork, self._ctx, self.node, self.other = fork, ctx, node, other
        self.heads, self.socket = ctx.chain.heads, ctx.chain.rpc.endpoints[1]

    async def announce_a_block(self):
        self._fork.chain.mine()
        number = self._fork.chain.head().number
        await until(lambda: self.heads.latest.number == number and self.heads.ready_sockets())

    async def simulate(self):
        """The routes that it took. Its answer must be the chain's."""
        pool = self._fork.derion.pool
        for proxy in self.node, self.other:
            proxy.calls.clear()
        (result,) = await self._ctx.simulator.run([Call(pool.asset.address, BALANCE_OF(pool.address))])
        assert int.from_bytes(result.data) == pool.reserve() > 0
        routes = {"http": self.node, "socket": self.other}
        return {name for name, proxy in routes.items() if any(map(is_simulation, proxy.calls))}


@pytest.fixture
def connect(fork, node, configure, monkeypatch):
    monkeypatch.setattr(heads, "_KNOWN_ALIVE_FOR", math.inf)  # however loaded the machine is

    @asynccontextmanager
    async def open_link(socket_host="127.0.0.1"):
        with FaultProxy(fork.chain.url) as other:
            rpc = [node.url, other.ws_url.replace("127.0.0.1", socket_host)]
            keeper = configure({"rpc": rpc}, derion=[fork.derion.settings()])
            async with assemble(load_settings(keeper.path), live=False) as parts:
                link, polls = Link(fork, parts.ctx, node, other), []

                async def poll(real=link.heads.poll):
                    polls.append(await real())
                    return polls[-1]

                monkeypatch.setattr(link.heads, "poll", poll)
                listening = asyncio.create_task(link.heads.keep_listening(link.socket, link.socket.transport))
                try:
                    await until(lambda: polls)  # the last step of subscribing
                    await link.announce_a_block()
                    yield link
                finally:
                    listening.cancel()
                    await asyncio.wait([listening])

    return open_link


@pytest.mark.parametrize(("host", "route"), [("127.0.0.1", "socket"), ("localhost", "http")])
async def test_only_a_socket_to_the_preferred_host_is_taken(connect, host, route):
    async with connect(host) as link:
        assert await link.simulate() == {route}


async def test_a_socket_that_has_not_announced_the_newest_block_is_passed_over(fork, connect):
    async with connect() as link:
        link.other.announces = False
        fork.chain.mine()
        await link.heads.poll()
        assert await link.simulate() == {"http"}


async def test_a_socket_that_may_have_died_since_the_last_block_is_passed_over(connect, monkeypatch):
    async with connect() as link:
        monkeypatch.setattr(heads, "_KNOWN_ALIVE_FOR", 0)
        assert await link.simulate() == {"http"}


async def test_a_socket_that_owes_a_reply_is_passed_over_until_it_comes(connect):
    async with connect() as link:
        with link.other.applying(Gate("eth_blockNumber")) as gate:
            asking = asyncio.create_task(link.socket.height())
            await until(gate.reached.is_set)
            assert await link.simulate() == {"http"}
            gate.opened.set()
            await asking
        assert await link.simulate() == {"socket"}


async def test_a_socket_that_refuses_calls_costs_one_detour_and_no_answer(connect):
    async with connect() as link:
        with link.other.applying(refusing("eth_call", "the method is not available", -32601)):
            assert await link.simulate() == {"socket", "http"}
            await link.socket.height()
            assert link.socket.up
            assert await link.simulate() == {"http"}


async def test_a_socket_that_takes_no_batches_is_not_tried_again(connect, monkeypatch):
    async with connect() as link:
        exchange = link.socket.transport.exchange

        async def one_at_a_time(payload):
            if isinstance(payload, list):
                raise TooLarge("batches are not supported")
            return await exchange(payload)

        monkeypatch.setattr(link.socket.transport, "exchange", one_at_a_time)
        assert await link.simulate() == {"socket"}
        assert await link.simulate() == {"http"}
