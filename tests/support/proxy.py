"""A loopback proxy between the daemon and anvil, over HTTP and WebSocket, that misbehaves on demand.

A rule is `async (call, forward) -> result`. It may answer itself, raise `Refusal`, or await `forward(call)`.
The newest rule sees a call first. `tests/support/node_rules.py` has the common ones.
"""

import asyncio
import json
import threading
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import NamedTuple

import aiohttp
from aiohttp import web


class Call(NamedTuple):
    method: str
    params: list


class Refusal(Exception):
    """A JSON-RPC error."""

    def __init__(self, message, code=-32000, data=None):
        super().__init__(message)
        self.error = {"code": code, "message": message} | ({} if data is None else {"data": data})


@cache
def _loop():
    """One for all proxies, so that several endpoints can share a rule such as the pool."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="proxies", daemon=True).start()
    return loop


class FaultProxy:
    def __init__(self, node_url, *rules):
        self.node_url, self.rules = node_url, list(rules)
        self.calls = []  # all that arrived
        self.mangle = None  # `(reply's bytes) -> web.Response`, for every HTTP request
        self.intercept = None  # `(request or batch) -> web.Response`, or None to let it through
        self.announces = True  # whether sockets hear of what they subscribed to
        self.rewrite_push = lambda result: result  # None keeps it back
        self.subscriptions = self.pushed = 0
        self._sockets, self._waiting = set(), set()

    def __enter__(self):
        self.run(self._open())
        return self

    def __exit__(self, *_):
        self.run(self._close())

    def run(self, coroutine):
        """Run something on the proxies' loop, and wait for it."""
        return asyncio.run_coroutine_threadsafe(coroutine, _loop()).result(120)

    @contextmanager
    def applying(self, rule):
        self.rules.append(rule)
        try:
            yield rule
        finally:
            self.rules.remove(rule)

    def count(self, method):
        return sum(call.method == method for call in list(self.calls))

    def close_sockets(self):
        """Cleanly, as a load balancer does."""
        for socket in list(self._sockets):
            self.run(socket.close())

    async def ask_node(self, call):
        request = {"jsonrpc": "2.0", "id": 1, "method": call.method, "params": call.params}
        async with self._session.post(self.node_url, json=request) as response:
            reply = await response.json()
        if "error" in reply:
            raise Refusal(**reply["error"])
        return reply["result"]

    async def _open(self):
        self._session = aiohttp.ClientSession()
        app = web.Application(client_max_size=2**26)
        app.router.add_post("/{key:.*}", self._serve_http)
        app.router.add_get("/{key:.*}", self._serve_socket)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        self.ws_url = "ws" + self.url.removeprefix("http")

    async def _close(self):
        await self._runner.cleanup()
        for task in self._waiting:
            task.cancel()
        await self._session.close()

    async def _answer(self, payload, last_rule):
        if isinstance(payload, list):
            return [await self._answer(request, last_rule) for request in payload]
        self.calls.append(call := Call(payload["method"], payload["params"]))
        forward = last_rule
        for rule in list(self.rules):
            forward = partial(rule, forward=forward)
        self._waiting.add(task := asyncio.current_task())
        try:
            outcome = {"result": await forward(call)}
        except Refusal as refusal:
            outcome = {"error": refusal.error}
        finally:
            self._waiting.discard(task)
        return {"jsonrpc": "2.0", "id": payload["id"], **outcome}

    async def _serve_http(self, request):
        try:
            payload = await request.json()
        except ConnectionError:  # the daemon was killed as it wrote
            return web.Response()
        if self.intercept and (response := self.intercept(payload)) is not None:
            return response
        body = json.dumps(await self._answer(payload, self.ask_node)).encode()
        mangle = self.mangle
        return mangle(body) if mangle else web.Response(body=body)

    async def _serve_socket(self, request):
        socket = web.WebSocketResponse(timeout=1)
        await socket.prepare(request)
        self._sockets.add(socket)
        tasks, relays = set(), {}

        def spawn(work):
            tasks.add(task := asyncio.create_task(work))
            task.add_done_callback(tasks.discard)
            return task

        async def ask(call):
            if call.method == "eth_unsubscribe":
                return call.params[0] in relays and relays.pop(call.params[0]).cancel()
            if call.method != "eth_subscribe":
                return await self.ask_node(call)
            upstream = await self._session.ws_connect(self.node_url)
            await upstream.send_json(
                {"jsonrpc": "2.0", "id": 1, "method": call.method, "params": call.params}
            )
            subscription = (await upstream.receive_json())["result"]
            relays[subscription] = spawn(self._relay(upstream, socket))
            self.subscriptions += 1
            return subscription

        async def respond(payload):
            with suppress(ConnectionError):
                await socket.send_json(await self._answer(payload, ask))

        try:
            async for frame in socket:
                if frame.type is aiohttp.WSMsgType.TEXT:
                    spawn(respond(json.loads(frame.data)))
        finally:
            self._sockets.discard(socket)
            for task in tasks:
                task.cancel()
        return socket

    async def _relay(self, upstream, socket):
        async with upstream:
            async for frame in upstream:
                message = json.loads(frame.data)
                message["params"]["result"] = result = self.rewrite_push(message["params"]["result"])
                if self.announces and result is not None:
                    self.pushed += 1
                    with suppress(ConnectionError):
                        await socket.send_json(message)
