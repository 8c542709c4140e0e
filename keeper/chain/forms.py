"""Plainer ways to ask the same thing, for a node that lacks a method or an argument's form."""

import time
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from keeper.chain.errors import RpcError
from keeper.chain.shapes import Logs
from keeper.chain.types import Ask, Pinned, Request

_REMEMBERED = 3600.0  # providers upgrade their nodes, and one refusal may have been chance


class Form(NamedTuple):
    name: str
    rewrite: Callable[[str, Sequence[Any]], list[Request]]  # empty if it does not apply
    restore: Callable[[Request, list[Any]], Any]  # one result, from those of the rewritten requests
    method: str | None = None  # the only one that it rewrites
    words: str | None = None  # if given, it is tried only after an error that has them


def _pin_of(params: Sequence[Any]) -> Pinned | None:
    return next((param for param in params if isinstance(param, Pinned)), None)


def _state_by_number(method: str, params: Sequence[Any]) -> list[Request]:
    if method == "eth_getLogs" or (pin := _pin_of(params)) is None:
        return []
    at = hex(pin.number)
    return [(method, [at if each is pin else each for each in params]), ("eth_getBlockByNumber", (at, False))]


def _logs_by_number(method: str, params: Sequence[Any]) -> list[Request]:
    if method != "eth_getLogs" or (pin := _pin_of(params)) is None:
        return []
    at, query = hex(pin.number), {key: value for key, value in pin.items() if key != "blockHash"}
    # The block first: a node that lacks it would answer with no logs.
    return [("eth_getBlockByNumber", (at, False)), (method, (query | {"fromBlock": at, "toBlock": at},))]


def _if_same_block(request: Request, results: list[Any]) -> Any:
    result, block = results[::-1] if request[0] == "eth_getLogs" else results
    if isinstance(block, RpcError):
        return block
    pin = _pin_of(request[1])
    is_same = block and pin and block["hash"] == pin["blockHash"]
    return result if is_same else RpcError("header for hash not found")


def _logs_by_address(method: str, params: Sequence[Any]) -> list[Request]:
    if method != "eth_getLogs" or isinstance(params[0].get("address", ""), str):
        return []
    return [(method, (params[0] | {"address": each},)) for each in params[0]["address"]]


def _joined(_: Request, results: list[Any]) -> Any:
    if error := next((each for each in results if isinstance(each, RpcError)), None):
        return error
    logs = Logs(log for each in results for log in each)
    logs.parsed = sorted((log for each in results for log in each.parsed), key=lambda log: log.place)
    return logs


def _bare_estimate(method: str, params: Sequence[Any]) -> list[Request]:
    return [(method, params[:1])] if method == "eth_estimateGas" and [*params[1:]] == ["latest"] else []


def _stand_in(wanted: str, other: Request, convert: Callable[[Any], str]) -> Form:
    def restore(_: Request, results: list[Any]) -> Any:
        try:
            return convert(results[0])
        except (TypeError, ValueError):
            return RpcError.lacking(other[0], f"what {wanted} would give")

    return Form(f"{other[0]} for {wanted}", lambda method, _: [other] * (method == wanted), restore, wanted)


FORMS = (
    Form("state by block number", _state_by_number, _if_same_block),
    Form("logs by block number", _logs_by_number, _if_same_block, "eth_getLogs"),
    Form("logs of one address at a time", _logs_by_address, _joined, "eth_getLogs", words="address"),
    Form("estimates without a block", _bare_estimate, lambda _, results: results[0], "eth_estimateGas"),
    _stand_in("eth_chainId", ("net_version", ()), lambda version: hex(int(str(version), 0))),
    _stand_in("eth_blockNumber", ("eth_getBlockByNumber", ("latest", False)), lambda block: block["number"]),
)


class Dialect:
    """The forms that one endpoint needs. Each is adopted when it works where the usual one did not."""

    def __init__(self, send: Ask) -> None:
        self._send = send
        self._needed_until: dict[Form, float] = {}
        self._unproven = set(FORMS)  # the usual form of these has not worked yet

    @property
    def needed(self) -> list[Form]:
        return [form for form, until in self._needed_until.items() if until > time.monotonic()]

    async def ask(self, requests: Sequence[Request]) -> list[Any]:
        needed = self.needed
        results = await self._in_forms(requests, needed)
        methods = {None, *[method for method, _ in requests]}
        for form in FORMS:
            if form.method not in methods:
                continue
            if form in needed or (form not in self._unproven and not any(map(_is_refusal, results))):
                continue
            concerned = [at for at, request in enumerate(requests) if form.rewrite(*request)]
            if any(not _is_refusal(results[at]) for at in concerned):
                self._unproven.discard(form)
            if refused := [at for at in concerned if self._may_help(form, results[at])]:
                again = await self._in_forms([requests[at] for at in refused], [*needed, form])
                for at, result in zip(refused, again, strict=True):
                    if not _is_refusal(result):
                        results[at], self._needed_until[form] = result, time.monotonic() + _REMEMBERED
                    elif result.block_unknown and results[at].invalid_params:
                        results[at] = result
                needed = self.needed
        return results

    def _may_help(self, form: Form, result: Any) -> bool:
        if not _is_refusal(result):
            return False
        if form.words:
            return form.words in result.message.lower()
        return form in self._unproven or result.invalid_params or result.unsupported

    async def _in_forms(self, requests: Sequence[Request], forms: list[Form]) -> list[Any]:
        if not forms:
            return await self._send(requests)
        form, *others = sorted(forms, key=FORMS.index)
        groups = [form.rewrite(*request) for request in requests]
        sent = [each for request, group in zip(requests, groups, strict=True) for each in group or [request]]
        results = iter(await self._in_forms(sent, others))
        return [
            form.restore(request, [*islice(results, len(group))]) if group else next(results)
            for request, group in zip(requests, groups, strict=True)
        ]


def _is_refusal(result: Any) -> bool:
    return isinstance(result, RpcError) and not result.execution_failed
