"""The checks between any market's plan and the sender."""

import time
from dataclasses import replace

from keeper.actions import USD, Action, Gas, Hold, Kind, Reason
from keeper.chain.sequencer import Sequencer
from keeper.chain.types import Call
from keeper.config.settings import LimitSettings
from keeper.config.types import to_base_units
from keeper.market import Context
from keeper.sending.sender import Sender
from keeper.store.journal import Journal
from keeper.store.records import Outcome, Transaction

_LONGEST_BACKOFF = 300.0
_OUT_OF_GAS_FACTOR = 4


class Setbacks:
    """What reverted transactions teach: wait longer each time, and allow more gas if it ran out."""

    def __init__(self) -> None:
        self._reverts: dict[tuple[str, str], tuple[int, float]] = {}  # to (count, resting until)
        self._gas_needed: dict[tuple[str, Kind], int] = {}

    def learn(self, tx: Transaction) -> None:
        if not (mined := tx.inclusion):
            return
        action, now = tx.action, time.monotonic()
        kind, locks = (action.market, action.kind), [(action.market, lock) for lock in action.locks]
        self._reverts = {k: v for k, v in self._reverts.items() if now < v[1] + 2 * _LONGEST_BACKOFF}
        if mined.outcome is Outcome.CONFIRMED:
            for lock in locks:
                self._reverts.pop(lock, None)
            if kind in self._gas_needed:
                self._gas_needed[kind] = mined.gas_used
        elif mined.outcome is Outcome.REVERTED:
            for lock in locks:
                count = self._reverts.get(lock, (0, 0))[0]
                self._reverts[lock] = count + 1, now + min(2**count - 1, _LONGEST_BACKOFF)
            # An inner call that runs out leaves its callers a 64th each, so "all" is a little less.
            limit = next(attempt.gas_limit for attempt in tx.attempts if attempt.hash == mined.tx_hash)
            if mined.gas_used >= 0.9 * limit:
                self._gas_needed[kind] = _OUT_OF_GAS_FACTOR * limit

    def resting(self, action: Action) -> bool:
        now = time.monotonic()
        return any(now < self._reverts.get((action.market, lock), (0, 0))[1] for lock in action.locks)

    def corrected(self, action: Action, gas: Gas) -> Gas:
        needed = self._gas_needed.get((action.market, action.kind), 0)
        return gas if needed <= gas.units else replace(gas, units=needed)


class Dispatcher:
    def __init__(
        self, ctx: Context, sender: Sender, journal: Journal, sequencer: Sequencer, limits: LimitSettings
    ) -> None:
        self._ctx, self._sender, self._journal, self._sequencer = ctx, sender, journal, sequencer
        self._gas_per_day = None if limits.gas_per_day is None else to_base_units(limits.gas_per_day, 18)
        self.setbacks = Setbacks()

    async def submit(self, action: Action, block: int, term: int | None) -> Transaction | Hold | None:
        """Send an action that was planned at `block` in the journal's `term`, or say why not."""
        gas = await self.vet(action)
        if isinstance(gas, Hold):
            return gas
        if term != self._journal.term:
            return Hold(action.market, Reason.STANDBY, "the lead changed while this was being planned")
        return await self._sender.send(action, gas, block)

    async def vet(self, action: Action) -> Gas | Hold:
        """The gas that the action needs, if nothing speaks against it."""
        if hold := self._standing_hold(action) or self._sender.obstacle(action):
            return hold
        gas = action.gas
        if action.lacks:
            return gas or Gas(0)  # only a dry run gets here, and a simulation would fail for that lack alone
        if gas is None:
            (simulation,) = await self._ctx.simulator.run([Call(action.to, action.data)])
            if (gas := simulation.gas) is None:
                cause = simulation.revert or "no reason given"
                return Hold(action.market, Reason.SIMULATION_REVERTED, f"{action.summary}: {cause}")
        gas = self.setbacks.corrected(action, gas)
        return self._cost_hold(action, gas) or gas

    def _standing_hold(self, action: Action) -> Hold | None:
        if self._journal.paused and not action.reduces_risk:
            return Hold(action.market, Reason.PAUSED, "`keeper resume` ends the pause")
        # Just after an outage pool prices are stale, but a liquidation brings its own.
        may_go = action.reduces_risk or (action.urgent and not self._sequencer.down)
        if self._sequencer.trouble and not may_go:
            return Hold(action.market, Reason.SEQUENCER_DOWN, self._sequencer.trouble)
        if self.setbacks.resting(action):
            return Hold(action.market, Reason.BACKING_OFF, f"{action.kind} keeps reverting on the chain")
        return None

    def _cost_hold(self, action: Action, gas: Gas) -> Hold | None:
        market, ledger = self._ctx.gas, self._ctx.ledger
        if market.above_ceiling(gas):
            return Hold(action.market, Reason.FEE_CEILING, "gas is dearer than chain.max_fee_gwei")
        cost = market.cost_usd(gas, action.urgent)
        if action.worth is not None and cost > action.worth:
            detail = f"{action.summary}: gas would cost ${cost / USD:,.2f}, for ${action.worth / USD:,.2f}"
            return Hold(action.market, Reason.NOT_WORTH_GAS, detail)
        if self._gas_per_day is not None and not action.reduces_risk:
            in_flight = sum(market.cost_usd(Gas(tx.attempts[-1].gas_limit)) for tx in ledger.pending())
            if ledger.gas_last_day() + in_flight + cost > self._gas_per_day:
                return Hold(action.market, Reason.GAS_LIMIT, "it would pass limits.gas_per_day")
        return None
