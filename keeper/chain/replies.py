"""Pair a node's replies with our requests, and refuse those that no sound node would give."""

from collections.abc import Callable
from typing import Any

from keeper.chain.errors import EndpointDown, RpcError, TooLarge
from keeper.chain.types import Head, Log, Receipt


def _quantity(result: Any) -> object:
    return int(result, 16)


def _data(result: Any) -> object:
    if not result.startswith("0x"):
        raise ValueError
    return bytes.fromhex(result[2:])


def _block(result: Any) -> object:
    return result is None or Head.parse(result)


def _receipt(result: Any) -> object:
    return result is None or result["blockHash"] is None or Receipt.parse(result)


def _logs(result: Any) -> object:
    return result == [] or Log.parse(result[0])


# Each raises if the result has the wrong shape.
_READERS: dict[str, Callable[[Any], object]] = {
    "eth_blockNumber": _quantity,
    "eth_estimateGas": _quantity,
    "eth_getBalance": _quantity,
    "eth_getTransactionCount": _quantity,
    "eth_maxPriorityFeePerGas": _quantity,
    "eth_call": _data,
    "eth_getCode": _data,
    "eth_sendRawTransaction": _data,
    "eth_getBlockByHash": _block,
    "eth_getBlockByNumber": _block,
    "eth_getTransactionReceipt": _receipt,
    "eth_getLogs": _logs,
}


def match(calls: list[dict[str, Any]], reply: Any) -> list[Any]:
    """Each call's result or RpcError. Raises what concerns the endpoint rather than one request."""
    items = [item for item in (reply if isinstance(reply, list) else [reply]) if isinstance(item, dict)]
    answers = {
        str(item.get("id")): RpcError(item["error"]) if item.get("error") else item["result"]
        for item in items
        if item.get("error") or "result" in item
    }
    errors = [answer for answer in answers.values() if isinstance(answer, RpcError)]
    if throttled := next((error for error in errors if error.throttled), None):
        raise EndpointDown("throttled", str(throttled))
    if len(calls) > 1 and (refusal := next((error for error in errors if error.batch_limit), None)):
        raise TooLarge(str(refusal))
    if any(str(call["id"]) not in answers for call in calls):
        raise EndpointDown("bad_reply", str(errors[0]) if errors else "its reply is not JSON-RPC")
    return [_checked(call["method"], answers[str(call["id"])]) for call in calls]


def _checked(method: str, answer: Any) -> Any:
    try:
        if method in _READERS and not isinstance(answer, RpcError):
            _READERS[method](answer)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise EndpointDown("bad_reply", f"its answer to {method} is malformed") from None
    return answer
