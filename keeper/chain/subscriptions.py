"""Hear of the logs that matter as they happen, so that the blocks between them need not be followed."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import structlog

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.heads import RETRY_REFUSED_SUBSCRIPTION, Heads, unsubscribe
from keeper.chain.shapes import MALFORMED
from keeper.chain.transport import SocketTransport
from keeper.chain.types import Log, LogFilter

log = structlog.get_logger()

_PING_EVERY = 1.0
_MOST_UNANSWERED = 5
_TIME_TO_RECONNECT = 3.0
_LATEST_PUSH = 2.0  # seconds after we have found a log ourselves
_DISTRUSTED_FOR = 600.0


class LogSubscriptions:
    """A pushed log only says that there is something to read. What it was is asked for as ever."""

    def __init__(self, heads: Heads) -> None:
        self._heads = heads
        self._filters: frozenset[LogFilter] = frozenset()
        self._listening: dict[SocketTransport, frozenset[LogFilter]] = {}
        self._lost_at = self._distrusted_until = 0.0
        self._first_block = 0  # whose logs should all have been pushed
        self._pushed: deque[str] = deque(maxlen=4096)
        self.blocks_pushed = 0

    def want(self, filters: Iterable[LogFilter]) -> None:
        self._filters = frozenset(filters)

    @property
    def is_reliable(self) -> bool:
        now = time.monotonic()
        is_covered = self._filters in self._listening.values() or now < self._lost_at + _TIME_TO_RECONNECT
        return is_covered and now >= self._distrusted_until

    def expect_pushed(self, found: Sequence[Log]) -> None:
        """Logs that were read. A subscription can die while its socket lives, and only this shows it."""
        new = [each for each in found if each.block_number >= self._first_block]
        if self._heads.is_quiet and (missed := next(filter(self._is_missed, new), None)):
            asyncio.get_running_loop().call_later(_LATEST_PUSH, self._judge, missed)

    def _is_missed(self, found: Log) -> bool:
        return any(each.matches(found) for each in self._filters) and found.block_hash not in self._pushed

    def _judge(self, found: Log) -> None:
        if self._is_missed(found) and found.block_number >= self._first_block:
            log.warning("a log was not pushed; following every block", block=found.block_number)
            self._distrusted_until = time.monotonic() + _DISTRUSTED_FOR
            for socket in self._listening:
                socket.drop()

    async def keep_listening(self, endpoint: Endpoint, socket: SocketTransport) -> None:
        socket.on_log = self._on_log
        while True:
            if (filters := self._filters) and not endpoint.resting:
                ids: list[Any] = []
                try:
                    await self._listen(endpoint, socket, filters, ids)
                except RpcError as error:
                    log.warning("no log subscription", endpoint=endpoint.name, cause=str(error))
                    await unsubscribe(endpoint, socket, ids)
                    await asyncio.sleep(RETRY_REFUSED_SUBSCRIPTION)
                except NodeError:
                    socket.drop()
            await asyncio.sleep(0.5)

    async def _listen(
        self, endpoint: Endpoint, socket: SocketTransport, filters: frozenset[LogFilter], ids: list[Any]
    ) -> None:
        connections = set()
        for wanted in fewest(filters):
            ids.append(await endpoint.request("eth_subscribe", "logs", wanted.query))
            connections.add(socket.connection)
        self._first_block = (await self._heads.poll()).number + 1  # and what came meanwhile is read now
        self._listening[socket], unanswered = filters, 0
        self._heads.standing_by.add(socket)
        try:
            while connections == {socket.connection} and socket.connection and filters == self._filters:
                asked_at = time.monotonic()
                await socket.ping()  # silence is now usual, so it no longer shows a socket that has died
                with suppress(TimeoutError):
                    await asyncio.wait_for(socket.wait_closed(), _PING_EVERY)
                unanswered = 0 if socket.heard_at >= asked_at else unanswered + 1
                if unanswered == _MOST_UNANSWERED:
                    raise NodeError("it answers no pings")
        finally:
            del self._listening[socket]
            self._heads.standing_by.discard(socket)
            self._lost_at = time.monotonic()
        if socket.connection in connections:
            await unsubscribe(endpoint, socket, ids)

    def _on_log(self, pushed: dict[str, Any]) -> None:
        try:
            found = Log.parse(pushed)
        except MALFORMED:
            self._heads.expect(0, None)
            return
        if pushed.get("removed"):
            self._heads.expect(0, None)
        elif found.block_hash not in self._pushed and any(each.matches(found) for each in self._filters):
            self._pushed.append(found.block_hash)
            self.blocks_pushed += 1
            self._heads.expect(found.block_number, found.block_hash)


def fewest(filters: Iterable[LogFilter]) -> list[LogFilter]:
    """Join those that constrain the same topics, since providers limit subscriptions. It may match more."""
    alike: defaultdict[tuple[bool, ...], list[LogFilter]] = defaultdict(list)
    for each in filters:
        if each.addresses:  # to a node, none means all
            alike[tuple(some is None for some in each.topics)].append(each)
    joined = []
    for group in alike.values():
        columns = zip(*(each.topics for each in group), strict=True)
        topics = [
            column[0] and tuple(sorted({t for some in column for t in some or ()})) for column in columns
        ]
        joined.append(
            LogFilter(tuple(sorted({at for each in group for at in each.addresses})), tuple(topics))
        )
    return joined
