"""For `keeper doctor`: find out what one endpoint can do, by asking it. Nothing is sent."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError, unwrap
from keeper.chain.heads import unsubscribe
from keeper.chain.transport import SocketTransport
from keeper.chain.types import Head, LogFilter, Pinned

_NOWHERE = "0x" + "ec" * 20  # it has no code, and no logs
_CALL = {"to": _NOWHERE, "data": "0x"}
_NO_LOGS = LogFilter((_NOWHERE,)).query
_RETURNS_THE_TIME = {_NOWHERE: {"code": "0x4260005260206000f3"}}
_BATCH = 20
_LOG_SPANS = 1_000_000, 100_000, 10_000, 5_000, 2_000, 1_000, 500, 100, 10
_CALL_BYTES = 250_000, 99_000, 30_000, 10_000


class Abilities(NamedTuple):
    has: list[str]
    lacks: list[str]  # the keeper does without these
    needs: dict[str, str]  # methods that some endpoint must serve, each with this one's failure


async def probe(endpoint: Endpoint, head: Head, has_linea_fees: bool) -> Abilities:
    ask, found = endpoint.request, Abilities([], [], {})
    needed: dict[str, tuple[Any, ...]] = {
        "eth_call": (_CALL, head.pin),
        "eth_estimateGas": (_CALL, "latest"),
        "eth_getLogs": (Pinned(head, **_NO_LOGS),),
        "eth_getCode": (_NOWHERE, "latest"),
        "eth_getBalance": (_NOWHERE, "latest"),
        "eth_getTransactionCount": (_NOWHERE, "latest"),
        "eth_getTransactionReceipt": ("0x" + "ec" * 32,),
    }
    for method, params in needed.items():
        try:
            await ask(method, *params)
        except NodeError as error:
            found.needs[method] = str(error)

    def logs(first: int, last: int) -> Awaitable[Any]:
        return ask("eth_getLogs", _NO_LOGS | {"fromBlock": hex(first), "toBlock": hex(last)})

    if await _works(_batch(endpoint)):
        limit = endpoint.batcher.limit
        found.has.append(f"batches of {min(limit, _BATCH)}{'+' * (limit >= _BATCH)}")
    spans = tuple(dict.fromkeys(min(span, head.number + 1) for span in _LOG_SPANS))
    if span := await _largest(spans, lambda span: logs(head.number + 1 - span, head.number)):
        found.has.append(f"logs of {span} blocks at once")
    if size := await _largest(
        _CALL_BYTES, lambda n: ask("eth_call", _CALL | {"data": "0x" + "00" * n}, "latest")
    ):
        found.has.append(f"calls of {size} bytes")

    optional: dict[str, Callable[[], Awaitable[Any]]] = {
        "the oldest logs": lambda: logs(min(1, head.number), min(1, head.number)),
        "state overrides": lambda: _time_seen(endpoint, None),
        "block overrides": lambda: _time_seen(endpoint, head.timestamp + 3600),
        "eth_maxPriorityFeePerGas": lambda: ask("eth_maxPriorityFeePerGas"),
        "eth_feeHistory": lambda: ask("eth_feeHistory", "0x1", "latest", [50]),
    }
    if has_linea_fees:
        optional["linea_estimateGas"] = lambda: ask("linea_estimateGas", _CALL | {"from": _NOWHERE})
    if isinstance(socket := endpoint.transport, SocketTransport):
        optional["head subscriptions"] = lambda: _subscribe(endpoint, socket, "newHeads")
        optional["log subscriptions"] = lambda: _subscribe(endpoint, socket, "logs", _NO_LOGS)
    for name, attempt in optional.items():
        (found.has if await _works(attempt()) else found.lacks).append(name)
    found.has.extend(f"only {form.name}" for form in endpoint.dialect.needed)
    return found


async def _works(attempt: Awaitable[Any]) -> bool:
    try:
        await attempt
    except NodeError:
        return False
    return True


async def _largest(sizes: tuple[int, ...], attempt: Callable[[int], Awaitable[Any]]) -> str | None:
    """With a plus if no limit was met."""
    for size in sizes:
        if await _works(attempt(size)):
            return f"{size:,}{'+' * (size == sizes[0])}"
    return None


async def _batch(endpoint: Endpoint) -> None:
    for result in await endpoint.batch([("eth_chainId", ())] * _BATCH):
        unwrap(result)


async def _time_seen(endpoint: Endpoint, moment: int | None) -> None:
    """Some nodes take an override and ignore it."""
    later = [{"time": hex(moment)}] if moment else []
    seen = await endpoint.request("eth_call", _CALL, "latest", _RETURNS_THE_TIME, *later)
    if seen == "0x" or moment not in (None, int(seen, 16)):
        raise NodeError("it is ignored")


async def _subscribe(endpoint: Endpoint, socket: SocketTransport, *params: Any) -> None:
    await unsubscribe(endpoint, socket, [await endpoint.request("eth_subscribe", *params)])
