"""The store alone, for commands that work beside a running daemon and with the node down."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from keeper.config.settings import StoreSettings
from keeper.store.adoption import stored_version
from keeper.store.database import Access, Database, open_database


def store_name(settings: StoreSettings) -> str:
    """A file's path; a server's URL is a secret."""
    url = settings.url.get_secret_value()
    return url.removeprefix("sqlite:///") if url.startswith("sqlite:///") else "the PostgreSQL database"


@asynccontextmanager
async def read_store(settings: StoreSettings) -> AsyncIterator[Database | None]:
    """None if no keeper has written to it yet."""
    async with open_database(settings.url, Access.READ) as database:
        version = await database.run(lambda connection: stored_version(connection, database.shared))
        yield database if version else None
