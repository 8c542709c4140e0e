"""JSON-RPC over HTTP and WebSocket. No library error leaves here: their texts hold the URL."""

import asyncio
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol
from urllib.parse import urlsplit

import aiohttp
from pydantic import SecretStr
from pydantic_core import from_json, to_json

from keeper.chain.errors import EndpointDown, TooLarge

MAX_REPLY_BYTES = 16 * 2**20  # parsed, a reply takes four times its size in memory
_TOO_LARGE = f"the reply is larger than {MAX_REPLY_BYTES >> 20} MiB"
_NETWORK_ERRORS = aiohttp.ClientError, OSError  # a timeout is one too
_THIS_MACHINE = "localhost", "127.0.0.1", "::1"


class Transport(Protocol):
    async def exchange(self, payload: Any) -> Any:
        """Send a request or batch and return the parsed reply. Raises EndpointDown or TooLarge."""


def _without_url(error: Exception) -> EndpointDown:
    match error:
        case TimeoutError():
            return EndpointDown("timeout", "no answer in time")
        case aiohttp.ClientSSLError():
            return EndpointDown("unreachable", "the TLS handshake failed")
        case aiohttp.ClientConnectorDNSError():
            return EndpointDown("unreachable", "its host name does not resolve")
        case aiohttp.ClientResponseError():
            return EndpointDown("bad_reply", f"it answered HTTP {error.status}")
    number = getattr(error, "errno", None)
    return EndpointDown("unreachable", os.strerror(number).lower() if number else "the connection broke")


def _parse(body: bytes | bytearray | str) -> Any:
    try:
        return from_json(body, cache_strings="keys")
    except ValueError:
        return _parse_leniently(body)


def _parse_leniently(body: bytes | bytearray | str) -> Any:
    try:  # slower, but it also takes a byte order mark and broken text in an error's message
        return json.loads(body)
    except (ValueError, RecursionError):
        raise EndpointDown("bad_reply", "its reply is not whole JSON") from None


class HttpTransport:
    def __init__(self, session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> None:
        self._session, self._url, self._timeout = session, url, timeout

    async def exchange(self, payload: Any) -> Any:
        try:
            async with asyncio.timeout(self._timeout):
                url = self._url.get_secret_value()
                async with self._session.post(url, json=payload, allow_redirects=False) as response:
                    return await self._read(response)
        except _NETWORK_ERRORS as error:
            raise _without_url(error) from None

    async def _read(self, response: aiohttp.ClientResponse) -> Any:
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise TooLarge(_TOO_LARGE)
        if response.status == 200:
            return _parse(body)
        status = f"it answered HTTP {response.status}"
        if response.status == 429 and b"batch" not in body.lower():
            wait = response.headers.get("Retry-After", "")
            raise EndpointDown("throttled", status, float(wait) if wait.isdecimal() else None)
        if response.status == 413:
            raise TooLarge(status)
        # Providers send ordinary JSON-RPC answers, a revert or a limit for instance, under any status.
        if b'"error"' in body or b'"jsonrpc"' in body:
            with suppress(EndpointDown):
                return _parse(body)
        raise EndpointDown("bad_reply", status)


class SocketTransport:
    """Connects when first used, and again after the socket has closed."""

    def __init__(self, session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> None:
        self._session, self._url, self._timeout = session, url, timeout
        self._is_local = urlsplit(url.get_secret_value()).hostname in _THIS_MACHINE
        self._socket: aiohttp.ClientWebSocketResponse[Any] | None = None
        self._reader: asyncio.Task[None] | None = None
        self._connecting = asyncio.Lock()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self.on_notification: Callable[[Any], None] = lambda _: None
        self.on_log: Callable[[Any], None] = lambda _: None  # the notifications that are logs
        self.heard_at = 0.0

    async def exchange(self, payload: Any) -> Any:
        ids = [request["id"] for request in (payload if isinstance(payload, list) else [payload])]
        reply: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(self._timeout):
                socket = self._socket or await self._connect()
                self._waiting.update(dict.fromkeys(ids, reply))
                await socket.send_frame(to_json(payload), aiohttp.WSMsgType.TEXT)
                if self._is_local:  # the kernel wakes its reader on our core, as if we were to sleep now
                    os.sched_yield()
                return await reply
        except (EndpointDown, *_NETWORK_ERRORS) as error:
            self.drop()  # a socket that has gone silent never says so
            raise (error if isinstance(error, EndpointDown) else _without_url(error)) from None
        finally:
            reply.cancel()
            for request_id in ids:
                self._waiting.pop(request_id, None)

    @property
    def is_idle(self) -> bool:
        return self._socket is not None and not self._waiting

    @property
    def connection(self) -> object:
        """None while closed. Subscriptions last only as long as this stays the same."""
        return self._socket

    async def ping(self) -> None:
        """The answer moves `heard_at`. It is no JSON-RPC request, so providers do not bill it."""
        with suppress(*_NETWORK_ERRORS):
            if self._socket:
                await self._socket.ping()

    async def wait_closed(self) -> None:
        if self._reader:
            await asyncio.wait([self._reader])

    def drop(self) -> None:
        if self._reader and self._socket:
            self._socket = None
            self._reader.cancel()

    async def _connect(self) -> "aiohttp.ClientWebSocketResponse[Any]":
        async with self._connecting:
            if self._socket is None:
                await self.wait_closed()
                self._socket = await self._session.ws_connect(
                    self._url.get_secret_value(),
                    autoping=False,  # or pongs would be hidden from us
                    max_msg_size=MAX_REPLY_BYTES,
                    timeout=aiohttp.ClientWSTimeout(ws_close=0.2),
                )
                self._reader = asyncio.create_task(self._listen(self._socket))
            return self._socket

    async def _listen(self, socket: "aiohttp.ClientWebSocketResponse[Any]") -> None:
        ending: Exception = EndpointDown("unreachable", "the socket closed")
        try:
            async for frame in socket:
                self.heard_at = time.monotonic()
                if frame.type in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
                    self._deliver(_parse(frame.data))
                elif frame.type is aiohttp.WSMsgType.PING:
                    await socket.pong(frame.data)
                elif getattr(frame.data, "code", None) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
                    ending = TooLarge(_TOO_LARGE)
            if socket.close_code == aiohttp.WSCloseCode.MESSAGE_TOO_BIG and not isinstance(ending, TooLarge):
                ending = TooLarge("the request is larger than its socket takes")
        except EndpointDown as error:
            ending = error
        except _NETWORK_ERRORS as error:
            ending = _without_url(error)
        except (LookupError, TypeError, ValueError, AttributeError):
            ending = EndpointDown("bad_reply", "it sent a message that is not JSON-RPC")
        finally:
            self._socket = None
            for reply in set(self._waiting.values()):
                if not reply.done():
                    reply.set_exception(ending)
            await socket.close()

    def _deliver(self, message: Any) -> None:
        first = message[0] if isinstance(message, list) else message
        if first.get("method") == "eth_subscription":
            pushed = first["params"]["result"]
            (self.on_log if isinstance(pushed, dict) and "topics" in pushed else self.on_notification)(pushed)
            return
        # A refused batch is answered by one error with no id; the newest request is the best guess.
        request_id = int(first.get("id") or 0) or max(self._waiting, default=0)
        if (reply := self._waiting.get(request_id)) and not reply.done():
            reply.set_result(message)


def transport_for(session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> Transport:
    over_socket = url.get_secret_value().lower().startswith("ws")
    return (SocketTransport if over_socket else HttpTransport)(session, url, timeout)
