"""The newest block, by WebSocket or by polling. Only the newest is kept, so heads never queue."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import structlog

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import BlockUnknown, NodeError, RpcError, unwrap
from keeper.chain.rpc import Rpc
from keeper.chain.shapes import MALFORMED, read_head
from keeper.chain.streak import Streak
from keeper.chain.transport import SocketTransport
from keeper.chain.types import Head

log = structlog.get_logger()

_REMEMBERED = 1024
_PAUSES_FOR_A_PUSHED_BLOCK = (0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_EARLY_LOOKS = 2  # on going quiet, in case those blocks were only a burst
RETRY_REFUSED_SUBSCRIPTION = 30.0
_KNOWN_ALIVE_FOR = 2.0  # a socket that has died does not say so


class Heads:
    def __init__(self, rpc: Rpc, first: Head) -> None:
        self._rpc = rpc
        self.latest = first
        self._recent: OrderedDict[str, Head] = OrderedDict({first.hash: first})
        self.listeners: list[Callable[[], None]] = []
        self._subscribed: dict[SocketTransport, int] = {}  # to the highest block that each has announced
        self._bridges: OrderedDict[str, Head] = OrderedDict()  # to an ancestor, past unseen blocks
        self._quiet_interval: float | None = None
        self._eager, self._quiet, self._prompted = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._eager.set()
        self._expected = self._early_looks = 0
        self.standing_by: set[SocketTransport] = set()  # they wait for logs, and are pinged
        self.is_stalled = False  # the last poll of a quiet spell failed, or found no new block
        self.failures = Streak("reads keep failing")

    @property
    def is_quiet(self) -> bool:
        return self._quiet_interval is not None

    def set_quiet(self, interval: float | None) -> None:
        """Look for a head only this often, and when one is expected. With None, follow every block."""
        if interval == self._quiet_interval:
            return
        self._quiet_interval, self._early_looks, self.is_stalled = interval, _EARLY_LOOKS, False
        begun, ended = (self._quiet, self._eager) if interval else (self._eager, self._quiet)
        ended.clear()
        begun.set()

    def expect(self, number: int, block_hash: str | None) -> None:
        """A log of this block was pushed; or, with no hash, one was taken back."""
        if block_hash is None or self.ancestor(self.latest, number) != block_hash:
            self._expected = max(self._expected, number)
            if self.is_quiet or not self._subscribed:
                self._prompted.set()

    def _ask_for(self, number: int) -> None:
        self._expected = max(self._expected, number)
        self._prompted.set()

    @property
    def age(self) -> float:
        return time.monotonic() - self.latest.seen_at

    def ready_sockets(self) -> list[SocketTransport]:
        """Those that have just announced the newest block, or answered a ping, and owe no reply."""
        if self.is_quiet:
            since = time.monotonic() - _KNOWN_ALIVE_FOR
            return [each for each in self.standing_by if each.heard_at > since and each.is_idle]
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
        if head.base_fee is None:  # a poll fetches it
            self._ask_for(head.number)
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
            step = self._recent.get(step.parent_hash) or self._bridges.get(step.hash)
        if step is None or step.number < number:
            return None
        return step.hash if step.number == number else step.parent_hash

    async def poll(self) -> Head:
        try:
            self.offer(await (self._poll_across_gap() if self.is_quiet else self._poll_newest()))
        except NodeError as error:
            self.failures.add(str(error))
            raise
        self.failures.end()
        return self.latest

    async def _poll_newest(self) -> Head:
        return Head.parse(await self._rpc.request("eth_getBlockByNumber", "latest", False))

    async def _poll_across_gap(self) -> Head:
        """Asks in the same breath whether our last head still stands, which saves the reorg check a trip."""
        last = self.latest
        try:
            blocks = await self._rpc.batch(
                [("eth_getBlockByNumber", (at, False)) for at in ("latest", hex(last.number))]
            )
        except BlockUnknown:
            return await self._poll_newest()
        head, earlier = (Head.parse(unwrap(block)) for block in blocks)
        if earlier.hash == last.hash and head.number > last.number:
            self._bridges[head.hash] = last
            if len(self._bridges) > _REMEMBERED:
                self._bridges.popitem(last=False)
        return head

    async def keep_polling(self, interval: float, silence: float) -> None:
        """Poll while no socket is subscribed, and check on the sockets when they have said nothing."""
        polled_at = time.monotonic()
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._prompted.wait(), interval)
            idle, is_prompted = time.monotonic() - polled_at, self._prompted.is_set()
            self._prompted.clear()
            if self._quiet_interval:
                is_due = is_prompted or idle >= (1 if self._early_looks > 0 else self._quiet_interval)
            else:
                is_behind = self._expected > self.latest.number
                is_due = is_behind or not self._subscribed or min(self.age, idle) >= silence
            if not is_due:
                continue
            before, polled_at = self.latest.number, time.monotonic()
            has_failed = True
            with suppress(NodeError):  # the endpoint logs it, and readiness shows it
                await self.poll()
                await self._reach_expected()
                has_failed = False
            is_idle = not is_prompted and self.latest.number == before
            is_short = self.latest.number < self._expected and not self._prompted.is_set()
            self.is_stalled = self.is_quiet and (is_idle or is_short or has_failed)
            self._expected, self._early_looks = 0 if is_short else self._expected, self._early_looks - 1
            for socket, announced in list(self._subscribed.items()):
                if announced < before and not self.is_quiet:  # it had a whole round to deliver that block
                    socket.drop()

    async def _reach_expected(self) -> None:
        """The node that pushed a log may be ahead of the one that answers."""
        for pause in _PAUSES_FOR_A_PUSHED_BLOCK:
            if self.latest.number >= self._expected:
                return
            await asyncio.sleep(pause)
            with suppress(BlockUnknown):
                block = await self._rpc.request("eth_getBlockByNumber", hex(self._expected), False)
                self.offer(Head.parse(block))

    async def keep_listening(self, endpoint: Endpoint, socket: SocketTransport) -> None:
        def announced(block: Any) -> None:
            if socket not in self._subscribed:
                return
            try:
                head = read_head(block)
            except MALFORMED:  # it still tells us that there is a block
                self._subscribed[socket] = self.latest.number + 1
                self._ask_for(self.latest.number + 1)
                return
            self._subscribed[socket] = head.number
            self.offer(head)

        socket.on_notification = announced
        while True:
            await self._eager.wait()
            try:
                if not endpoint.resting and await self._listen(endpoint, socket):
                    continue
            except NodeError as error:
                if isinstance(error, RpcError) and socket not in self._subscribed:
                    # The socket is sound, and may be carrying other requests.
                    log.warning("no head subscription; polling", endpoint=endpoint.name, cause=str(error))
                    await asyncio.sleep(RETRY_REFUSED_SUBSCRIPTION)
                else:
                    socket.drop()
            finally:
                self._subscribed.pop(socket, None)
            await asyncio.sleep(1)

    async def _listen(self, endpoint: Endpoint, socket: SocketTransport) -> bool:
        """Until the socket closes; or until we go quiet, and then it returns True."""
        subscription = await endpoint.request("eth_subscribe", "newHeads")
        self._subscribed[socket] = self.latest.number
        self._subscribed[socket] = (await self.poll()).number  # what came while it was away
        ends = closed, _ = [asyncio.ensure_future(end) for end in (socket.wait_closed(), self._quiet.wait())]
        try:
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        finally:
            is_closed = closed.done()
            for end in ends:
                end.cancel()
        if is_closed:
            log.warning("head socket closed; reconnecting", endpoint=endpoint.name)
        else:
            await unsubscribe(endpoint, socket, [subscription])
        return not is_closed


async def unsubscribe(endpoint: Endpoint, socket: SocketTransport, ids: Sequence[Any]) -> None:
    """Failing that it hangs up, since what is pushed is billed."""
    with suppress(NodeError):
        if all([await endpoint.request("eth_unsubscribe", each) for each in ids]):
            return
    socket.drop()
