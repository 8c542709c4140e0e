"""A loopback proxy that stands for the distance to a node, and notes when each request reaches it.

It relays bytes, HTTP and WebSocket alike: work of its own would pad every contender and flatter the ratios.
"""

import asyncio
import re
import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self
from urllib.parse import urlsplit

SEND = "eth_sendRawTransaction"
_METHOD = re.compile(rb'"method": ?"(\w+)"')


class Request(NamedTuple):
    at: float  # by time.monotonic
    method: str
    is_watched: bool  # it, or its batch, holds the text that is watched for


class DelayProxy:
    def __init__(self, node_url: str) -> None:
        self.round_trip = 0.0  # seconds; may be changed at any time
        self.requests: list[Request] = []  # each member of a batch counts
        self.pushes: list[float] = []  # when the node pushed a subscription's message
        self.sent = threading.Event()  # set by a raw transaction that holds the watched text
        self._watched = b""
        self._node = urlsplit(node_url)

    def __enter__(self) -> Self:
        # Unlike epoll, select does not round a wait up to whole milliseconds.
        self._loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
        self._server = self._loop.run_until_complete(asyncio.start_server(self._connect, "127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self.ws_url = self.url.replace("http", "ws")
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._server.close()
        if relays := asyncio.all_tasks(self._loop):  # they end once their clients have gone
            self._loop.run_until_complete(asyncio.wait(relays, timeout=5))
        self._loop.close()

    def watch_for(self, text: bytes) -> None:
        """Also forgets the requests so far."""
        self._watched, self.requests = text, []
        self.sent.clear()

    def since(self, moment: float) -> list[Request]:
        return [request for request in self.requests if request.at >= moment]

    async def _connect(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        from_node, to_node = await asyncio.open_connection(self._node.hostname, self._node.port)
        requests = RequestReader(self._note)
        await asyncio.gather(
            self._relay(from_client, to_node, requests.feed),
            self._relay(from_node, to_client, self._note_pushes),
        )

    async def _relay(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, watch: Callable[[bytes], None]
    ) -> None:
        due = 0.0
        with suppress(ConnectionError):
            while data := await source.read(2**20):
                due = max(time.monotonic() + self.round_trip / 2, due + 1e-6)  # never out of order
                self._loop.call_at(due, _write, sink, data)
                watch(data)
        await asyncio.sleep(due - time.monotonic())
        sink.close()

    def _note_pushes(self, data: bytes) -> None:
        self.pushes += [time.monotonic()] * data.count(b'"eth_subscription"')

    def _note(self, at: float, body: bytes) -> None:
        is_watched = self._watched in body
        for method in map(bytes.decode, _METHOD.findall(body)):
            self.requests.append(Request(at, method, is_watched))
            if method == SEND and is_watched:
                self.sent.set()


def _write(sink: asyncio.StreamWriter, data: bytes) -> None:
    if not sink.is_closing():
        sink.write(data)


class RequestReader:
    """Finds the JSON-RPC bodies in what a client writes to one connection."""

    def __init__(self, found: Callable[[float, bytes], None]) -> None:
        self._found, self._buffer, self._is_socket = found, b"", False

    def feed(self, data: bytes) -> None:
        at = time.monotonic()
        self._buffer += data
        while (body := self._take_frame() if self._is_socket else self._take_http()) is not None:
            self._found(at, body)

    def _take_http(self) -> bytes | None:
        headers, complete, _ = self._buffer.partition(b"\r\n\r\n")
        if not complete:
            return None
        self._is_socket = b"upgrade: websocket" in headers.lower()
        length = re.search(rb"content-length: (\d+)", headers.lower())
        return self._take(len(headers) + 4, int(length[1]) if length else 0)

    def _take_frame(self) -> bytes | None:
        if len(self._buffer) < 2:
            return None
        length = self._buffer[1] & 0x7F
        mask_at = {126: 4, 127: 10}.get(length, 2)
        length = int.from_bytes(self._buffer[2:mask_at]) or length
        mask = self._buffer[mask_at : mask_at + 4]
        if (masked := self._take(mask_at + 4, length)) is None:
            return None
        return (int.from_bytes(masked) ^ int.from_bytes((mask * (length // 4 + 1))[:length])).to_bytes(length)

    def _take(self, start: int, length: int) -> bytes | None:
        if len(self._buffer) < start + length:
            return None
        body, self._buffer = self._buffer[start : start + length], self._buffer[start + length :]
        return body
