import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, say
from keeper.errors import ConfigError

MarketArgument = Annotated[str | None, typer.Argument(help="Only this market.", show_default=False)]


def command(market: MarketArgument = None, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Read a market's accounts from the chain again. The ledger and the journal stay as they are.

    Works with the keeper running or stopped. Example: `keeper resync btc -c keeper.toml`
    """
    say(f"Ordered a resync of {', '.join(asyncio.run(_order(config, market)))}.")
    say("A running keeper starts it within seconds, works on meanwhile, and logs `resync finished`.")
    say("A stopped one does it at its next start.")


async def _order(config: Path, market: str | None) -> list[str]:
    from keeper.config.loader import load_local_settings
    from keeper.operations.store import read_store, store_name
    from keeper.store.checkpoints import markets_with_books, order_resync
    from keeper.store.database import Access, open_database

    store = load_local_settings(config, "store").store
    async with read_store(store) as database:
        saved = await database.run(markets_with_books) if database else []
    if not (markets := [name for name in saved if market in (None, name)]):
        raise ConfigError(
            f"nothing was changed: {store_name(store)} has no account book"
            + (f" of {market!r}, only of {', '.join(saved)}" if saved else ", so every start reads it anew")
        )
    async with open_database(store.url, Access.CONTROL) as database:
        await database.run(partial(order_resync, markets=markets))
    return markets
