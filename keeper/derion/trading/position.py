"""One identified pool and our stake in it: what the planner is told of both."""

import structlog

from keeper.actions import Gas, Reason
from keeper.chain.types import Head
from keeper.derion.model.exposure import Exposure
from keeper.derion.model.funding import fund
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reader, Reading
from keeper.derion.settings import DerionSettings
from keeper.derion.strategy.planner import Hazards, Plan, Wallet, distrust, dust_limit, plan
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import Ramp
from keeper.derion.strategy.unexplained import Sighting
from keeper.derion.trading import budget
from keeper.derion.trading.basis import Basis, Stake
from keeper.derion.trading.lookout import Lookout
from keeper.derion.trading.loss_watch import LossWatch
from keeper.derion.trading.pricing import Pricing
from keeper.derion.trading.transactions import Transactions
from keeper.errors import KeeperError
from keeper.market import Context

log = structlog.get_logger()

# What the planner sizes steps by. The daemon then weighs the node's own estimate, with any L1 fee.
SWAP_GAS = Gas(220_000)
_BUFFERED_GAS = Gas(330_000)
_EXITED = "derion/exited"


class Position:
    def __init__(self, settings: DerionSettings, pool: Pool, reader: Reader, ctx: Context) -> None:
        self.settings, self.name, self.pool, self.reader, self.ctx = (
            settings,
            settings.name,
            pool,
            reader,
            ctx,
        )
        self.policy = policy = Policy.of(settings, pool.terms, pool.asset.decimals)
        self.basis, self.exited = Basis(settings, pool.terms, ctx.checkpoints), False
        self.lookout = Lookout(self.name, pool, policy, ctx)
        self.losses = LossWatch(self.name, pool, policy, settings.max_unexplained_loss, ctx)
        self.transactions = Transactions(self.name, pool, policy, reader, ctx)
        self.pricing = Pricing(pool, ctx.chain.id, settings.reserve_usd, ctx.gas)
        if self.pricing.reserve is None and settings.strategy != "observe":
            log.warning("gas cannot be priced in the reserve token; set reserve_usd", market=self.name)
        self.permissions = set() if settings.strategy == "observe" else self.transactions.route.permissions()

    async def load(self) -> None:
        await self.ctx.adjustments.settle(self.name)  # which takes an orphaned loss out of the checkpoint
        stored = await self.ctx.checkpoints.load(self.name)
        self.exited = _EXITED in stored
        for part in (self.basis, self.lookout, self.losses):
            part.restore(stored)

    async def save(self, reading: Reading) -> None:
        """The basis only from a reading that agrees with the ledger, at a price that is trusted."""
        if not self.in_flight(reading.head) and not distrust(self.policy, reading.snapshot):
            await self.basis.save(reading.snapshot, self._stake(reading))
        await self.lookout.save()
        await self.losses.save()

    async def set_exited(self, exited: bool) -> None:
        if not await self.ctx.checkpoints.save(self.name, {_EXITED: b"1" if exited else None}):
            raise KeeperError("a running keeper leads on this store; stop it and its standbys first")
        self.exited = exited

    def in_flight(self, head: Head) -> bool:
        return bool(self.ctx.ledger.unsettled(self.name, head.number))

    def watch_losses(self, reading: Reading) -> None:
        """For a reading that agrees with the ledger."""
        snapshot, totals = reading.snapshot, self.ctx.ledger.totals(self.name)
        if snapshot.twap:
            traded = totals.tallies.get(budget.TRADED, 0)
            seen = Sighting(snapshot, reading.holdings.shares, traded, totals.deposited)
            self.losses.see(seen, self.gas_cost(reading) or 0)

    def wallet(self, reading: Reading) -> Wallet:
        ledger, holdings, time = self.ctx.ledger, reading.holdings, reading.snapshot.time
        stake, buffer = self._stake(reading), reading.buffer
        claimed = 0 if self.reader.buffer else ledger.reserved(self.pool.asset.address, reading.head.number)
        wallet = Wallet(
            balance=reading.balance - claimed,
            deposited=stake.deposited,
            shares=stake.shares,
            matured=holdings.matured(time),
            opening=self.basis.opening(reading.snapshot, stake),
            can_receive=holdings.recipient(self.pool.terms.maturity, time) is not None,
            stopped=self.basis.stopped,
            unearned=budget.no_credit(ledger.totals(self.name)),
            barred=self._bar(reading),
        )
        if not buffer or not buffer.terms:
            return wallet
        allowed = min(self.policy.budget, buffer.terms.budget) - buffer.spent
        return wallet._replace(allowed=allowed, step_limits=buffer.step_limits(self.policy.slippage))

    def _bar(self, reading: Reading) -> Reason | None:
        if self.exited or (reading.buffer and reading.buffer.terms and not reading.buffer.open):
            return Reason.EXITED
        return Reason.UNEXPLAINED_LOSS if self.losses.halted else None

    def _stake(self, reading: Reading) -> Stake:
        return Stake(reading.holdings.shares, self.ctx.ledger.totals(self.name).deposited)

    def exposure(self, reading: Reading) -> Exposure | None:
        pair = self.reader.pair
        return self.pricing.exposure(reading.snapshot, pair, reading.pair) if pair and reading.pair else None

    def is_shallow(self, reading: Reading) -> bool:
        """A depth that cannot be put in the reserve token counts as too little."""
        exposure = self.exposure(reading)
        return reading.pair is not None and (exposure is None or exposure.ratio > 1)

    async def survey_pair(self, reading: Reading, pressing: bool) -> None:
        if self.reader.pair and reading.pair:
            await self.reader.pair.refresh(self.ctx.chain, reading.head, reading.pair, pressing)

    def hazards(self, reading: Reading) -> Hazards:
        shallow = not self.settings.allow_shallow_pair and self.is_shallow(reading)
        return Hazards(self.lookout.reference.reserve or None, self.lookout.gate.verdict, shallow)

    def plan(self, reading: Reading, ramp: Ramp, wallet: Wallet) -> Plan:
        terms, gas_cost = self.pool.terms, self.gas_cost(reading)
        return plan(terms, self.policy, reading.snapshot, ramp, wallet, gas_cost, self.hazards(reading))

    def allowance_wanted(self) -> int:
        """What is left of the budget, and never more than the whole of it."""
        most, totals = self.policy.budget, self.ctx.ledger.totals(self.name)
        return max(min(most - totals.deposited - budget.no_credit(totals), most), 0)

    def gas_cost(self, reading: Reading) -> int | None:
        return self.pricing.gas_cost(reading.snapshot, _BUFFERED_GAS if self.reader.buffer else SWAP_GAS)

    def least_shares(self, reading: Reading) -> int:
        """Fewer than these are dust, which anyone can send us. Without a price, all count."""
        snapshot = reading.snapshot
        if not snapshot.twap:
            return 1
        funded, supply = (
            fund(self.pool.terms, snapshot.state, snapshot.twap, snapshot.time),
            snapshot.state.supply,
        )
        return 1 + dust_limit(self.policy, funded, supply, self.gas_cost(reading)) * supply // max(
            funded.liquidity, 1
        )
