"""A dry run's position: the real planner, on a copy of the pool that has taken our steps."""

from keeper.actions import Action, Gas, Kind, Reason
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.holdings import Lot
from keeper.derion.model.mirror import mirrored
from keeper.derion.model.pool import Snapshot
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.paper_stake import PaperStake
from keeper.derion.strategy.planner import Step, budget_left, distrust, plan, plan_poke, profit
from keeper.derion.strategy.ramp import AT_REST
from keeper.derion.trading.position import SWAP_GAS, Position
from keeper.derion.trading.trader import PoolTrader
from keeper.market import Update
from keeper.profit.mark import Mark
from keeper.profit.scorecard import Fill, Scorecard

_STEPS_AT_ONCE = 4  # a live keeper plans again at the block of each of its transactions
_VERBS = {Kind.ADD_LIQUIDITY: "add", Kind.REMOVE_LIQUIDITY: "remove"}


class PaperPool:
    """It starts at the first price that can be trusted."""

    def __init__(self, trader: PoolTrader, card: Scorecard) -> None:
        self._trader, self._card = trader, card
        self._copy: _Copy | None = None
        self._gas: dict[Kind, Gas] = {}

    async def reported(self, action: Action, gas: Gas) -> None:
        if gas.units:  # the node's own estimate for such a step
            self._gas[action.kind] = gas

    def mark(self) -> Mark | None:
        return self._copy.mark() if self._copy else None

    async def observe(self, update: Update) -> None:
        position, reading = self._trader.position, self._trader.reading
        if reading is None or not reading.snapshot.twap:
            return
        if self._copy is None:
            if distrust(position.policy, reading.snapshot):
                return
            self._copy = _Copy(position, reading)
        copy, time = self._copy, reading.snapshot.time
        copy.follow(reading.snapshot)
        for _ in copy.stake.release(time):
            self._fill(Kind.COLLECT, "move matured shares to the wallet", reading)
        for _ in range(0 if self._trader.model.mismatch else _STEPS_AT_ONCE):
            if not (step := copy.plan(reading)) or position.ctx.gas.above_ceiling(SWAP_GAS):
                break
            kind, amount = copy.apply(step), position.pool.asset.show(abs(step.swap.amount))
            self._fill(kind, f"{_VERBS[kind]} {amount}" if kind in _VERBS else "settle funding", reading)

    def _fill(self, kind: Kind, summary: str, reading: Reading) -> None:
        cost = self._trader.position.ctx.gas.cost_usd(self._gas.get(kind, SWAP_GAS))
        self._card.add(Fill(kind, summary, reading.head.number, reading.snapshot.time, 0, cost))


class _Copy:
    def __init__(self, position: Position, reading: Reading) -> None:
        self._position, self._terms, self._policy = position, position.pool.terms, position.policy
        self._snapshot = self._real = reading.snapshot
        self._ramp, self._reference = AT_REST, position.lookout.reference
        wallet, holdings = position.wallet(reading)._replace(allowed=None, step_limits=None), reading.holdings
        if not reading.allowance:  # it has not been set up, so imagine that it has, and is funded
            wallet = wallet._replace(balance=budget_left(self._policy, wallet))
            missing = range(
                len(holdings.held), position.settings.holding_addresses if self._terms.maturity else 0
            )
            holdings = holdings._replace(held=(*holdings.held, *(Lot(str(at), 0, 0) for at in missing)))
        self.stake = PaperStake(wallet, holdings, self._terms.maturity)
        self._at_start = self._profit()

    def follow(self, real: Snapshot) -> None:
        state = mirrored(self._terms, self._snapshot.state, self.stake.wallet.shares, self._real, real)
        self._snapshot, self._real = real._replace(state=state), real

    def plan(self, reading: Reading) -> Step | None:
        terms, policy, snapshot, stake = self._terms, self._policy, self._snapshot, self.stake
        self._reference = self._reference.seeing(
            snapshot.state.reserve, snapshot.time, policy.rate, policy.max_step
        )
        hazards = self._position.hazards(reading._replace(snapshot=snapshot))._replace(
            reference=self._reference.reserve
        )
        gas_cost = self._position.gas_cost(reading)
        planned = plan(terms, policy, snapshot, self._ramp, stake.wallet, gas_cost, hazards)
        self._ramp = planned.ramp
        if planned.reason is Reason.STOP_LOSS:
            stake.wallet = stake.wallet._replace(stopped=True)
        return planned.step or plan_poke(terms, policy, snapshot, stake.holdings.own.shares, gas_cost)

    def apply(self, step: Step) -> Kind:
        self._snapshot, self._ramp = (
            self._snapshot._replace(state=step.swap.state),
            self._ramp.spending(step.credit),
        )
        return self.stake.apply(step.swap, self._snapshot.time)

    def mark(self) -> Mark:
        asset, usd = self._position.pool.asset, self._position.pricing.token_usd(self._snapshot)
        return Mark(asset.whole(self._profit() - self._at_start), asset.symbol, usd, asset.decimals)

    def _profit(self) -> int:
        funded = fund_for_swap(self._terms, self._snapshot, adding=False)
        return profit(funded, self._snapshot.state.supply, self.stake.wallet)
