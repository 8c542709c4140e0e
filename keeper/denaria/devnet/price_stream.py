"""A stand-in for Chainlink Data Streams on loopback, with the real paths and authentication."""

import asyncio
import hmac
import json
import secrets
import threading
import time
from collections.abc import Coroutine
from contextlib import suppress
from email.utils import formatdate
from typing import Any, Self

from aiohttp import web
from eth_abi.abi import encode

from keeper.denaria.reading.price_stream_api import signature

FEED_ID = bytes.fromhex("00037da06d56d083fe599397a4769a042d63aa73dc4ef57709d31e9971a5b439")  # BTC/USD
_BODY = ("bytes32", "uint32", "uint32", "uint192", "uint192", "uint32", "int192", "int192", "int192")
_ENVELOPE = ("bytes32[3]", "bytes", "bytes32[]", "bytes32[]", "bytes32")
_MAX_SKEW = 5


def encode_report(
    price: int, valid_from: int, feed_id: bytes = FEED_ID, expires_at: int | None = None
) -> bytes:
    """A v3 report with dummy signatures. `price` has 8 decimals, as the oracle's does."""
    expiry = valid_from + 86400 if expires_at is None else expires_at
    body = encode(_BODY, [feed_id, valid_from, valid_from, 0, 0, expiry, *[price * 10**10] * 3])
    filler = b"\x01" * 32
    return encode(_ENVELOPE, [[filler] * 3, body, [filler] * 2, [filler] * 2, filler])


class StreamServer:
    """Serves one feed from a thread of its own, so that synchronous code can drive it.

    Its switches may be set at any time.
    """

    def __init__(self, feed_id: bytes = FEED_ID) -> None:
        self.feed_id = feed_id
        self.api_key, self.api_secret = secrets.token_hex(16), secrets.token_hex(32)
        self.silent = False  # sockets stay open but are sent nothing
        self.refuse_sockets = False
        self.refuse_rest = False
        self.clock_skew = 0.0  # seconds by which this server's clock is ahead
        self.sockets: list[web.WebSocketResponse] = []
        self.written_at = 0.0  # by time.monotonic, just before the last message went to the sockets
        self._latest: bytes | None = None
        self._port = 0

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="streams", daemon=True)
        self._thread.start()
        self._wait_for(self._start())
        return self

    def __exit__(self, *_: object) -> None:
        self.refuse_sockets = True
        self.close_sockets()
        self._wait_for(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def settings(self, **overrides: Any) -> dict[str, Any]:
        """The `[denaria.streams]` table."""
        return {
            "api_key": self.api_key,
            "api_secret": self.api_secret,
            "rest_url": f"http://127.0.0.1:{self._port}",
            "ws_url": f"ws://127.0.0.1:{self._port}",
            **overrides,
        }

    def publish(self, price: int, valid_from: int) -> bytes:
        """Send a price with 8 decimals, and return its report."""
        report = encode_report(price, valid_from, self.feed_id)
        self.publish_raw(report)
        return report

    def publish_raw(self, report: bytes, *, as_text: bool = False) -> None:
        """Send any bytes in the place of a report."""
        fields = {"feedID": "0x" + self.feed_id.hex(), "fullReport": "0x" + report.hex()}
        self.publish_message(json.dumps({"report": fields}).encode(), as_text=as_text)

    def publish_message(self, message: bytes, *, as_text: bool = False) -> None:
        """Send any bytes in the place of the JSON. REST serves them until the next are published."""
        self._latest = message
        if not self.silent:
            self._wait_for(self._broadcast(message, web.WSMsgType.TEXT if as_text else web.WSMsgType.BINARY))

    def close_sockets(self) -> None:
        self._wait_for(self._close_sockets())

    def _wait_for(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result(timeout=30)

    async def _start(self) -> None:
        app = web.Application()
        app.add_routes([web.get("/api/v1/reports/latest", self._rest), web.get("/api/v1/ws", self._socket)])
        app.on_response_prepare.append(self._stamp)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self._port = self._runner.addresses[0][1]

    async def _broadcast(self, message: bytes, kind: web.WSMsgType) -> None:
        self.written_at = time.monotonic()
        for socket in list(self.sockets):
            with suppress(ConnectionError):
                await socket.send_frame(message, kind)

    async def _close_sockets(self) -> None:
        for socket in list(self.sockets):
            await socket.close()

    async def _stamp(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers["Date"] = formatdate(time.time() + self.clock_skew, usegmt=True)

    def _authenticate(self, request: web.Request, feed_parameter: str) -> None:
        try:
            key, stamp = request.headers["Authorization"], int(request.headers["X-Authorization-Timestamp"])
            given, feeds = request.headers["X-Authorization-Signature-SHA256"], request.query[feed_parameter]
        except (KeyError, ValueError):
            raise web.HTTPBadRequest from None
        expected = signature(request.raw_path, self.api_key, self.api_secret, stamp)
        signed = key == self.api_key and given.isascii() and hmac.compare_digest(given, expected)
        timely = abs(stamp / 1000 - time.time() - self.clock_skew) <= _MAX_SKEW
        if not (signed and timely and feeds.lower() == "0x" + self.feed_id.hex()):
            raise web.HTTPUnauthorized

    async def _rest(self, request: web.Request) -> web.Response:
        self._authenticate(request, "feedID")
        if self.refuse_rest or self._latest is None:
            raise web.HTTPServiceUnavailable
        return web.Response(body=self._latest, content_type="application/json")

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        self._authenticate(request, "feedIDs")
        if self.refuse_sockets:
            raise web.HTTPServiceUnavailable
        socket = web.WebSocketResponse(timeout=0.2)
        await socket.prepare(request)
        self.sockets.append(socket)
        try:
            async for _ in socket:  # reading is what answers pings and notices a close
                pass
        finally:
            self.sockets.remove(socket)
        return socket
