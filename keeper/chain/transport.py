"""JSON-RPC over HTTP and WebSocket. No library error leaves here: their texts hold the URL."""

import asyncio
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import aiohttp
from pydantic import SecretStr

from keeper.chain.errors import EndpointDown, TooLarge

MAX_REPLY_BYTES = 16 * 2**20  # parsed, a reply takes four times its size in memory
_TOO_LARGE = f"the reply is larger than {MAX_REPLY_BYTES >> 20} MiB"


class Transport(Protocol):
    async def exchange(self, payload: Any) -> Any:
        """Send a request or batch and return the parsed reply. Raises EndpointDown or TooLarge."""


@contextmanager
def _without_urls() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise EndpointDown("timeout", "no answer in time") from None
    except aiohttp.ClientSSLError:
        raise EndpointDown("unreachable", "the TLS handshake failed") from None
    except aiohttp.ClientConnectorDNSError:
        raise EndpointDown("unreachable", "its host name does not resolve") from None
    except aiohttp.ClientResponseError as error:
        raise EndpointDown("bad_reply", f"it answered HTTP {error.status}") from None
    except (aiohttp.ClientError, OSError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number).lower() if number else "the connection broke"
        raise EndpointDown("unreachable", cause) from None


def _parse(body: bytes | bytearray | str) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise EndpointDown("bad_reply", "its reply is not whole JSON") from None


class HttpTransport:
    def __init__(self, session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> None:
        self._session, self._url, self._timeout = session, url, timeout

    async def exchange(self, payload: Any) -> Any:
        with _without_urls():
            async with asyncio.timeout(self._timeout):
                url = self._url.get_secret_value()
                async with self._session.post(url, json=payload, allow_redirects=False) as response:
                    return await self._read(response)

    async def _read(self, response: aiohttp.ClientResponse) -> Any:
        if response.status == 429:
            wait = response.headers.get("Retry-After", "")
            raise EndpointDown("throttled", "it answered HTTP 429", float(wait) if wait.isdecimal() else None)
        if response.status == 413:
            raise TooLarge("it answered HTTP 413")
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise TooLarge(_TOO_LARGE)
        # Some providers send an ordinary JSON-RPC error, such as a range limit, with status 400.
        if response.status != 200 and not (response.status == 400 and b'"error"' in body):
            raise EndpointDown("bad_reply", f"it answered HTTP {response.status}")
        return _parse(body)


class SocketTransport:
    """Connects when first used, and again after the socket has closed."""

    def __init__(self, session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> None:
        self._session, self._url, self._timeout = session, url, timeout
        self._socket: aiohttp.ClientWebSocketResponse[Any] | None = None
        self._reader: asyncio.Task[None] | None = None
        self._connecting = asyncio.Lock()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self.on_notification: Callable[[Any], None] = lambda _: None

    async def exchange(self, payload: Any) -> Any:
        ids = [request["id"] for request in (payload if isinstance(payload, list) else [payload])]
        reply: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        try:
            with _without_urls():
                async with asyncio.timeout(self._timeout):
                    socket = await self._connect()
                    self._waiting.update(dict.fromkeys(ids, reply))
                    await socket.send_str(json.dumps(payload))
                    return await reply
        except EndpointDown:
            self.drop()  # a socket that has gone silent never says so
            raise
        finally:
            reply.cancel()
            for request_id in ids:
                self._waiting.pop(request_id, None)

    @property
    def is_idle(self) -> bool:
        return self._socket is not None and not self._waiting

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
                    max_msg_size=MAX_REPLY_BYTES,
                    timeout=aiohttp.ClientWSTimeout(ws_close=0.2),
                )
                self._reader = asyncio.create_task(self._listen(self._socket))
            return self._socket

    async def _listen(self, socket: "aiohttp.ClientWebSocketResponse[Any]") -> None:
        ending: Exception = EndpointDown("unreachable", "the socket closed")
        try:
            async for frame in socket:
                if frame.type in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
                    self._deliver(_parse(frame.data))
                elif getattr(frame.data, "code", None) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
                    ending = TooLarge(_TOO_LARGE)
        except EndpointDown as error:
            ending = error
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
            self.on_notification(first["params"]["result"])
            return
        # A refused batch is answered by one error with no id; the newest request is the best guess.
        request_id = first.get("id") or max(self._waiting, default=0)
        if (reply := self._waiting.get(request_id)) and not reply.done():
            reply.set_result(message)


def transport_for(session: aiohttp.ClientSession, url: SecretStr, timeout: float) -> Transport:
    over_socket = url.get_secret_value().lower().startswith("ws")
    return (SocketTransport if over_socket else HttpTransport)(session, url, timeout)
