"""Many calls at one block: through Multicall3 where it exists, else as a JSON-RPC batch."""

from collections.abc import Sequence
from typing import Any

from contracts_abi.codec import address_word
from contracts_abi.common import AGGREGATE3, MULTICALL3
from keeper.chain.errors import NodeError, RpcError, TooLarge
from keeper.chain.limit import LearntLimit, smaller_try
from keeper.chain.rpc import Rpc
from keeper.chain.types import Call, Head, Reply

MOST_CALLS = 1000
_MOST_REMEMBERED = 4096
_SILENT_FAILURE = Reply(False, b"")
_ALLOW_FAILURE_AND_OFFSET = (1).to_bytes(32) + (96).to_bytes(32)


def encode_calls(calls: Sequence[Call]) -> bytes:
    """`aggregate3` calldata, laid out by hand: the general encoder takes ten times as long."""
    offsets, bodies, at = [], [], 32 * len(calls)
    for to, data in calls:
        body = address_word(to) + _ALLOW_FAILURE_AND_OFFSET + len(data).to_bytes(32) + data
        body += bytes(-len(data) % 32)
        offsets.append(at.to_bytes(32))
        bodies.append(body)
        at += len(body)
    return b"".join([AGGREGATE3.selector, (32).to_bytes(32), len(calls).to_bytes(32), *offsets, *bodies])


def decode_replies(data: bytes, count: int) -> list[Reply]:
    word = int.from_bytes
    if word(data[32:64]) != count:
        raise NodeError("Multicall3 gave a malformed reply")
    replies = []
    for pointer in range(64, 64 + 32 * count, 32):
        item = 64 + word(data[pointer : pointer + 32])
        start = item + word(data[item + 32 : item + 64]) + 32
        end = start + word(data[start - 32 : start])
        if end > len(data):
            raise NodeError("Multicall3 gave a cut-off reply")
        replies.append(Reply(data[item + 31] == 1, data[start:end]))
    return replies


def to_reply(result: Any) -> Reply:
    """An eth_call's result. A revert or halt is a reply; any other error is raised."""
    if not isinstance(result, RpcError):
        return Reply(True, bytes.fromhex(result[2:]))
    if not result.execution_failed:
        raise result
    return Reply(False, result.revert_data or b"")


class BatchReader:
    def __init__(self, rpc: Rpc, has_multicall: bool) -> None:
        self._rpc, self._has_multicall = rpc, has_multicall
        self._size = LearntLimit(MOST_CALLS)
        self._fail_alone: set[Call] = set()

    async def read(self, calls: Sequence[Call], head: Head) -> list[Reply]:
        distinct = list(dict.fromkeys(calls))  # pools that share a token or an oracle ask the same things
        replies = dict(zip(distinct, await self._in_parts(distinct, head), strict=True))
        return [replies[call] for call in calls]

    async def _in_parts(self, calls: Sequence[Call], head: Head) -> list[Reply]:
        replies: list[Reply] = []
        size, failed_at = self._size.value, None
        while part := calls[len(replies) : len(replies) + size]:
            try:
                together = self._has_multicall and len(part) > 1
                replies += await (self._aggregated if together else self._one_by_one)(part, head)
            except NodeError as error:
                size, failed_at = smaller_try(error, len(part), isinstance(error, TooLarge)), len(part)
                continue
            self._size.worked(size, failed_at)
            size, failed_at = self._size.value, None
        return replies

    async def _aggregated(self, calls: Sequence[Call], head: Head) -> list[Reply]:
        call = {"to": MULTICALL3, "data": "0x" + encode_calls(calls).hex()}
        try:
            reply = await self._rpc.request("eth_call", call, head.pin)
        except RpcError as error:
            # Inner calls are allowed to fail, so a failure of the whole also means that gas ran out.
            if error.call_limit or error.execution_failed:
                raise TooLarge(str(error)) from None
            raise
        replies = decode_replies(bytes.fromhex(reply[2:]), len(calls))
        if _SILENT_FAILURE in replies:
            await self._rule_out_gas(calls, replies, head)
        return replies

    async def _rule_out_gas(self, calls: Sequence[Call], replies: Sequence[Reply], head: Head) -> None:
        """A call that the node's gas cap cut short looks like a revert without data, so it is tried alone."""
        silent = [call for call, reply in zip(calls, replies, strict=True) if reply == _SILENT_FAILURE]
        if new := [call for call in silent if call not in self._fail_alone]:
            if any(reply != _SILENT_FAILURE for reply in await self._one_by_one(new, head)):
                raise TooLarge("the calls ran out of gas together")
            if len(self._fail_alone) > _MOST_REMEMBERED:
                self._fail_alone.clear()
            self._fail_alone.update(new)

    async def _one_by_one(self, calls: Sequence[Call], head: Head) -> list[Reply]:
        pin = head.pin
        requests = [("eth_call", ({"to": to, "data": "0x" + data.hex()}, pin)) for to, data in calls]
        return [to_reply(result) for result in await self._rpc.batch(requests)]
