"""State that a market can rebuild from the chain, saved so that a restart need not."""

from collections.abc import Mapping

import sqlalchemy as sa

from keeper.store.database import Database, put
from keeper.store.lease import Lease, NotLeader
from keeper.store.schema import checkpoints


class Checkpoints:
    def __init__(self, database: Database | None, lease: Lease | None) -> None:
        self._database, self._lease = database, lease

    async def load(self, market: str) -> dict[str, bytes]:
        if self._database is None:
            return {}
        query = sa.select(checkpoints.c.key, checkpoints.c.value).filter_by(market=market)
        return await self._database.run(lambda c: {key: bytes(value) for key, value in c.execute(query)})

    async def save(self, market: str, values: Mapping[str, bytes | None]) -> bool:
        """Write them all or none; None deletes a key. False if this process does not lead, and so cannot."""

        def work(connection: sa.Connection) -> None:
            for key, value in values.items():
                if value is None:
                    connection.execute(checkpoints.delete().filter_by(market=market, key=key))
                else:
                    put(connection, checkpoints, {"market": market, "key": key}, {"value": value})

        if self._lease is None or self._lease.term is None:
            return False
        try:
            await self._lease.write(work)
        except NotLeader:
            return False
        return True
