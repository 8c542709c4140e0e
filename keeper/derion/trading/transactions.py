"""The transactions that a pool can call for, and what their receipts mean."""

from dataclasses import replace
from functools import partial

from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.common import APPROVE, CREATE2_FACTORY, TRANSFER_EVENT, deployment_data
from contracts_abi.derion import TRANSFER_SINGLE, fill_guard_code, holder_code
from keeper.actions import Action, Entry, Kind, Reason, Spend
from keeper.chain.types import Call, Receipt
from keeper.derion.model.holdings import Lot
from keeper.derion.model.pool import Funded
from keeper.derion.model.swap import redeemable, stake
from keeper.derion.reading.buffer import code_of_buffer
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reader, Reading
from keeper.derion.strategy.policy import Policy
from keeper.derion.trading import budget
from keeper.derion.trading.orders import EVERYTHING, NO_BANDS, FillOrder, Order, bands, fill_limit
from keeper.derion.trading.routes import BufferRoute, WalletRoute
from keeper.market import Context

LIFETIME = 120  # seconds for which a swap may wait to be mined
_SWAPS = (Kind.ADD_LIQUIDITY, Kind.REMOVE_LIQUIDITY, Kind.SETTLE_FUNDING)


class Transactions:
    def __init__(self, name: str, pool: Pool, policy: Policy, reader: Reader, ctx: Context) -> None:
        self._name, self._pool, self._policy, self._account, self._ctx = (
            name,
            pool,
            policy,
            reader.account,
            ctx,
        )
        self._buffer = BufferRoute(reader.buffer, reader.holders) if reader.buffer else None
        self.route = self._buffer or WalletRoute(pool, reader.holders)
        # One lock for all of them: each is planned on a snapshot that shows the one before.
        self.action = partial(Action, market=name, locks=(pool.address,))
        self._deploy = partial(self.action, kind=Kind.DEPLOY, reason=Reason.SETUP, to=CREATE2_FACTORY)
        self._must_zero_allowance: bool | None = None

    def add(self, reading: Reading, funded: Funded, amount: int, recipient: str) -> Action:
        asset = self._pool.asset
        return replace(
            self._swap(reading, funded, amount, 0, recipient),
            kind=Kind.ADD_LIQUIDITY,
            reason=Reason.BELOW_TARGET,
            summary=f"add {asset.show(amount)}",
            spend=None if self._buffer else Spend(asset.address, amount, reading.balance),
        )

    def removal(self, reading: Reading, funded: Funded, amount: int, shares: int) -> Action:
        """The guard pays less than `amount` rather than burn more than `shares`."""
        return replace(
            self._swap(reading, funded, -amount, shares, self._account),
            kind=Kind.REMOVE_LIQUIDITY,
            reason=Reason.ABOVE_TARGET,
            summary=f"remove {self._pool.asset.show(amount)}",
        )

    def redemption(self, reading: Reading, funded: Funded, shares: int, least_shares: int) -> Action:
        """All of `shares`, for what they are worth when it is mined. A buffer then closes to adds."""
        amount = redeemable(funded, reading.snapshot.state.supply, shares)
        if self._buffer:
            swap = self._call(reading, self._buffer.leave(least_shares))
        else:
            swap = self._swap(reading, funded, EVERYTHING, shares, self._account)
        summary = (
            f"redeem our shares for {self._pool.asset.show(amount)}" if amount else "close the buffer to adds"
        )
        return replace(
            swap,
            kind=Kind.REMOVE_LIQUIDITY,
            reason=Reason.EXIT,
            summary=summary,
            amount=amount,
            reduces_risk=True,
        )

    def poke(self, reading: Reading, funded: Funded) -> Action:
        summary = f"settle {self._pool.asset.show(funded.interest)} of interest"
        return replace(self._swap(reading, funded, 0, 0, self._account), summary=summary)

    def _swap(self, reading: Reading, funded: Funded, change: int, shares: int, recipient: str) -> Action:
        pool, policy, deadline = self._pool, self._policy, self._deadline(reading)
        limits, keep_curve = (
            bands(funded, policy.slippage, pool.terms.leverage),
            policy.keep_curve and change > 0,
        )
        order: Order | FillOrder
        if reading.has_guard and not reading.bounds_fill:
            part = stake(reading.snapshot.state.supply, shares)
            order = Order(max(change, -funded.reserve), keep_curve, part, deadline, *limits)
        else:
            # Staying in is no cure for a price that has moved, and others must not be able to keep us in.
            limits = NO_BANDS if change == EVERYTHING else limits
            fill = fill_limit(pool.token, policy.max_loss(change > 0), keep_curve)
            order = FillOrder(change, fill, shares, deadline, *limits)
        return replace(
            self._call(reading, self.route.swap(order, recipient)), amount=abs(change), deadline=deadline
        )

    def _deadline(self, reading: Reading) -> int:
        return max(self._ctx.chain.now(), reading.snapshot.time) + LIFETIME

    def _call(self, reading: Reading, call: Call) -> Action:
        return self.action(
            kind=Kind.SETTLE_FUNDING,
            reason=Reason.FUNDING_OVERDUE,
            to=call.to,
            data=call.data,
            summary="",
            triggered_at=reading.head.seen_at,
            details=budget.details(self._ctx.ledger.totals(self._name)),
        )

    def release(self, lot: Lot) -> Action:
        to, data = self.route.collect(lot.address)
        summary = f"move matured shares to the {'buffer' if self._buffer else 'wallet'}"
        return self.action(kind=Kind.COLLECT, reason=Reason.SHARES_MATURED, to=to, data=data, summary=summary)

    async def approvals(self, allowance: int, wanted: int, reason: Reason) -> list[Action]:
        """From `allowance` to `wanted`, by way of zero for a token that insists."""
        if allowance and wanted and self._must_zero_allowance is None:
            call = Call(self._pool.asset.address, APPROVE(self._pool.address, wanted))
            self._must_zero_allowance = not (await self._ctx.simulator.run([call], estimate=False))[0].ok
        amounts = (0, wanted) if allowance and wanted and self._must_zero_allowance else (wanted,)
        return [self._approval(amount, reason) for amount in amounts]

    def _approval(self, amount: int, reason: Reason) -> Action:
        asset = self._pool.asset
        return self.action(
            kind=Kind.APPROVE,
            reason=reason,
            to=asset.address,
            data=APPROVE(self._pool.address, amount),
            summary=f"set the pool's allowance to {asset.show(amount)}",
            amount=amount,
        )

    def deploy_guard(self) -> Action:
        return self._deploy(data=deployment_data(fill_guard_code()), summary="deploy the Derion guard")

    def deploy_buffer(self, owner: str) -> Action:
        data = deployment_data(code_of_buffer(self._pool, self._ctx.address, owner))
        return self._deploy(data=data, summary=f"deploy the buffer at {self._account}, owned by {owner}")

    def deploy_holder(self, index: int) -> Action:
        data = deployment_data(holder_code(self._account, index))
        return self._deploy(data=data, summary=f"deploy holding address {index + 1}")

    def outcome(self, action: Action, receipt: Receipt) -> Entry:
        """Amounts are the two tokens' own transfers."""
        if action.kind not in _SWAPS:
            return Entry(action.kind, summary=action.summary)
        pool, deposited, shares = self._pool, 0, 0
        account = self._ctx.address if action.to == pool.address else action.to
        signs = {(account, pool.address): 1, (pool.address, account): -1}
        for log in receipt.logs:
            if log.address == pool.asset.address and log.topics[:1] == (TRANSFER_EVENT.topic,):
                sender, receiver, amount = TRANSFER_EVENT.decode(log.topics, log.data)
                deposited += signs.get((sender, receiver), 0) * amount
            elif log.address == pool.token and log.topics[:1] == (TRANSFER_SINGLE.topic,):
                _, sender, receiver, share_id, amount = TRANSFER_SINGLE.decode(log.topics, log.data)
                if share_id == pool.share_id:
                    shares += ((sender == ZERO_ADDRESS) - (receiver == ZERO_ADDRESS)) * amount
        verb, amount = "added" if action.kind is Kind.ADD_LIQUIDITY else "removed", abs(deposited)
        summary = f"{verb} {pool.asset.show(amount)}" if amount else action.summary
        tallies = budget.tallies(action.details, deposited, shares)
        return Entry(action.kind, amount=amount, deposited=deposited, summary=summary, tallies=tallies)
