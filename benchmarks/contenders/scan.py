"""The protocol's own way to find liquidatable accounts: `batchCalcMR` over all of them, at each price."""

import asyncio
import json
import os
from pathlib import Path

import aiohttp
from orders import SETUP, answer, prices, request

PER_CALL = 2_000  # the most that the batcher takes; a public node's gas cap would allow about 700
_PRICE_WORD = slice(14 * 64, 15 * 64)  # of a report in hex


async def main() -> None:
    accounts = json.loads(await asyncio.to_thread(Path(SETUP["accounts"]).read_text))
    groups = [accounts[at : at + PER_CALL] for at in range(0, len(accounts), PER_CALL)]
    lists = [f"{len(group):064x}" + "".join(who[2:].zfill(64) for who in group) for group in groups]
    connector = aiohttp.TCPConnector(limit=1 + (os.cpu_count() or 1))  # the stream, and a call for each core
    async with aiohttp.ClientSession(connector=connector) as session:
        async for _, report in prices(session):
            price = int(report[_PRICE_WORD], 16) // 10**10
            head = f"{SETUP['selector']}{96:064x}{price:064x}{SETUP['engine'][2:]:0>64}"
            calls = [{"to": SETUP["batcher"], "data": head + each, "gas": hex(10**9)} for each in lists]
            replies = await asyncio.gather(*[request(session, "eth_call", call, "latest") for call in calls])
            answer([who for group, reply in zip(groups, replies, strict=True) for who in under(group, reply)])


def under(group: list[str], reply: str) -> list[str]:
    return [who for i, who in enumerate(group) if int(reply[130 + 64 * i : 194 + 64 * i], 16) <= SETUP["mmr"]]


if __name__ == "__main__":
    asyncio.run(main())
