"""What is learnt of a pool over time, and kept across restarts: the reference reserve and the volatility."""

import json
from collections.abc import Mapping

import structlog

from keeper.chain.errors import RpcError
from keeper.chain.types import ReadError
from keeper.derion.model.pool import Snapshot
from keeper.derion.reading.history import past_prices
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import Reference
from keeper.derion.strategy.volatility import SAMPLE, WEEK, VolatilityGate
from keeper.market import Context

log = structlog.get_logger()

_REFERENCE, _VOLATILITY = "derion/reference/1", "derion/volatility/1"
_WORTH_SAVING = 0.005  # of the reference


class Lookout:
    def __init__(self, name: str, pool: Pool, policy: Policy, ctx: Context) -> None:
        self._name, self._pool, self._policy, self._ctx = name, pool, policy, ctx
        self.reference, self.gate = Reference(), VolatilityGate(pool.terms, policy.max_volatility)
        self._saved_reference, self._gate_changed = 0, False

    def see(self, snapshot: Snapshot, priced: bool) -> None:
        policy = self._policy
        self.reference = self.reference.seeing(
            snapshot.state.reserve, snapshot.time, policy.rate, policy.max_step
        )
        if priced:
            self._gate_changed |= self.gate.see(snapshot)

    def interrupt(self) -> None:
        """R was not seen to stay high."""
        self.reference = Reference(self.reference.reserve)

    async def learn_history(self, reading: Reading) -> None:
        twap = reading.snapshot.twap
        if self._policy.max_volatility is None or not twap:
            return
        try:
            self.gate.seed(
                await past_prices(self._ctx.chain, self._pool.oracle, reading.head, twap, WEEK, SAMPLE)
            )
        except (RpcError, ReadError) as error:
            log.warning("the oracle's history could not be read", market=self._name, detail=str(error))

    async def save(self) -> None:
        reserve, values = self.reference.reserve, {}
        if abs(reserve - self._saved_reference) > _WORTH_SAVING * reserve:
            values[_REFERENCE] = str(reserve).encode()
        if self._gate_changed:
            values[_VOLATILITY], self._gate_changed = json.dumps(self.gate.dump()).encode(), False
        if values and await self._ctx.checkpoints.save(self._name, values) and _REFERENCE in values:
            self._saved_reference = reserve

    def restore(self, stored: Mapping[str, bytes]) -> None:
        if _REFERENCE in stored:
            self._saved_reference = int(stored[_REFERENCE])
            self.reference = Reference(
                min(self._saved_reference, self.reference.reserve or self._saved_reference)
            )
        if _VOLATILITY in stored:
            self.gate.restore(json.loads(stored[_VOLATILITY]))
