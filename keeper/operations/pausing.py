"""Give a keeper the order to pause or resume, and find out whether it has obeyed."""

import asyncio
import time
from functools import partial
from pathlib import Path

from keeper.config.loader import load_local_settings, names_a_market
from keeper.config.settings import StoreSettings
from keeper.errors import ConfigError, KeeperError
from keeper.operations.remote import fetch_status, local_url
from keeper.operations.store import read_store, store_name
from keeper.store import pause
from keeper.store.adoption import create
from keeper.store.database import Access, Database, is_owned, open_database


async def order(config: Path, paused: bool, patience: float) -> str:
    """Returns who has heard it. Raises KeeperError if a live keeper runs and has not."""
    store = load_local_settings(config, "store").store
    async with read_store(store) as existing:
        is_new = existing is None
    if is_new:
        _refuse_the_wrong_store(config, store, paused)
    async with open_database(store.url, Access.CONTROL) as database:
        if is_new:
            await create(database)
        number = await database.run(partial(pause.give_order, paused=paused))
        deadline = time.monotonic() + patience
        while (await database.run(pause.read_orders)).obeyed < number:
            is_led = await _is_led(database, store)
            if is_led and time.monotonic() < deadline:
                await asyncio.sleep(0.05)
                continue
            if paused:
                await database.run(pause.depose)
            if is_led:
                raise KeeperError(
                    f"the order is stored, but the running keeper has not obeyed it within {patience:g} s"
                    + ". It can journal nothing new until it has; to be sure, stop its process" * paused
                )
            return f"No live keeper is running on {store_name(store)}; the next one starts that way."
    return "The running keeper has obeyed."


async def _is_led(database: Database, store: StoreSettings) -> bool:
    return await database.run(pause.is_leased) if database.shared else is_owned(Path(store_name(store)))


def _refuse_the_wrong_store(config: Path, store: StoreSettings, paused: bool) -> None:
    """A new store would take the order while the real keeper, on another store, carries on."""
    if not paused or not names_a_market(config) or _is_live_elsewhere(config):
        raise ConfigError(
            f"nothing was changed: no live keeper has used {store_name(store)}. If one is running, "
            "use its config and KEEPER_DATA_DIR"
        )


def _is_live_elsewhere(config: Path) -> bool:
    try:
        return bool(fetch_status(local_url(load_local_settings(config, "http").http))["mode"] == "live")
    except KeeperError:
        return False
