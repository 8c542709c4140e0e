"""Make a whole receipt of what a node gave. What it left out is fetched or worked out, never taken as 0."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from keeper.actions import Action
from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown, NodeError
from keeper.chain.multicall import to_reply
from keeper.chain.types import Receipt
from keeper.errors import KeeperError
from keeper.sending import l1_fee
from keeper.store.records import Attempt

_QUANTITIES = "blockNumber", "status", "gasUsed", "cumulativeGasUsed", "effectiveGasPrice", "l1Fee"
_PLACE = {"blockHash", "blockNumber"}
_POLYGON_FEE_LOGGER = "0x" + "1010".rjust(40, "0")  # it logs the fee of a transaction that failed, too
_MALFORMED = LookupError, TypeError, ValueError, AttributeError


class IncompleteReceipt(KeeperError):
    pass


async def whole_receipt(
    chain: Chain, sender: str, action: Action, attempt: Attempt, answer: dict[str, Any]
) -> Receipt | None:
    """None if it is not in a block yet. A sound answer needs no request."""
    fields = _sound_fields(answer)
    if str(answer.get("transactionHash") or attempt.hash).lower() != attempt.hash:
        return None
    if "blockHash" not in fields and "blockNumber" not in fields:
        return None
    try:
        return await _Mender(chain, sender, action, attempt, fields).receipt()
    except BlockUnknown:
        return None  # a promise of a block to come, or a fork that has lost


def _sound_fields(answer: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in _QUANTITIES:
        with suppress(*_MALFORMED):
            fields[name] = _number(answer[name])
    with suppress(*_MALFORMED):
        if int(answer["blockHash"], 16):
            fields["blockHash"] = answer["blockHash"].lower()
    with suppress(*_MALFORMED):
        # An empty list is no proof while the receipt's own bloom says that there are logs.
        if answer["logs"] or not int(answer.get("logsBloom") or "0x0", 16):
            fields["logs"] = [_sound_log(each) for each in answer["logs"]]
    # Nothing that is mined is free, so a zero only stands in for a value that the node lacks.
    return {name: value for name, value in fields.items() if value or name in ("status", "logs", "l1Fee")}


def _number(value: Any) -> int:
    return int(value) if isinstance(value, int) else int(value, 16 if value.startswith("0x") else 10)


def _sound_log(log: dict[str, Any]) -> dict[str, Any]:
    for text in (log["address"], log["data"], *log["topics"]):
        bytes.fromhex(text[2:])
    return {name: log[name] for name in ("address", "data", "topics")}


class _Mender:
    def __init__(
        self, chain: Chain, sender: str, action: Action, attempt: Attempt, fields: dict[str, Any]
    ) -> None:
        self._chain, self._sender, self._action, self._attempt = chain, sender, action, attempt
        self._fields = fields
        self._found_block: dict[str, Any] | None = None

    async def receipt(self) -> Receipt:
        # In this order, since the later ones build on the earlier.
        ways: dict[str, Callable[[], Awaitable[Any]]] = {
            "blockHash": self._block_hash,
            "blockNumber": self._block_number,
            "effectiveGasPrice": self._gas_price,
            "gasUsed": self._gas_used,
            "logs": self._logs,
            "status": self._status,
        }
        if self._chain.profile.l1_fee_oracle:
            ways["l1Fee"] = self._l1_fee
        if ways.keys() - self._fields.keys():
            await self._ask_the_others()
        for name, way in ways.items():
            if name not in self._fields:
                self._fields[name] = await self._work_out(name, way)
        return Receipt.parse(self._as_a_sound_node_gives_it())

    async def _work_out(self, name: str, way: Callable[[], Awaitable[Any]]) -> Any:
        try:
            return await way()
        except BlockUnknown:
            raise
        except (KeeperError, *_MALFORMED) as error:
            cause = f": {error}" if isinstance(error, KeeperError) else ""
            raise IncompleteReceipt(f"its receipt lacks {name}, which cannot be worked out{cause}") from None

    def _as_a_sound_node_gives_it(self) -> dict[str, Any]:
        whole = {
            name: hex(value) if isinstance(value, int) else value for name, value in self._fields.items()
        }
        whole["transactionHash"] = self._attempt.hash
        place = {name: whole[name] for name in ("blockHash", "blockNumber", "transactionHash")}
        return whole | {"logs": [log | place | {"logIndex": hex(at)} for at, log in enumerate(whole["logs"])]}

    async def _ask_the_others(self) -> None:
        endpoints = self._chain.rpc.healthy()
        for endpoint in endpoints if len(endpoints) > 1 else ():
            with suppress(NodeError, *_MALFORMED):
                theirs = _sound_fields(
                    await endpoint.request("eth_getTransactionReceipt", self._attempt.hash)
                )
                if all(theirs.get(name) == self._fields[name] for name in self._fields.keys() & _PLACE):
                    self._fields = theirs | self._fields

    async def _block(self) -> dict[str, Any]:
        if self._found_block is None:
            if "blockHash" in self._fields:
                block = await self._chain.rpc.request("eth_getBlockByHash", self._fields["blockHash"], False)
            else:
                number = hex(self._fields["blockNumber"])
                block = await self._chain.rpc.request("eth_getBlockByNumber", number, False)
                if self._attempt.hash not in block["transactions"]:
                    raise BlockUnknown("that block does not hold it")
            self._found_block = block
        return self._found_block

    async def _block_hash(self) -> Any:
        return (await self._block())["hash"]

    async def _block_number(self) -> int:
        return _number((await self._block())["number"])

    async def _gas_price(self) -> int:
        base_fee = _number((await self._block())["baseFeePerGas"])
        return min(base_fee + self._attempt.tip, self._attempt.max_fee)

    async def _gas_used(self) -> int:
        block = await self._block()
        hashes = block["transactions"]
        at = hashes.index(self._attempt.hash)
        so_far = _number(block["gasUsed"]) if at == len(hashes) - 1 else self._fields["cumulativeGasUsed"]
        if at == 0:
            return so_far
        before = await self._chain.rpc.request("eth_getTransactionReceipt", hashes[at - 1])
        return so_far - _number(before["cumulativeGasUsed"])

    async def _logs(self) -> list[dict[str, Any]]:
        if self._attempt.cancels or self._fields.get("status") == 0:
            return []
        found = await self._chain.rpc.request("eth_getLogs", {"blockHash": self._fields["blockHash"]})
        if not found and int((await self._block())["logsBloom"], 16):
            raise NodeError("eth_getLogs gives none of its block's logs")
        return [_sound_log(log) for log in found if log["transactionHash"] == self._attempt.hash]

    async def _status(self) -> int:
        """A revert leaves no logs. With none, run it again: exactly so, if it was its block's first."""
        if self._attempt.cancels or any(
            log["address"] != _POLYGON_FEE_LOGGER for log in self._fields["logs"]
        ):
            return 1
        block = await self._block()
        if block["transactions"][0] != self._attempt.hash:
            return 0  # whichever it was, it moved nothing and cost its gas
        call = {"from": self._sender, "to": self._action.to, "data": "0x" + self._action.data.hex()}
        params = call | {"gas": hex(self._attempt.gas_limit)}, hex(self._fields["blockNumber"] - 1)
        return int(to_reply((await self._chain.rpc.batch([("eth_call", params)]))[0]).ok)

    async def _l1_fee(self) -> int:
        data = b"" if self._attempt.cancels else self._action.data
        return await l1_fee.fetch(self._chain, data, hex(self._fields["blockNumber"]))
