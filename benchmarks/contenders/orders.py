"""What the rivals share: their orders from the harness, and the price stream.

The peer has an environment of its own, so this imports nothing from the keeper.
"""

import asyncio
import hashlib
import hmac
import json
import os
import sys
import time
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import aiohttp

SETUP: dict[str, Any] = json.loads(os.environ.get("BENCH_SETUP", "{}"))
ANSWER = "answer: "  # marks our lines among a framework's own

Link = aiohttp.ClientSession | aiohttp.ClientWebSocketResponse


class Order(NamedTuple):
    nonce: int
    data: str  # in hex: the executor's call for one account, with the report
    transport: str  # to the node: "http" or "ws"


def answer(value: object) -> None:
    print(ANSWER + json.dumps(value), flush=True)


async def prices(session: aiohttp.ClientSession) -> AsyncIterator[tuple[dict[str, Any], str]]:
    """Yield what we are told on stdin, with the next report in hex."""
    path = f"/api/v1/ws?feedIDs={SETUP['feed_id']}"
    async with session.ws_connect(SETUP["ws_url"] + path, headers=_credentials(path)) as socket:
        while line := await asyncio.to_thread(sys.stdin.readline):
            told = json.loads(line)
            answer("ready")
            yield told, json.loads((await socket.receive()).data)["report"]["fullReport"][2:]


async def orders(session: aiohttp.ClientSession) -> AsyncIterator[Order]:
    """Be told an account, wait for the next report, and yield the call that liquidates it."""
    async for told, report in prices(session):
        yield Order(told["nonce"], f"{told['call']}{len(report) // 2:064x}{report}", told["transport"])


async def request(link: Link, method: str, *params: Any) -> Any:
    body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    if isinstance(link, aiohttp.ClientSession):
        async with link.post(SETUP["rpc"], json=body) as response:
            reply = await response.json()
    else:
        await link.send_json(body)
        reply = await link.receive_json()
    if "error" in reply:
        raise RuntimeError(f"{method}: {reply['error']}")
    return reply["result"]


def _credentials(path: str) -> dict[str, str]:
    key, now = SETUP["api_key"], str(int(time.time() * 1000))
    signed = " ".join(["GET", path, hashlib.sha256().hexdigest(), key, now])
    return {
        "Authorization": key,
        "X-Authorization-Timestamp": now,
        "X-Authorization-Signature-SHA256": hmac.digest(
            SETUP["api_secret"].encode(), signed.encode(), "sha256"
        ).hex(),
    }
