"""Run calls from the keeper's address against the newest state, in one round trip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from contracts_abi.codec import revert_reason
from keeper.actions import Gas
from keeper.chain.client import Chain
from keeper.chain.endpoint import Request, unwrap
from keeper.chain.errors import RpcError
from keeper.chain.multicall import to_reply
from keeper.chain.types import Call

_OLD_HEAD = 5  # seconds; past this, time-dependent code would see another clock than the real call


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
        methods = ["eth_call"]
        if estimate or self._chain.profile.l1_fee_in_gas:
            methods.append("linea_estimateGas" if self._chain.profile.linea_fees else "eth_estimateGas")
        requests = [self._request(method, call, overrides, at_time) for call in calls for method in methods]
        # A frame is written sooner than an HTTP request, and that socket's node has our head.
        results = await self._chain.rpc.batch(requests, self._chain.heads.ready_sockets())
        if refused := {
            method
            for (method, params), result in zip(requests, results, strict=True)
            if len(params) == 4 and isinstance(result, RpcError) and result.invalid_params
        }:
            self._without_time |= refused
            return await self.run(calls, at_time=at_time, estimate=estimate, overrides=overrides)
        return [_simulation(*results[at : at + len(methods)]) for at in range(0, len(results), len(methods))]

    def _request(
        self, method: str, call: Call, overrides: Mapping[str, Any] | None, at_time: int | None
    ) -> Request:
        tx = {"from": self._sender, "to": call.to, "data": "0x" + call.data.hex()}
        if method == "linea_estimateGas":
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
    if isinstance(unwrap(estimate), dict):
        return Simulation(
            True, data, Gas(int(estimate["gasLimit"], 16), int(estimate["priorityFeePerGas"], 16))
        )
    return Simulation(True, data, Gas(int(estimate, 16)))
