"""An operator's orders to pause and resume, and the leader's word that it has read them."""

from typing import NamedTuple

import sqlalchemy as sa

from keeper.store.database import put
from keeper.store.postgres import SERVER_TIME
from keeper.store.schema import facts, lease

_PAUSED, _PAUSES, _RESUMES, _OBEYED = _NAMES = "paused", "pauses", "resumes", "obeyed"
# As text: SQLAlchemy would take most of a millisecond to build them, and a transaction may be waiting.
_READ_ORDERS = f"SELECT name, value FROM {facts.name} WHERE name IN {_NAMES}"
_FIND_PAUSE = f"SELECT 1 FROM {facts.name} WHERE name = '{_PAUSED}' AND value = 'yes'"


class Orders(NamedTuple):
    paused: bool
    pauses: int
    resumes: int
    obeyed: int  # how many of both the leader has read

    @property
    def given(self) -> int:
        return self.pauses + self.resumes


def read_orders(connection: sa.Connection) -> Orders:
    found = {row.name: row.value for row in connection.exec_driver_sql(_READ_ORDERS)}
    return Orders(found.get(_PAUSED) == "yes", *(int(found.get(name, 0)) for name in _NAMES[1:]))


def is_ordered(connection: sa.Connection) -> bool:
    return bool(connection.exec_driver_sql(_FIND_PAUSE).fetchall())


def give_order(connection: sa.Connection, paused: bool) -> int:
    """Returns the count that `obeyed` must reach."""
    orders = read_orders(connection)
    _set(connection, _PAUSED, "yes" if paused else "no")
    _set(connection, _PAUSES if paused else _RESUMES, (orders.pauses if paused else orders.resumes) + 1)
    return orders.given + 1


def acknowledge(connection: sa.Connection, orders: Orders) -> None:
    if orders.obeyed != orders.given:
        _set(connection, _OBEYED, orders.given)


def is_leased(connection: sa.Connection) -> bool:
    """On PostgreSQL."""
    return bool(connection.scalar(sa.select(lease.c.expires_at > SERVER_TIME)))


def depose(connection: sa.Connection) -> None:
    """A leader that has stalled can then write nothing until it has read its orders."""
    connection.execute(lease.update().values(term=lease.c.term + 1, expires_at=0))


def _set(connection: sa.Connection, name: str, value: object) -> None:
    put(connection, facts, {"name": name}, {"value": str(value)})
