"""One identified pool and our stake in it: turns the planner's answers into actions and holds."""

from dataclasses import replace

import structlog

from keeper.actions import USD, Action, Decision, Gas, Hold, Reason
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Funded
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reader, Reading
from keeper.derion.reading.reserve_price import reserve_price
from keeper.derion.settings import DerionSettings
from keeper.derion.strategy.planner import Plan, Step, Wallet, distrust, funding_overdue, plan, plan_poke
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import Ramp
from keeper.derion.trading.basis import Basis, Stake
from keeper.derion.trading.explain import explain
from keeper.derion.trading.transactions import Transactions
from keeper.market import Context

log = structlog.get_logger()

# What the planner sizes steps by. The daemon then weighs the node's own estimate, with any L1 fee.
SWAP_GAS = Gas(220_000)


class Position:
    def __init__(self, settings: DerionSettings, pool: Pool, reader: Reader, ctx: Context) -> None:
        self.name, self.pool, self.reader, self._ctx = settings.name, pool, reader, ctx
        self.policy = Policy.of(settings, pool.terms, pool.asset.decimals)
        self.basis = Basis(settings, pool.terms, ctx.checkpoints)
        self.transactions = Transactions(settings.name, pool, settings.max_slippage, ctx)
        self.reserve_price = reserve_price(pool, ctx.chain.id, settings.reserve_usd)
        if self.reserve_price is None and settings.strategy != "observe":
            log.warning("gas cannot be priced in the reserve token; set reserve_usd", market=self.name)
        self.permissions = (
            set() if settings.strategy == "observe" else self.transactions.permissions(reader.holders)
        )

    def wallet(self, reading: Reading) -> Wallet:
        ledger, holdings, time = self._ctx.ledger, reading.holdings, reading.snapshot.time
        stake = self._stake(reading)
        return Wallet(
            balance=reading.balance - ledger.reserved(self.pool.asset.address, reading.head.number),
            deposited=stake.deposited,
            shares=stake.shares,
            matured=holdings.matured(time),
            opening=self.basis.opening(reading.snapshot, stake),
            can_receive=holdings.recipient(self.pool.terms.maturity, time) is not None,
            stopped=self.basis.stopped,
        )

    def _stake(self, reading: Reading) -> Stake:
        return Stake(reading.holdings.shares, self._ctx.ledger.totals(self.name).deposited)

    async def save_basis(self, reading: Reading) -> None:
        """Only from a reading that agrees with the ledger, at a price that is trusted."""
        in_flight = self._ctx.ledger.unsettled(self.name, reading.head.number)
        if not in_flight and not distrust(self.policy, reading.snapshot):
            await self.basis.save(reading.snapshot, self._stake(reading))

    def plan(self, reading: Reading, ramp: Ramp, wallet: Wallet) -> Plan:
        return plan(self.pool.terms, self.policy, reading.snapshot, ramp, wallet, self._gas_cost(reading))

    def allowance_wanted(self) -> int:
        """What is left of the budget, and never more than the whole of it."""
        budget = self.policy.budget
        return max(min(budget - self._ctx.ledger.totals(self.name).deposited, budget), 0)

    async def decision(self, reading: Reading, wallet: Wallet, planned: Plan, poke: bool) -> Decision:
        """The planner's step; failing that, any upkeep and the reason why there is no step."""
        if planned.funded and planned.step:
            action = self._step(reading, planned.funded, planned.step)
            if action.spend and action.amount > reading.allowance and not action.lacks:
                return Decision((await self._top_up(reading, action),))
            return Decision((action,))
        holds = [Hold(self.name, planned.reason, explain(self.pool, self.policy, reading, planned))]
        upkeep = self._imagined_add(reading, wallet, planned) or self._release(reading)
        if poke and not upkeep and not distrust(self.policy, reading.snapshot):
            upkeep = self._poke(reading)
            if not upkeep and funding_overdue(self.pool.terms, self.policy, reading.snapshot):
                holds.append(
                    Hold(self.name, Reason.NOT_WORTH_GAS, "funding is overdue, but a poke would not pay")
                )
        return Decision((upkeep,) if upkeep else (), tuple(holds))

    def _step(self, reading: Reading, funded: Funded, step: Step) -> Action:
        amount, holdings, time = step.swap.amount, reading.holdings, reading.snapshot.time
        if amount > 0:
            recipient = holdings.recipient(self.pool.terms.maturity, time) or self._ctx.address
            action = self.transactions.add(reading, funded, amount, self.policy.keep_curve, recipient)
        elif amount < 0:
            action = self.transactions.removal(reading, funded, -amount, holdings.matured(time))
        else:
            action = self.transactions.poke(reading, funded)
        unit_usd = self._unit_usd(reading)
        return replace(
            action,
            worth=None if unit_usd is None else int(step.worth * unit_usd),
            lacks=self._lacks(reading, adding=amount > 0),
            details={"credit": step.credit},
        )

    def _lacks(self, reading: Reading, adding: bool) -> str | None:
        if not reading.has_guard:
            return "the guard is not deployed"
        # Once we have sent anything for this pool, its allowance is ours to keep up.
        if adding and not reading.allowance and not self._ctx.ledger.totals(self.name).gas:
            return f"the pool has no allowance of {self.pool.asset.symbol}"
        return None

    async def _top_up(self, reading: Reading, add: Action) -> Action:
        """Adds use the allowance up and removals do not give it back."""
        wanted = max(self.allowance_wanted(), add.amount)
        first, *_ = await self.transactions.approvals(reading.allowance, wanted, Reason.ALLOWANCE_LOW)
        return replace(first, worth=add.worth, summary=f"{first.summary}, to {add.summary}")

    def _imagined_add(self, reading: Reading, wallet: Wallet, planned: Plan) -> Action | None:
        """Before setup, what a funded wallet would add. It `lacks` something, so only a dry run shows it."""
        if planned.reason not in (Reason.WALLET_EMPTY, Reason.NO_HOLDING_ADDRESS):
            return None
        if not self._lacks(reading, adding=True):
            return None
        ready = wallet._replace(balance=self.policy.budget - wallet.deposited, can_receive=True)
        imagined = self.plan(reading, planned.ramp, ready)
        if not imagined.funded or not imagined.step:
            return None
        action = self._step(reading, imagined.funded, imagined.step)
        if action.amount <= wallet.balance:
            return action
        return replace(action, lacks=f"the wallet needs {self.pool.asset.symbol}, and {action.lacks}")

    def _release(self, reading: Reading) -> Action | None:
        lot = reading.holdings.ripe(reading.snapshot.time)
        return self.transactions.release(lot) if lot and self.policy.strategy != "observe" else None

    def _poke(self, reading: Reading) -> Action | None:
        terms, snapshot = self.pool.terms, reading.snapshot
        step = plan_poke(terms, self.policy, snapshot, reading.holdings.own.shares, self._gas_cost(reading))
        return step and self._step(reading, fund_for_swap(terms, snapshot, adding=False), step)

    def _unit_usd(self, reading: Reading) -> float | None:
        """One base unit of the reserve token, at the USD scale."""
        if self.reserve_price is None or not reading.snapshot.twap:
            return None
        price = self.pool.oracle.human(reading.snapshot.twap)
        dollars = self.reserve_price.usd(self._ctx.gas.native_usd / USD, price)
        return dollars * self.pool.asset.whole(USD) or None

    def _gas_cost(self, reading: Reading) -> int | None:
        unit_usd = self._unit_usd(reading)
        return None if unit_usd is None else int(self._ctx.gas.cost_usd(SWAP_GAS) / unit_usd)
