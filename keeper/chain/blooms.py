"""Logs without `eth_getLogs`, whose index can be wrong: blooms tell which blocks' receipts to read."""

from collections.abc import AsyncIterator
from typing import Any

from eth_hash.auto import keccak

from keeper.chain.endpoint import unwrap
from keeper.chain.errors import BlockUnknown
from keeper.chain.rpc import Rpc
from keeper.chain.types import Log, LogFilter

_AT_A_TIME = 50


async def logs_from_receipts(
    rpc: Rpc, wanted: LogFilter, first: int, last: int
) -> AsyncIterator[tuple[int, list[Log]]]:
    """Yield (block, logs) for each block that may have some. It costs a request for every block."""
    for start in range(first, last + 1, _AT_A_TIME):
        numbers = range(start, min(start + _AT_A_TIME, last + 1))
        blocks = await rpc.batch([("eth_getBlockByNumber", (hex(at), False)) for at in numbers])
        for number, block in zip(numbers, map(unwrap, blocks), strict=True):
            if block["transactions"] and may_hold(block.get("logsBloom"), wanted):
                logs = [Log.parse(log) for receipt in await _receipts(rpc, block) for log in receipt["logs"]]
                yield number, list(filter(wanted.matches, logs))


def may_hold(bloom: str | None, wanted: LogFilter) -> bool:
    """A bloom that is missing, or left empty as on some chains, rules nothing out."""
    bits = int(bloom, 16) if bloom and bloom != "0x" else 0
    choices = [[bytes.fromhex(each[2:]) for each in wanted.addresses], *filter(None, wanted.topics)]
    return not bits or all(any(_is_in(bits, item) for item in items) for items in choices)


def _is_in(bits: int, item: bytes) -> bool:
    digest = keccak(item)
    return all(bits >> int.from_bytes(digest[at : at + 2]) % 2048 & 1 for at in (0, 2, 4))


async def _receipts(rpc: Rpc, block: dict[str, Any]) -> list[Any]:
    hashes = block["transactions"]
    (receipts,) = await rpc.batch([("eth_getBlockReceipts", (block["number"],))])
    if not isinstance(receipts, list) or len(receipts) < len(hashes):  # not every node has the method
        receipts = list(map(unwrap, await rpc.batch([("eth_getTransactionReceipt", (tx,)) for tx in hashes])))
    if None in receipts:
        raise BlockUnknown(f"the node lacks a receipt of block {int(block['number'], 16)}")
    return list(receipts)
