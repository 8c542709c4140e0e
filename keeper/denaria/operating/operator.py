"""What the commands ask of one market."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from contracts_abi import denaria as abi
from keeper.actions import Action, Decision, Hold, Reason, holding
from keeper.denaria.model.state import Account, dollars
from keeper.denaria.operating import checks, preview, setup
from keeper.denaria.operating.exit import Exit, outside_executor
from keeper.denaria.operating.status import MarketStatus
from keeper.denaria.reading.executors import Executor, find_executors
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.price_stream_api import StreamError
from keeper.denaria.reading.snapshot import Snapshot, SnapshotReader
from keeper.denaria.trading.reconciler import Reconciler
from keeper.denaria.trading.trader import MarketTrader
from keeper.denaria.trading.unwinder import PATIENCE
from keeper.errors import KeeperError
from keeper.market import Check, Context

_LEDGER_PATIENCE = 5.0


class MarketOperator:
    def __init__(
        self,
        ctx: Context,
        follower: MarketFollower,
        trader: MarketTrader,
        status: MarketStatus,
        stream: StreamClient | None,
        reconciler: Reconciler,
    ) -> None:
        self._ctx, self._follower, self._trader, self._status = ctx, follower, trader, status
        self._settings, self._route, self._prices = trader.limiter.settings, trader.route, trader.prices
        self._stream, self._reconciler = stream, reconciler

    async def preview(self, price_factor: float | None) -> Decision:
        snapshot, book, trader = self._follower.snapshot, self._follower.accounts.book, self._trader
        assert snapshot
        stream_holds = await self._fetch_report()
        self._status.refresh()
        if price_factor is None:
            await trader.check_funding()
            decision = preview.remaining_liquidations(
                trader, book, snapshot, await trader.decide(frozenset())
            )
        else:
            decision, self._status.facts = preview.preview_at(trader, book, snapshot, price_factor)
        return Decision(decision.actions, stream_holds + decision.holds)

    async def setup_steps(self) -> Sequence[Action]:
        return await setup.setup_steps(self._settings, self._ctx, self._route, await self._read())

    async def owner_steps(self, leaving: bool) -> Sequence[Action]:
        snapshot = await self._read()
        if not leaving:
            return await setup.owner_steps(self._settings, self._ctx, self._route, snapshot)
        return (await self._exit(snapshot, b"")).for_owner(await self._executors(snapshot))

    async def exit_steps(self) -> Decision:
        snapshot, name, address = self._follower.snapshot, self._settings.name, self._ctx.address
        assert snapshot
        with suppress(KeeperError, TimeoutError):  # the ledger can catch up later; the exit must not wait
            await asyncio.wait_for(self._reconciler.reconcile(), _LEDGER_PATIENCE)
        if snapshot.is_lp:
            return holding(
                name, Reason.SETUP_NEEDED, "our account is an LP here; take that liquidity out first"
            )
        stream_holds = () if self._prices.quotes(snapshot).stored else await self._fetch_report()
        if snapshot.own.asset and not self._settings.owner:
            decision = await self._unwind(snapshot)
            return Decision(decision.actions, decision.holds and stream_holds + decision.holds)

        quote = self._prices.quotes(snapshot).cheapest
        leaving = await self._exit(
            snapshot, quote.report if quote else (*stream_holds, self._prices.no_price())[0]
        )
        if not self._settings.owner:
            return leaving.from_plain_account(address, snapshot.own)
        decision = leaving.from_executors(await self._executors(snapshot), address)
        own = await self._unwatched(snapshot)
        return Decision(decision.actions, decision.holds + outside_executor(name, address, own))

    async def checks(self) -> Sequence[Check]:
        ctx, settings, snapshot = self._ctx, self._settings, await self._read()
        found = [checks.contracts(snapshot.deployment)]
        if settings.owner:
            found += await checks.executor(settings, ctx.chain, self._route.account, snapshot)
            found += checks.executors(await self._executors(snapshot), is_named=bool(settings.executor))
            found += checks.left_behind(await self._unwatched(snapshot))
        if snapshot.own.asset:
            await self._fetch_report()  # if that fails, the stream's own check says so
        return [
            *found,
            checks.collateral(settings, snapshot),
            *checks.own_margin(settings, snapshot, self._prices.last_known(snapshot)),
            await checks.overrides(ctx.simulator, ctx.address),
            await checks.stream(self._stream) if self._stream else checks.price(self._prices, snapshot),
        ]

    async def _read(self) -> Snapshot:
        return await self._follower.reader.read(self._ctx.chain, self._ctx.chain.head)

    async def _executors(self, snapshot: Snapshot) -> list[Executor]:
        return await find_executors(self._settings, snapshot.deployment, self._ctx.chain, self._ctx.address)

    async def _unwatched(self, snapshot: Snapshot) -> Account:
        """The hot key's own account, which nothing looks at while we work through an executor."""
        if (address := self._ctx.address) == self._settings.owner:
            return Account()
        return (await SnapshotReader(snapshot.deployment, address).read(self._ctx.chain, snapshot.head)).own

    async def _exit(self, snapshot: Snapshot, report: bytes | Hold) -> Exit:
        (in_vault,) = await self._ctx.chain.view(
            snapshot.deployment.vault, abi.TOTAL_COLLATERAL, head=snapshot.head
        )
        return Exit(self._settings, snapshot.deployment, in_vault, report)

    async def _unwind(self, snapshot: Snapshot) -> Decision:
        """It waits out a run of trades, as the daemon's passes would."""
        for _ in range(round(PATIENCE) + 2):
            decision = await self._trader.unwind(snapshot, Reason.EXIT)
            if not any(hold.reason is Reason.CURVE_MEMORY for hold in decision.holds):
                break
            await asyncio.sleep(1)
        left = f"{dollars(snapshot.own.collateral)} stays in the vault until our position is closed"
        return Decision(
            decision.actions,
            decision.holds and (*decision.holds, Hold(self._settings.name, Reason.UNWIND_FIRST, left)),
        )

    async def _fetch_report(self) -> tuple[Hold, ...]:
        """Commands have no running stream. Holds if it gives no report."""
        try:
            if self._stream:
                self._prices.offer(await self._stream.fetch_latest())
        except StreamError as error:
            return (Hold(self._settings.name, Reason.PRICE_STALE, f"the stream failed: {error}"),)
        return ()
