"""The transactions that a pool can call for, and what their receipts mean."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from contracts_abi.codec import address_word
from contracts_abi.common import APPROVE, CREATE2_FACTORY, TRANSFER_EVENT, deployment_data
from contracts_abi.derion import RELEASE, guard_code, holder_code
from keeper.actions import Action, Entry, Kind, Reason, Spend
from keeper.chain.types import Call, Receipt
from keeper.derion.model.holdings import Lot
from keeper.derion.model.pool import Funded
from keeper.derion.model.swap import stake
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reading
from keeper.derion.trading.orders import Order, bands, guarded_prefixes, guarded_swap
from keeper.market import Context

LIFETIME = 120  # seconds for which a swap may wait to be mined


class Transactions:
    def __init__(self, name: str, pool: Pool, slippage: float, ctx: Context) -> None:
        self._pool, self._slippage, self._ctx = pool, slippage, ctx
        # One lock for all of them: each is planned on a snapshot that shows the one before.
        self._action = partial(Action, market=name, locks=(pool.address,))
        self._deploy = partial(self._action, kind=Kind.DEPLOY, reason=Reason.SETUP, to=CREATE2_FACTORY)
        self._must_zero_allowance: bool | None = None

    def add(self, reading: Reading, funded: Funded, amount: int, keep_curve: bool, recipient: str) -> Action:
        asset = self._pool.asset
        return replace(
            self._swap(reading, funded, amount, keep_curve, 0, recipient),
            kind=Kind.ADD_LIQUIDITY,
            reason=Reason.BELOW_TARGET,
            summary=f"add {asset.show(amount)}",
            spend=Spend(asset.address, amount, reading.balance),
        )

    def removal(self, reading: Reading, funded: Funded, amount: int, shares: int) -> Action:
        """The guard pays less than `amount` rather than burn more than `shares`."""
        return replace(
            self._swap(reading, funded, -amount, False, shares, self._ctx.address),
            kind=Kind.REMOVE_LIQUIDITY,
            reason=Reason.ABOVE_TARGET,
            summary=f"remove {self._pool.asset.show(amount)}",
        )

    def poke(self, reading: Reading, funded: Funded) -> Action:
        return self._swap(reading, funded, 0, False, 0, self._ctx.address)

    def _swap(
        self, reading: Reading, funded: Funded, change: int, keep_curve: bool, shares: int, recipient: str
    ) -> Action:
        deadline = max(self._ctx.chain.now(), reading.snapshot.time) + LIFETIME
        limits = bands(funded, self._slippage, self._pool.terms.leverage)
        order = Order(change, keep_curve, stake(reading.snapshot.state.supply, shares), deadline, *limits)
        return self._action(
            kind=Kind.SETTLE_FUNDING,
            reason=Reason.FUNDING_OVERDUE,
            to=self._pool.address,
            data=guarded_swap(order, recipient),
            summary=f"settle {self._pool.asset.show(funded.interest)} of interest",
            amount=abs(change),
            deadline=deadline,
            triggered_at=reading.head.seen_at,
        )

    def release(self, lot: Lot) -> Action:
        return self._action(
            kind=Kind.COLLECT,
            reason=Reason.SHARES_MATURED,
            to=lot.address,
            data=RELEASE(self._pool.token, self._pool.share_id),
            summary="move matured shares to the wallet",
            reduces_risk=True,
        )

    async def approvals(self, allowance: int, wanted: int, reason: Reason) -> list[Action]:
        """From `allowance` to `wanted`, by way of zero for a token that insists."""
        if allowance and wanted and self._must_zero_allowance is None:
            call = Call(self._pool.asset.address, APPROVE(self._pool.address, wanted))
            self._must_zero_allowance = not (await self._ctx.simulator.run([call], estimate=False))[0].ok
        amounts = (0, wanted) if allowance and wanted and self._must_zero_allowance else (wanted,)
        return [self._approval(amount, reason) for amount in amounts]

    def _approval(self, amount: int, reason: Reason) -> Action:
        asset = self._pool.asset
        return self._action(
            kind=Kind.APPROVE,
            reason=reason,
            to=asset.address,
            data=APPROVE(self._pool.address, amount),
            summary=f"set the pool's allowance to {asset.show(amount)}",
            amount=amount,
        )

    def deploy_guard(self) -> Action:
        return self._deploy(data=deployment_data(guard_code()), summary="deploy the Derion guard")

    def deploy_holder(self, index: int) -> Action:
        data = deployment_data(holder_code(self._ctx.address, index))
        return self._deploy(data=data, summary=f"deploy holding address {index + 1}")

    def permissions(self, holders: Sequence[str]) -> set[tuple[str, bytes]]:
        pool = self._pool
        return {
            *((pool.address, prefix) for prefix in guarded_prefixes()),
            (pool.asset.address, APPROVE.selector + address_word(pool.address)),
            *((holder, RELEASE(pool.token, pool.share_id)) for holder in holders),
        }

    def outcome(self, action: Action, receipt: Receipt) -> Entry:
        """Amounts are the reserve token's own transfers between the wallet and the pool."""
        if action.kind not in (Kind.ADD_LIQUIDITY, Kind.REMOVE_LIQUIDITY):
            return Entry(action.kind, summary=action.summary)
        asset, keeper, pool = self._pool.asset, self._ctx.address, self._pool.address
        signs = {(keeper, pool): 1, (pool, keeper): -1}
        deposited = 0
        for log in receipt.logs:
            if log.address == asset.address and log.topics[:1] == (TRANSFER_EVENT.topic,):
                sender, receiver, amount = TRANSFER_EVENT.decode(log.topics, log.data)
                deposited += signs.get((sender, receiver), 0) * amount
        verb, amount = "added" if action.kind is Kind.ADD_LIQUIDITY else "removed", abs(deposited)
        return Entry(action.kind, amount=amount, deposited=deposited, summary=f"{verb} {asset.show(amount)}")
