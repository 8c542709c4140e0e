"""Bring each kind of result into one shape, and refuse those that no sound node would give."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from contracts_abi.common import AGGREGATE3, MULTICALL3
from keeper.chain.errors import EndpointDown, RpcError
from keeper.chain.types import Head, Log

Json = dict[str, Any]

MALFORMED = (LookupError, TypeError, ValueError, AttributeError)
_QUANTITY, _HASH = re.compile("0x[0-9a-fA-F]+"), re.compile("0x[0-9a-fA-F]{64}")
_AGGREGATE3 = "0x" + AGGREGATE3.selector.hex()
_LEAST_GAS = 21_000


class Logs(list[Json]):
    """A node's logs. Checking them is most of parsing them, so that is kept."""

    parsed: list[Log]


def in_shape(method: str, params: Sequence[Any], answer: Any) -> Any:
    """The result, or an RpcError that names a field which it lacks. Raises EndpointDown for nonsense."""
    if method not in _READERS or isinstance(answer, RpcError):
        return answer
    try:
        return _READERS[method](answer, params)
    except KeyError as missing:
        return RpcError.lacking(method, missing.args[0])
    except MALFORMED:
        raise EndpointDown("bad_reply", f"its answer to {method} is malformed") from None


def read_head(block: Any) -> Head:
    """Raises one of MALFORMED."""
    return Head.parse(_block(block, ["latest"]))


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _quantity(value: Any, _: object = None) -> str:
    """Some nodes give JSON numbers. Bare digits in a string could be in either base, and are refused."""
    if isinstance(value, int) and value >= 0:
        return hex(value)
    _require(_QUANTITY.fullmatch(value))
    return str(value)


def _hash(value: Any) -> str:
    _require(_HASH.fullmatch(value))
    return str(value).lower()


def _fields(item: Any, **readers: Callable[[Any], Any]) -> Json:
    """Without its nulls, so that a missing value is a KeyError, whichever way it is missing."""
    present = {name: value for name, value in item.items() if value is not None}
    return present | {name: read(present[name]) for name, read in readers.items() if name in present}


def _data(result: Any, _: object = None) -> str:
    _require(result.startswith("0x"))
    bytes.fromhex(result[2:])
    return str(result)


def _call(result: Any, params: Sequence[Any]) -> str:
    """Only of Multicall3 do we know what it must return: as many replies as calls, the last one whole."""
    _data(result)
    sent = params[0].get("data", "")
    may_be_absent = result == "0x" and len(params) > 2  # only the batch reader has checked that it exists
    if params[0].get("to") == MULTICALL3 and sent.startswith(_AGGREGATE3) and not may_be_absent:

        def word(at: int) -> int:
            return int(result[2 + 2 * at : 66 + 2 * at], 16)

        _require((count := word(32)) == int(sent[74:138], 16))
        if count:
            last = 64 + word(32 + 32 * count)
            length_at = last + word(last + 32)
            _require(2 + 2 * (length_at + 32 + word(length_at)) <= len(result))
    return str(result)


def _gas(result: Any, _: object = None) -> str:
    _require(int(gas := _quantity(result), 16) >= _LEAST_GAS)
    return gas


def _block(result: Any, params: Sequence[Any]) -> Any:
    if result is None or params[0] == "pending":
        return result
    numbers = dict.fromkeys(("number", "timestamp", "baseFeePerGas"), _quantity)
    block = _fields(result, hash=_hash, parentHash=_hash, **numbers)
    head = Head.parse(block)
    if params[0].startswith("0x"):
        _require(int(params[0], 16) in (head.number, int(head.hash, 16)))
    return block


def _logs(result: Any, params: Sequence[Any]) -> Logs:
    _require(isinstance(result, list))
    query, logs = params[0], Logs()
    known = {"blockHash": query["blockHash"]} if "blockHash" in query else {}
    numbers = dict.fromkeys(("blockNumber", "transactionIndex", "logIndex"), _quantity)
    for at, item in enumerate(result):
        if not item.get("removed"):
            logs.append({"logIndex": hex(at)} | known | _fields(item, blockHash=_hash, **numbers))
    logs.parsed = list(map(Log.parse, logs))
    _require(all(len(log.address) == 42 and all(len(t) == 32 for t in log.topics) for log in logs.parsed))
    if "blockHash" in query and any(log.block_hash != query["blockHash"] for log in logs.parsed):
        raise KeyError("the block asked for")  # it ignores that argument
    if all(query.get(end, "").startswith("0x") for end in ("fromBlock", "toBlock")):
        first, last = int(query["fromBlock"], 16), int(query["toBlock"], 16)
        _require(all(first <= log.block_number <= last for log in logs.parsed))
    return logs


def _receipt(result: Any, _: object = None) -> Any:
    """The sender makes a whole one of whatever it has."""
    _require(result is None or isinstance(result, dict))
    return result


_READERS: dict[str, Callable[[Any, Sequence[Any]], Any]] = {
    "eth_blockNumber": _quantity,
    "eth_chainId": _quantity,
    "eth_gasPrice": _quantity,
    "eth_getBalance": _quantity,
    "eth_getTransactionCount": _quantity,
    "eth_maxPriorityFeePerGas": _quantity,
    "eth_estimateGas": _gas,
    "eth_call": _call,
    "eth_getCode": _data,
    "eth_sendRawTransaction": _data,
    "eth_getBlockByHash": _block,
    "eth_getBlockByNumber": _block,
    "eth_getTransactionReceipt": _receipt,
    "eth_getLogs": _logs,
}
