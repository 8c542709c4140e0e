"""The checks between any market's plan and the sender."""

import time
from dataclasses import replace

from keeper.actions import USD, Action, Gas, Hold, Reason
from keeper.chain.sequencer import Sequencer
from keeper.chain.types import Call
from keeper.config.settings import LimitSettings
from keeper.config.types import to_base_units
from keeper.market import Context
from keeper.runtime.setbacks import Setbacks
from keeper.sending import l1_fee
from keeper.sending.sender import LiveSender, Sender
from keeper.store.journal import Journal
from keeper.store.records import Transaction


class Dispatcher:
    def __init__(
        self, ctx: Context, sender: Sender, journal: Journal, sequencer: Sequencer, limits: LimitSettings
    ) -> None:
        self._ctx, self._sender, self._journal, self._sequencer = ctx, sender, journal, sequencer
        self._gas_per_day = None if limits.gas_per_day is None else to_base_units(limits.gas_per_day, 18)
        self.setbacks = Setbacks()
        self._live = sender if isinstance(sender, LiveSender) else None
        ctx.dispatch.prepare = self.prepare
        ctx.dispatch.resting_locks = lambda market: self.setbacks.resting_locks(market, time.monotonic())

    def prepare(self, action: Action) -> bool:
        """Sign and journal an action, on a guess of its gas, while the market simulates it."""
        if not self._live or not action.gas or self._standing_hold(action):
            return False
        self._live.prepare(action, self._offer(action, action.gas))
        return True

    def end_pass(self, market: str) -> None:
        """What the market prepared and did not submit is void."""
        if self._live:
            self._live.abandon(market)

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
        if gas.units > (most := self._ctx.chain.profile.max_gas):
            detail = f"{action.summary}: it needs {gas.units:,} gas, and a transaction may have {most:,}"
            return Hold(action.market, Reason.GAS_LIMIT, detail)
        if gas.l1_fee is None and self._ctx.chain.profile.l1_fee_oracle:
            gas = replace(gas, l1_fee=await l1_fee.fetch(self._ctx.chain, action.data))
        gas = self._offer(action, gas)
        return self._cost_hold(action, gas) or gas

    def conditions(self, market: str) -> list[Hold]:
        """What a market should show whether or not it wants to act."""
        trouble = self._sequencer.trouble
        return [Hold(market, Reason.SEQUENCER_DOWN, trouble)] if trouble else []

    def _offer(self, action: Action, gas: Gas) -> Gas:
        gas = self.setbacks.corrected(action, gas, time.monotonic())
        return self._ctx.gas.offer(action, gas.with_units(min(gas.units, self._ctx.chain.profile.max_gas)))

    def _standing_hold(self, action: Action) -> Hold | None:
        if self._journal.paused and not action.reduces_risk:
            return Hold(action.market, Reason.PAUSED, "`keeper resume` ends the pause")
        # Just after an outage pool prices are stale, but a liquidation brings its own.
        may_go = action.reduces_risk or (action.urgent and not self._sequencer.down)
        if self._sequencer.trouble and not may_go:
            return Hold(action.market, Reason.SEQUENCER_DOWN, self._sequencer.trouble)
        if self.setbacks.resting(action, time.monotonic()):
            return Hold(action.market, Reason.BACKING_OFF, f"{action.kind} keeps failing on the chain")
        return None

    def _cost_hold(self, action: Action, gas: Gas) -> Hold | None:
        market, ledger = self._ctx.gas, self._ctx.ledger
        if market.above_ceiling(gas):
            capped = not market.above_ceiling(gas.with_units(0))
            limit = "the node's cap on a transaction's fee allows" if capped else "chain.max_fee_gwei"
            return Hold(action.market, Reason.FEE_CEILING, f"gas is dearer than {limit}")
        cost = market.cost_usd(gas, action.urgent)
        if action.worth is not None and cost > action.worth:
            detail = f"{action.summary}: gas would cost ${cost / USD:,.2f}, for ${action.worth / USD:,.2f}"
            return Hold(action.market, Reason.NOT_WORTH_GAS, detail)
        if self._gas_per_day is not None and not action.reduces_risk:
            signed = [tx.attempts[-1] for tx in ledger.pending()]
            in_flight = sum(market.cost_usd(Gas(each.gas_limit, bid=each.tip)) for each in signed)
            if ledger.gas_last_day() + in_flight + cost > self._gas_per_day:
                return Hold(action.market, Reason.GAS_LIMIT, "it would pass limits.gas_per_day")
        return None
