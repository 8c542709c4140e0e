"""The newest block, by WebSocket or by polling. Only the newest is kept, so heads never queue."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress

import structlog

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.rpc import Rpc
from keeper.chain.transport import SocketTransport
from keeper.chain.types import Head

log = structlog.get_logger()

_REMEMBERED = 1024
_RETRY_REFUSED_SUBSCRIPTION = 30.0
_KNOWN_ALIVE_FOR = 2.0  # a socket that has died does not say so


class Heads:
    def __init__(self, rpc: Rpc, first: Head) -> None:
        self._rpc = rpc
        self.latest = first
        self._recent: OrderedDict[str, Head] = OrderedDict({first.hash: first})
        self.listeners: list[Callable[[], None]] = []
        self._subscribed: dict[SocketTransport, int] = {}  # to the highest block that each has announced

    @property
    def age(self) -> float:
        return time.monotonic() - self.latest.seen_at

    def ready_sockets(self) -> list[SocketTransport]:
        """Those that have just announced the newest block, and have no reply on its way."""
        if self.age > _KNOWN_ALIVE_FOR:
            return []
        newest = self.latest.number
        return [each for each, number in self._subscribed.items() if number == newest and each.is_idle]

    def offer(self, head: Head) -> None:
        """Adopt a higher head, or one of another fork. An old one from a lagging node is ignored."""
        latest = self.latest
        # No ancestor is younger than its descendant, so this also frees us from one absurdly high head.
        could_be_ancestor = head.number <= latest.number and head.timestamp <= latest.timestamp
        if could_be_ancestor and self.ancestor(latest, head.number) in (head.hash, None):
            return
        self._recent[head.hash] = self.latest = head
        if len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
        for listener in self.listeners:
            listener()

    def ancestor(self, head: Head, number: int) -> str | None:
        """The hash of `head`'s ancestor at a height, if the heads seen link the two."""
        step: Head | None = head
        while step and step.number > number + 1:
            step = self._recent.get(step.parent_hash)
        if step is None or step.number < number:
            return None
        return step.hash if step.number == number else step.parent_hash

    async def poll(self) -> Head:
        self.offer(Head.parse(await self._rpc.request("eth_getBlockByNumber", "latest", False)))
        return self.latest

    async def keep_polling(self, interval: float, silence: float) -> None:
        """Poll while no socket is subscribed, and check on the sockets when they have been quiet."""
        polled_at = time.monotonic()
        while True:
            await asyncio.sleep(interval)
            if self._subscribed and min(self.age, time.monotonic() - polled_at) < silence:
                continue
            before, polled_at = self.latest.number, time.monotonic()
            with suppress(NodeError):  # the endpoint logs it, and the head's age shows it
                await self.poll()
            for socket, announced in list(self._subscribed.items()):
                if announced < before:  # it had a whole round to deliver that block
                    socket.drop()

    async def keep_listening(self, endpoint: Endpoint, socket: SocketTransport) -> None:
        def announced(block: dict[str, object]) -> None:
            head = Head.parse(block)
            if socket in self._subscribed:
                self._subscribed[socket] = head.number
                self.offer(head)

        socket.on_notification = announced
        while True:
            try:
                if not endpoint.resting:
                    await endpoint.request("eth_subscribe", "newHeads")
                    self._subscribed[socket] = self.latest.number
                    self._subscribed[socket] = (await self.poll()).number  # what came while it was away
                    await socket.wait_closed()
                    log.warning("head socket closed; reconnecting", endpoint=endpoint.name)
            except NodeError as error:
                if isinstance(error, RpcError) and socket not in self._subscribed:
                    # The socket is sound, and may be carrying other requests.
                    log.warning("no head subscription; polling", endpoint=endpoint.name, cause=str(error))
                    await asyncio.sleep(_RETRY_REFUSED_SUBSCRIPTION)
                else:
                    socket.drop()
            finally:
                self._subscribed.pop(socket, None)
            await asyncio.sleep(1)
