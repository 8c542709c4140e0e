"""Build the parts that every command shares: the chain, the store and the markets."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from itertools import starmap

from keeper.actions import Action, Entry
from keeper.chain.client import Chain
from keeper.chain.fees import GasMarket
from keeper.chain.profiles import profile_for
from keeper.chain.rpc import open_rpc
from keeper.chain.sequencer import Sequencer
from keeper.chain.types import Receipt
from keeper.config.settings import Settings
from keeper.config.types import MarketSettings
from keeper.errors import ConfigError
from keeper.market import Context, Market
from keeper.plugin import Plugin
from keeper.sending.manager import TransactionManager
from keeper.sending.signers import Signer, open_signer, signer_address
from keeper.sending.simulation import Simulator
from keeper.sending.wallet import Wallet
from keeper.store.adjustments import Adjustments
from keeper.store.adoption import adopt
from keeper.store.checkpoints import Checkpoints
from keeper.store.database import Access, open_database
from keeper.store.journal import Journal
from keeper.store.lease import Lease
from keeper.telemetry.metrics import Metrics


@dataclass
class Parts:
    settings: Settings
    metrics: Metrics
    ctx: Context
    sequencer: Sequencer
    wallet: Wallet
    journal: Journal
    signer: Signer | None  # None in a dry run
    markets: dict[str, Market]
    wakers: dict[str, Callable[[], None]]  # filled by whoever runs the markets

    def manager(self, permits: Callable[[Action], bool] | None = None) -> TransactionManager:
        """By default the key signs only what the action's market has declared."""
        assert self.signer, "only a live assembly can send"
        shared = self.ctx.chain, self.ctx.gas, self.signer, self.wallet, self.journal, self.metrics
        return TransactionManager(*shared, permits or self.permits, self._outcome)

    def permits(self, action: Action) -> bool:
        # A standby, or a reorg, can inherit a transaction of a market that this config lacks.
        declared = self.markets[action.market].trader.permissions if action.market in self.markets else ()
        return any(action.to == to and action.data.startswith(prefix) for to, prefix in declared)

    def _outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        return self.markets[action.market].trader.outcome(action, receipt)


@asynccontextmanager
async def connect(settings: Settings, metrics: Metrics | None = None) -> AsyncIterator[Chain]:
    """The chain alone."""
    async with open_rpc(settings.chain, metrics or Metrics()) as rpc:
        yield await Chain.connect(settings.chain.id, profile_for(settings.chain), rpc)


@asynccontextmanager
async def assemble(settings: Settings, *, live: bool) -> AsyncIterator[Parts]:
    """Unless `live`, no key is kept and the store is only read. The markets are opened."""
    async with AsyncExitStack() as stack:
        metrics = Metrics()
        chain = await stack.enter_async_context(connect(settings, metrics))
        signer = open_signer(settings.signer, chain.rpc.session) if live else None
        address = signer.address if signer else signer_address(settings.signer)

        access = Access.OWN if live else Access.READ
        database = await stack.enter_async_context(open_database(settings.store.url, access))
        exists = await adopt(database, chain.id, address, dict(settings.contracts()), claim=False)
        lease = Lease(database, settings.store.lease, contend=live)
        store = (database, lease) if exists or live else (None, None)
        journal = Journal(store[0], store[1], chain.now)
        stack.push_async_callback(journal.close)

        gas, sequencer = GasMarket(chain, settings.chain.native_usd), Sequencer(chain, settings.chain)
        wallet = Wallet(address, chain, journal.ledger)
        await gas.open()
        await sequencer.open()
        await wallet.refresh()

        wakers: dict[str, Callable[[], None]] = {}
        ctx = Context(
            address,
            chain,
            Simulator(chain, address),
            gas,
            journal.ledger,
            Checkpoints(*store),
            Adjustments(journal, chain),
            metrics.registry,
            wake=lambda name: wakers[name]() if name in wakers else None,
            resumes=lambda: lease.resumes,
        )
        markets = await _open_markets(settings, ctx)

        # Only now, so that a mistyped address is never written down as a market's own.
        if live:
            await adopt(database, chain.id, address, dict(settings.contracts()), claim=True)
        await journal.sync()
        if live:
            await wallet.refresh()  # after the journal, to which a leader may still be adding
            _check_journal(journal, markets, wallet)
        yield Parts(settings, metrics, ctx, sequencer, wallet, journal, signer, markets, wakers)


async def _open_markets(settings: Settings, ctx: Context) -> dict[str, Market]:
    """Several at a time. All config errors are reported together."""
    places, head = asyncio.Semaphore(8), ctx.chain.head

    async def open_one(plugin: Plugin, table: MarketSettings) -> Market:
        async with places:
            market: Market = await plugin.open_market(table, ctx, head)
            return market

    results = await asyncio.gather(*starmap(open_one, settings.markets()), return_exceptions=True)
    if mistakes := [str(result) for result in results if isinstance(result, ConfigError)]:
        raise ConfigError("\n".join(mistakes))
    if failures := [result for result in results if isinstance(result, BaseException)]:
        raise failures[0]
    return {market.name: market for market in results if isinstance(market, Market)}


def _check_journal(journal: Journal, markets: dict[str, Market], wallet: Wallet) -> None:
    for tx in journal.ledger.transactions.values():
        if tx.inclusion is None and tx.action.market not in markets:
            raise ConfigError(
                f"the journal has a pending transaction of market {tx.action.market!r}; "
                "keep that market in the config until it has settled"
            )
        if tx.final and tx.nonce >= wallet.mined_nonces:
            raise ConfigError(
                f"store.url: the journal has nonce {tx.nonce} confirmed, but the node has only "
                f"{wallet.mined_nonces} transactions from this key; the node is far behind, "
                "or the store belongs to another copy of the chain"
            )
