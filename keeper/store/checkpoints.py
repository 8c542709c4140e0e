"""State that a market can rebuild from the chain, saved so that a restart need not."""

import secrets
from collections.abc import Collection, Mapping

import sqlalchemy as sa

from keeper.store.database import Database, put
from keeper.store.lease import Lease, NotLeader
from keeper.store.schema import checkpoints

MANIFEST = "manifest"  # a market that saves this key keeps a book, which can be resynced
RESYNC = "resync"  # names the operator's latest order to do so


class Checkpoints:
    def __init__(self, database: Database | None, lease: Lease | None) -> None:
        self._database, self._lease = database, lease

    async def keys(self, market: str) -> set[str]:
        query = sa.select(checkpoints.c.key).filter_by(market=market)
        return await self._database.run(lambda c: set(c.scalars(query))) if self._database else set()

    async def load(self, market: str, keys: Collection[str] | None = None) -> dict[str, bytes]:
        """All that a market has saved, or those of these keys that it has."""
        if self._database is None:
            return {}
        query = sa.select(checkpoints.c.key, checkpoints.c.value).filter_by(market=market)
        if keys is not None:
            query = query.where(checkpoints.c.key.in_(keys))
        return await self._database.run(lambda c: {key: bytes(value) for key, value in c.execute(query)})

    async def save(self, market: str, values: Mapping[str, bytes | None]) -> bool:
        """Write them all or none; None deletes a key. False if this process does not lead, and so cannot."""
        if self._lease is None or self._lease.term is None:
            return False
        try:
            await self._lease.write(lambda connection: write_values(connection, market, values))
        except NotLeader:
            return False
        return True


def write_values(connection: sa.Connection, market: str, values: Mapping[str, bytes | None]) -> None:
    for key, value in values.items():
        if value is None:
            connection.execute(checkpoints.delete().filter_by(market=market, key=key))
        else:
            put(connection, checkpoints, {"market": market, "key": key}, {"value": value})


def markets_with_books(connection: sa.Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(checkpoints.c.market).filter_by(key=MANIFEST)))


def order_resync(connection: sa.Connection, markets: Collection[str]) -> None:
    """An order, and not a deletion, so that a running keeper and its standby hear of it too."""
    for market in markets:
        put(connection, checkpoints, {"market": market, "key": RESYNC}, {"value": secrets.token_bytes(8)})
