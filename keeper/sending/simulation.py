"""Run calls from the keeper's address against the newest state, in one round trip."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from contracts_abi.codec import revert_reason
from keeper.actions import Gas
from keeper.chain.client import Chain
from keeper.chain.endpoint import Request, unwrap
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.multicall import to_reply
from keeper.chain.streak import Streak
from keeper.chain.types import Call, ReadError
from keeper.sending import l1_fee

_OLD_HEAD = 5  # seconds; past this, time-dependent code would see another clock than the real call
_LINEA = "linea_estimateGas"
_ASK_AGAIN_AFTER = 600.0


@dataclass(frozen=True, slots=True)
class Simulation:
    ok: bool
    data: bytes
    gas: Gas | None = None  # None if it failed, or if no estimate was asked for and the chain needs none

    @property
    def revert(self) -> str:
        """The revert string; empty on success and for a revert without data."""
        return "" if self.ok else revert_reason(self.data)


class Simulator:
    def __init__(self, chain: Chain, sender: str) -> None:
        self._chain, self._sender = chain, sender
        self._without_time: set[str] = set()  # methods for which the node takes no block override
        self._without_linea_until = 0.0
        self._failures = Streak("simulations keep failing")
        self.trouble = self._failures.trouble

    async def run(
        self,
        calls: Sequence[Call],
        *,
        at_time: int | None = None,
        estimate: bool = True,
        overrides: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> list[Simulation]:
        """Each call is run alone. Where gas includes an L1 fee it is always estimated: nothing else sees it.

        `overrides` is in JSON-RPC form. A node that lacks them raises RpcError.
        """
        if at_time is None and self._chain.heads.age > _OLD_HEAD:
            at_time = self._chain.now()
        try:
            simulations = await self._run(calls, at_time, estimate, overrides)
        except (NodeError, ReadError) as error:
            self._failures.add(str(error))
            raise
        self._failures.end()
        return simulations

    async def _run(
        self, calls: Sequence[Call], at_time: int | None, estimate: bool, overrides: Mapping[str, Any] | None
    ) -> list[Simulation]:
        profile, methods = self._chain.profile, ["eth_call"]
        if estimate or profile.l1_fee_in_gas:
            has_linea = profile.linea_fees and time.monotonic() >= self._without_linea_until
            methods.append(_LINEA if has_linea else "eth_estimateGas")
        requests = [self._request(method, call, overrides, at_time) for call in calls for method in methods]
        count, oracle = len(requests), profile.l1_fee_oracle
        requests += [l1_fee.request(oracle, call.data) for call in calls] if oracle else []
        # A frame is written sooner than an HTTP request, and that socket's node has our head.
        results = await self._chain.rpc.batch(requests, self._chain.heads.ready_sockets())
        if self._learn_what_is_lacking(requests, results):
            return await self._run(calls, at_time, estimate, overrides)
        found = [_simulation(*results[at : at + len(methods)]) for at in range(0, count, len(methods))]
        for at, fee in enumerate(results[count:]):
            if found[at].ok:
                found[at] = replace(found[at], gas=replace(found[at].gas or Gas(0), l1_fee=l1_fee.read(fee)))
        return found

    def _learn_what_is_lacking(self, requests: Sequence[Request], results: Sequence[Any]) -> bool:
        learnt = False
        for (method, params), result in zip(requests, results, strict=True):
            if len(params) == 4 and isinstance(result, RpcError) and result.invalid_params:
                self._without_time.add(method)
                learnt = True
            elif method == _LINEA and not _is_linea_answer(result):
                self._without_linea_until, learnt = time.monotonic() + _ASK_AGAIN_AFTER, True
        return learnt

    def _request(
        self, method: str, call: Call, overrides: Mapping[str, Any] | None, at_time: int | None
    ) -> Request:
        tx = {"from": self._sender, "to": call.to, "data": "0x" + call.data.hex()}
        if method == _LINEA:
            return method, (tx, overrides) if overrides else (tx,)
        if at_time is not None and method not in self._without_time:
            return method, (tx, "latest", overrides or {}, {"time": hex(at_time)})
        return method, (tx, "latest", overrides) if overrides else (tx, "latest")


def _simulation(result: Any, estimate: Any = None) -> Simulation:
    ok, data = to_reply(result)
    if not ok or estimate is None:
        return Simulation(ok, data)
    if isinstance(estimate, RpcError) and estimate.execution_failed:  # the state moved between the two
        return Simulation(False, estimate.revert_data or b"")
    return Simulation(True, data, _linea_gas(estimate) or Gas(int(unwrap(estimate), 16)))


def _linea_gas(estimate: Any) -> Gas | None:
    try:
        return Gas(int(estimate["gasLimit"], 16), int(estimate["priorityFeePerGas"], 16))
    except (LookupError, TypeError, ValueError):
        return None


def _is_linea_answer(result: Any) -> bool:
    return result.execution_failed if isinstance(result, RpcError) else _linea_gas(result) is not None
