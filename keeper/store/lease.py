"""Who may write. On PostgreSQL a lease that expires; on SQLite whoever holds the file's lock."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import sqlalchemy as sa

from keeper.store import pause
from keeper.store.database import Database, StoreError
from keeper.store.postgres import SERVER_TIME
from keeper.store.schema import lease

T = TypeVar("T")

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
        self.resumes = 0  # how often `keeper resume` has been run on this store
        self._expiry, self._expiry_since = 0.0, time.monotonic()

    async def renew(self) -> Standing:
        """Keep the lease, or take it if it has run out."""
        standing = await self._database.run(self._renew)
        self.term = standing.term
        return standing

    def _renew(self, connection: sa.Connection) -> Standing:
        row = connection.execute(lease.select()).one()
        term = row.term if row.term == self.term else None
        if self._database.shared and self._contend:
            extend = (
                lease.update().where(lease.c.term == row.term).values(expires_at=SERVER_TIME + self._duration)
            )
            if term is None:
                extend = extend.where(self._has_run_out(row.expires_at)).values(term=row.term + 1)
            term = connection.execute(extend.returning(lease.c.term)).scalar()
        elif self._contend and term is None:
            term = row.term + 1
            connection.execute(lease.update().values(term=term))
        orders = pause.read_orders(connection)
        self.resumes = orders.resumes
        if term is not None:
            pause.acknowledge(connection, orders)
        return Standing(term, row.revision, orders.paused)

    def _has_run_out(self, expiry: float) -> sa.ColumnElement[bool]:
        """Also when nobody has extended it for its length: a server's clock may have been set back."""
        if expiry != self._expiry:
            self._expiry, self._expiry_since = expiry, time.monotonic()
        if time.monotonic() - self._expiry_since > self._duration:
            return lease.c.expires_at == expiry
        return lease.c.expires_at < SERVER_TIME

    async def write(self, work: Callable[[sa.Connection], T], urgent: bool = False) -> T:
        """Run `work` in a transaction that commits only if no other process has taken over."""
        term = self.term

        def fenced(connection: sa.Connection) -> T:
            # The update locks the row, so a takeover comes wholly before this write or wholly after.
            if term is None or not connection.execute(_FENCE, {"ours": term}).rowcount:
                raise NotLeader
            return work(connection)

        return await self._database.run(fenced, urgent=urgent)

    async def release(self) -> None:
        """Let a standby take over at once."""
        if self.term is not None and self._database.shared:
            await self.write(lambda connection: connection.execute(lease.update().values(expires_at=0)))
        self.term = None
