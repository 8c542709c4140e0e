"""Who may write. On PostgreSQL a lease that expires; on SQLite whoever holds the file's lock."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import sqlalchemy as sa

from keeper.store.database import Database, StoreError, put
from keeper.store.schema import facts, lease

T = TypeVar("T")

# The server's clock decides, so replicas need not agree on the time.
_NOW = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
_FENCE = lease.update().where(lease.c.term == sa.bindparam("ours")).values(revision=lease.c.revision + 1)


class NotLeader(StoreError):
    def __init__(self) -> None:
        super().__init__("another keeper process leads on this store")


class Standing(NamedTuple):
    term: int | None  # ours, if we lead
    revision: int  # rises with every write
    paused: bool


class Lease:
    def __init__(self, database: Database, duration: float, contend: bool) -> None:
        self._database, self._duration, self._contend = database, duration, contend
        self.term: int | None = None

    async def renew(self) -> Standing:
        """Keep the lease, or take it if it has run out."""
        standing = await self._database.run(self._renew)
        self.term = standing.term
        return standing

    def _renew(self, connection: sa.Connection) -> Standing:
        row = connection.execute(lease.select()).one()
        term = row.term if row.term == self.term else None
        if self._database.shared and self._contend:
            extend = lease.update().where(lease.c.term == row.term).values(expires_at=_NOW + self._duration)
            if term is None:
                extend = extend.where(lease.c.expires_at < _NOW).values(term=row.term + 1)
            term = connection.execute(extend.returning(lease.c.term)).scalar()
        elif self._contend and term is None:
            term = row.term + 1
            connection.execute(lease.update().values(term=term))
        paused = connection.execute(sa.select(facts.c.value).filter_by(name="paused")).scalar() == "yes"
        return Standing(term, row.revision, paused)

    async def write(self, work: Callable[[sa.Connection], T]) -> T:
        """Run `work` in a transaction that commits only if no other process has taken over."""
        term = self.term

        def fenced(connection: sa.Connection) -> T:
            # The update locks the row, so a takeover comes wholly before this write or wholly after.
            if term is None or not connection.execute(_FENCE, {"ours": term}).rowcount:
                raise NotLeader
            return work(connection)

        return await self._database.run(fenced)

    async def release(self) -> None:
        """Let a standby take over at once."""
        if self.term is not None and self._database.shared:
            await self.write(lambda connection: connection.execute(lease.update().values(expires_at=0)))
        self.term = None


async def set_paused(database: Database, paused: bool) -> None:
    value = {"value": "yes" if paused else "no"}
    await database.run(lambda connection: put(connection, facts, {"name": "paused"}, value))
