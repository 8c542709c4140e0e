"""One node: requests to it, and whether it is fit to use.

unverified --right chain id--> up --failure, throttling, lag--> set aside --its time is over--> unverified
"""

import itertools
import time
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import structlog

from keeper.chain.batches import Batcher
from keeper.chain.errors import EndpointDown, RpcError, TooLarge
from keeper.chain.errors import unwrap as unwrap
from keeper.chain.forms import Dialect
from keeper.chain.missing import completed
from keeper.chain.pace import wait_for_turn
from keeper.chain.refusals import Refusals
from keeper.chain.replies import match
from keeper.chain.transport import Transport
from keeper.chain.types import Request as Request
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

_LONGEST_REST = 30.0
_TROUBLE_REMEMBERED = 3600.0
VERIFY_EVERY = 60.0  # behind one URL, a provider can swap the node without a failure
_ids = itertools.count(1)


class Endpoint:
    def __init__(self, name: str, transport: Transport, chain_id: int | None, metrics: Metrics) -> None:
        """With no `chain_id`, it is not asked for one."""
        self.name, self.transport = name, transport
        self._chain_id, self._counter = chain_id, cache(partial(metrics.rpc_requests.labels, name))
        self._is_verified, self._id_checked_at = False, time.monotonic()
        self._failures = 0
        self._resting_until = self._doubted_until = 0.0
        self.batcher, self.refusals = Batcher(self._exchange), Refusals()
        self.dialect = Dialect(self.batcher.send)
        self.fault: EndpointDown | None = None
        self.lagging = False
        self.trailing = False  # since the last check, it lacked a block that another had

    @property
    def up(self) -> bool:
        return self.fault is None and not self.lagging

    @property
    def resting(self) -> bool:
        return time.monotonic() < self._resting_until

    @property
    def is_dependable(self) -> bool:
        """It keeps up, and has not lately failed or made us split a batch."""
        is_doubted = self.batcher.has_split or time.monotonic() < self._doubted_until
        return self.up and not self.trailing and not is_doubted

    @property
    def problem(self) -> str | None:
        return str(self.fault) if self.fault else "it is behind the others" if self.lagging else None

    async def request(self, method: str, *params: Any) -> Any:
        return unwrap((await self.batch([(method, params)]))[0])

    async def batch(self, requests: Sequence[Request], verify: bool = False) -> list[Any]:
        """Each request's result or RpcError. Raises EndpointDown or TooLarge."""
        await wait_for_turn()
        if self.fault and self.fault.outcome == "throttled" and self.resting:
            raise self.fault.with_traceback(None)  # asking again would only prolong it
        try:
            if self._chain_id is not None and (verify or not self._is_verified):
                await self._verify()
                await wait_for_turn()
            results = await self.dialect.ask(requests)
            for at, request in enumerate(requests):
                results[at] = await completed(request, results[at], self.dialect.ask)
        except EndpointDown as fault:
            self.set_aside(fault)
            raise
        if self.fault:
            log.info("endpoint recovered", endpoint=self.name)
        self.fault, self._failures, self._resting_until = None, 0, 0.0
        return results

    async def height(self) -> int:
        """The health check's question. Now and then it asks for the chain id too, while others carry on."""
        if is_due := time.monotonic() - self._id_checked_at > VERIFY_EVERY - 1:
            self._id_checked_at = time.monotonic()
        (answer,) = await self.batch([("eth_blockNumber", ())], verify=is_due)
        return int(unwrap(answer), 16)

    async def _verify(self) -> None:
        (answer,) = await self.dialect.ask([("eth_chainId", ())])
        try:
            found = int(answer, 16)
        except (TypeError, ValueError):
            cause = answer if isinstance(answer, RpcError) else "it is not an Ethereum node"
            raise EndpointDown("bad_reply", str(cause)) from None
        if found != self._chain_id:
            raise EndpointDown("wrong_chain", f"it serves chain {found}, but chain.id is {self._chain_id}")
        self._is_verified = True

    def set_aside(self, fault: EndpointDown) -> None:
        if not self.fault:
            log.warning("endpoint set aside", endpoint=self.name, cause=str(fault))
        if not self.resting:  # requests that fail together count once
            self._failures += 1
        rest = fault.retry_after or 0.25 * 2 ** min(self._failures, 10)
        self.fault, self._resting_until = fault, time.monotonic() + min(rest, _LONGEST_REST)
        self._is_verified = False  # it may come back as another node
        self._doubted_until = time.monotonic() + _TROUBLE_REMEMBERED

    async def _exchange(self, requests: Sequence[Request]) -> list[Any]:
        calls = [{"jsonrpc": "2.0", "id": next(_ids), "method": m, "params": list(p)} for m, p in requests]
        try:
            results = match(calls, await self.transport.exchange(calls if len(calls) > 1 else calls[0]))
        except (EndpointDown, TooLarge) as error:
            for method, _ in requests:
                self._counter(method, getattr(error, "outcome", "too_large")).inc()
            raise
        for (method, _), result in zip(requests, results, strict=True):
            self._counter(method, "error" if isinstance(result, RpcError) else "ok").inc()
        return results
