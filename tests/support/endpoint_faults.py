"""Every way that we know for an endpoint to lack, refuse or garble something, by name."""

from collections.abc import Callable
from typing import NamedTuple

from aiohttp import web

from tests.support.node_rules import (
    ESTIMATE,
    RECEIPT,
    SEND,
    answering,
    capping_call_gas,
    is_simulation,
    refusing,
)
from tests.support.proxy import Call, Refusal

BLOCK, LOGS = "eth_getBlockByNumber", "eth_getLogs"


class Fault(NamedTuple):
    install: Callable  # given the proxy
    cause: str | None = None  # with no spare the keeper may be unready, with these words; None: it must cope


def rule(*rules, cause=None):
    return Fault(lambda proxy: proxy.rules.extend(rules), cause)


def changing(method, change):
    """The result, or each item of a list, goes through `change`."""
    return answering(
        method, lambda got: [*map(change, got)] if isinstance(got, list) else got and change(got)
    )


def dropping(method, field):
    return changing(method, lambda item: {name: value for name, value in item.items() if name != field})


def as_numbers(item):
    counts = "number", "timestamp", "baseFeePerGas", "blockNumber", "logIndex", "gasUsed", "status"
    return item | {name: int(item[name], 16) for name in counts if name in item}


def indexing_logs_within_transactions():
    def renumber(logs):
        hashes = [log["transactionHash"] for log in logs]
        return [log | {"logIndex": hex(hashes[:at].count(hashes[at]))} for at, log in enumerate(logs)]

    return answering(LOGS, renumber)


REVERT_SHAPES = {
    "Nethermind's": lambda data: Refusal("VM execution error.", -32015, f"Reverted {data}"),
    "Besu's": lambda data: Refusal("Execution reverted", -32000, data),
    "Hardhat's": lambda data: Refusal(
        "Error: Transaction reverted", -32603, {"txHash": "0x" + "ab" * 32, "data": data}
    ),
    "a gateway's": lambda data: Refusal(
        "Internal error",
        -32603,
        {"originalError": {"code": 3, "message": "execution reverted", "data": data}},
    ),
    "words only": lambda data: Refusal(f"execution reverted: {data}"),
}


def reverting_as(shape):
    async def reshape(call, forward):
        try:
            return await forward(call)
        except Refusal as refusal:
            if "revert" not in str(refusal):
                raise
            raise REVERT_SHAPES[shape](refusal.error.get("data", "0x")) from None

    return reshape


def capping_batches(most, refuse):
    """`refuse` makes the response to a larger batch."""

    def install(proxy):
        proxy.intercept = lambda sent: refuse(sent) if isinstance(sent, list) and len(sent) > most else None

    return Fault(install)


def error(message, code=-32600, request_id=None):
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": message}}


def free_tier(batch):
    words = "Batch of more than 3 requests are not allowed on free tier"
    return web.json_response([error(words, 31, each["id"]) for each in batch], status=500)


def capping_call_data(most, words):
    return refusing("eth_call", words, when=lambda call: len(call.params[0]["data"]) // 2 > most)


def is_pinned(call):
    return any(isinstance(param, dict) and "blockHash" in param for param in call.params)


async def ignoring_block_hash(call, forward):
    if call.method == LOGS and "blockHash" in call.params[0]:
        call = Call(LOGS, [{"address": call.params[0]["address"], "fromBlock": "0x0"}])
    return await forward(call)


async def emptying_multicalls(call, forward):
    is_multicall = call.method == "eth_call" and call.params[0]["data"].startswith("0x82ad56cb")
    return "0x" if is_multicall else await forward(call)


def changing_simulations(change):
    async def rewrite(call, forward):
        result = await forward(call)
        return change(result) if call.method == "eth_call" and is_simulation(call) else result

    return rewrite


def errors_as_http_500(proxy):
    proxy.mangle = lambda body: web.Response(body=body, status=500 if b'"error"' in body else 200)


def pushing(change):
    return Fault(lambda proxy: setattr(proxy, "rewrite_push", change))


_NEEDED = BLOCK, LOGS, "eth_call", ESTIMATE, SEND, RECEIPT, "eth_getTransactionCount"
_DISPENSABLE = (
    *("eth_blockNumber", "eth_chainId", "eth_getBlockByHash", "eth_getTransactionByHash", "eth_subscribe"),
    *("eth_maxPriorityFeePerGas", "eth_feeHistory", "eth_gasPrice", "eth_getBalance", "eth_getCode"),
)
_OPTIONAL_FIELDS = {
    BLOCK: ("baseFeePerGas", "logsBloom", "transactions"),
    LOGS: ("logIndex", "transactionIndex", "transactionHash", "removed"),
    RECEIPT: ("effectiveGasPrice", "status", "gasUsed", "logs", "blockHash", "transactionHash"),
}
_NEEDED_FIELDS = {BLOCK: ("hash", "parentHash", "timestamp"), LOGS: ("topics", "data", "blockNumber")}
_NO_METHOD = "the method does not exist/is not available"
_BAD_ARGUMENT = "invalid argument 1: json: cannot unmarshal object into Go value of type string"

FAULTS = {
    **{f"no {m}": rule(refusing(m, _NO_METHOD, -32601), cause=m) for m in _NEEDED},
    **{f"no {m}": rule(refusing(m, _NO_METHOD, -32601)) for m in _DISPENSABLE},
    **{
        f"{m} over its limit": rule(refusing(m, "limit exceeded", -32005), cause="limit exceeded")
        for m in _NEEDED
    },
    **{f"{m} gives nonsense": rule(answering(m, lambda _: "nonsense"), cause=m) for m in _NEEDED},
    **{f"{m} gives null": rule(answering(m, lambda _: None), cause=m) for m in (LOGS, "eth_call", ESTIMATE)},
    **{f"{m} lacks {f}": rule(dropping(m, f)) for m, fields in _OPTIONAL_FIELDS.items() for f in fields},
    **{
        f"{m} lacks {f}": rule(dropping(m, f), cause=f)
        for m, fields in _NEEDED_FIELDS.items()
        for f in fields
    },
    **{f"{m} in JSON numbers": rule(changing(m, as_numbers)) for m in (BLOCK, LOGS, RECEIPT)},
    **{f"reverts in {shape} shape": rule(reverting_as(shape)) for shape in REVERT_SHAPES},
    "receipts never come": rule(answering(RECEIPT, lambda _: None), cause="receipt"),
    "estimates of zero": rule(answering(ESTIMATE, lambda _: "0x0"), cause=ESTIMATE),
    "empty multicalls": rule(emptying_multicalls, cause="eth_call"),
    "empty simulations": rule(changing_simulations(lambda _: "0x"), cause="btc"),
    "simulations cut off": rule(changing_simulations(lambda result: result[:-2]), cause="btc"),
    "logs twice and backwards": rule(answering(LOGS, lambda logs: logs[::-1] * 2)),
    "no state by hash": rule(refusing("eth_call", _BAD_ARGUMENT, -32602, when=is_pinned)),
    "no logs by hash": rule(refusing(LOGS, "fromBlock is required", when=is_pinned)),
    "logs by hash ignored": rule(ignoring_block_hash),
    "one address to a log query": rule(
        refusing(LOGS, "too many addresses", when=lambda call: not isinstance(call.params[0]["address"], str))
    ),
    "no block for estimates": rule(
        refusing(ESTIMATE, "too many arguments, want at most 1", -32602, when=lambda call: call.params[1:])
    ),
    "no block overrides": rule(refusing(None, "too many arguments", when=lambda call: len(call.params) > 3)),
    "no simulations": rule(refusing(None, "internal error", when=is_simulation), cause="internal error"),
    "a low gas cap": rule(capping_call_gas(150_000), cause="gas"),
    "call data capped": rule(capping_call_data(2000, "request rejected")),
    "errors as HTTP 500": Fault(errors_as_http_500),
    "batches of 3": capping_batches(3, free_tier),
    "no batches": capping_batches(0, lambda _: web.json_response(error("invalid request"))),
    "no batches, in HTML": capping_batches(0, lambda _: web.Response(status=403, text="<html>Forbidden")),
    "no batches, item by item": capping_batches(
        0, lambda batch: web.json_response([error("upgrade your plan", -32000, each["id"]) for each in batch])
    ),
    "heads lack baseFeePerGas": pushing(lambda head: head | {"baseFeePerGas": None}),
    "heads lack hash": pushing(lambda head: head | {"hash": None}),
}
