"""PostgreSQL as it is hosted: behind a pooler, and on servers that fail over."""

import os
import socket
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from keeper.errors import ConfigError

# The server's clock decides, so replicas need not agree on the time.
SERVER_TIME = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)

# Each transaction brings its own settings, in the round trip of its BEGIN: PgBouncer refuses them at the
# start, and in transaction mode would pass a session's on to its other clients.
_BEGIN_WRITING = (
    "BEGIN;"
    # A leader that is paused inside a transaction holds the lease row; the server must free it.
    "SET LOCAL idle_in_transaction_session_timeout = 3000; SET LOCAL statement_timeout = 10000;"
    # Any other level already waits for the disk, and may be the operator's way to wait for a replica.
    "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'"
)
# A server that has vanished is given up within 4 s, also while we only wait for its answer.
_NETWORK = {"connect_timeout": 5, "tcp_user_timeout": 4000, "keepalives_idle": 1, "keepalives_interval": 1}
_SEVERAL_HOSTS = {"connect_timeout": 2}
_READ_ONLY = "25006"

_newest: WeakKeyDictionary[sa.Engine, Any] = WeakKeyDictionary()  # each engine's one connection


def create_engine(text: str, writing: bool) -> sa.Engine:
    try:
        url = sa.make_url(text)
        defaults: dict[str, Any] = dict(_NETWORK)
        if "," in ",".join(url.normalized_query.get("host", ())):
            defaults |= _SEVERAL_HOSTS | {"target_session_attrs": "read-write" if writing else "any"}
        options = {name: value for name, value in defaults.items() if name not in url.query}
        # A prepared statement lives on one server connection, and a pooler gives us any.
        engine = sa.create_engine(url, pool_size=1, connect_args=options | {"prepare_threshold": None})
    except ImportError:
        raise ConfigError('store.url: PostgreSQL needs the extra: pip install ".[postgres]"') from None
    except (SQLAlchemyError, ValueError):
        raise ConfigError("store.url is not a valid PostgreSQL URL") from None

    @sa.event.listens_for(engine, "connect")
    def leave_begin_to_us(connection: Any, _: Any) -> None:
        connection.rollback()
        connection.autocommit = True
        _newest[engine] = connection

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        connection.exec_driver_sql(_BEGIN_WRITING if writing else "BEGIN")

    @sa.event.listens_for(engine, "handle_error")
    def leave_a_demoted_server(context: Any) -> None:
        context.is_disconnect |= getattr(context.original_exception, "sqlstate", None) == _READ_ONLY

    return engine


def hang_up(engine: sa.Engine) -> None:
    """From another thread than the one that waits on the connection."""
    if (connection := _newest.get(engine)) and not connection.closed:
        with suppress(OSError), socket.socket(fileno=os.dup(connection.fileno())) as line:
            line.shutdown(socket.SHUT_RDWR)
