"""The connection to SQLite or PostgreSQL. All work runs on one thread, off the event loop."""

import asyncio
import fcntl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from enum import Enum, auto
from pathlib import Path
from typing import IO, Any, TypeVar

import sqlalchemy as sa
from pydantic import SecretStr
from pydantic_core import to_json
from sqlalchemy.exc import SQLAlchemyError

from keeper.config.secrets import scrub
from keeper.errors import ConfigError, KeeperError
from keeper.store import postgres
from keeper.store.direct import Direct
from keeper.store.worker import Worker

T = TypeVar("T")

_TIME_LIMIT = 15.0
_PAGE_BYTES = 1024  # a transaction touches a dozen pages, and its broadcast waits until they are on the disk
_LOCK_PATIENCE = 0.5  # `keeper pause` takes the lock for an instant, to see whether a daemon has it


class StoreError(KeeperError):
    """The store could not be read or written. A write may or may not have landed."""


class Access(Enum):
    READ = auto()  # changes nothing, and creates nothing
    CONTROL = auto()  # small writes beside a running daemon
    OWN = auto()  # sends transactions


class Database:
    def __init__(self, engine: sa.Engine, writable: bool) -> None:
        self._engine = engine
        self._thread = Worker()
        self.writable = writable
        self.shared = engine.dialect.name == "postgresql"
        self.up = True
        self._direct = Direct(engine)

    async def run(
        self, work: Callable[[sa.Connection], T], time_limit: float | None = _TIME_LIMIT, urgent: bool = False
    ) -> T:
        """Run `work` in one database transaction. If `urgent`, it may use only what `Direct` has."""

        def transact() -> T:
            if urgent and not self.shared:
                return self._direct.transact(work)
            with self._engine.begin() as connection:
                return work(connection)

        try:
            async with asyncio.timeout(time_limit):
                result = await self._thread.submit(transact)
        except (SQLAlchemyError, TimeoutError) as error:
            self.up = False
            if self.shared and isinstance(error, TimeoutError):
                postgres.hang_up(self._engine)  # or our one thread would wait on a frozen server for good
            # The driver's own first line: SQLAlchemy's text would add the statement and its values.
            cause = str(getattr(error, "orig", None) or "no answer").strip().partition("\n")[0]
            raise StoreError(f"the store (store.url) failed: {scrub(cause)}") from None
        self.up = True
        return result

    def use_write_ahead_log(self) -> None:
        """Lets readers work beside the daemon. It rewrites the file's header, so only on our own store."""
        if not self.shared:
            connection = self._engine.raw_connection()
            connection.execute("PRAGMA journal_mode=WAL")
            connection.close()

    def close(self) -> None:
        self._thread.close(wait=self.up)
        self._engine.dispose()


@asynccontextmanager
async def open_database(url: SecretStr, access: Access) -> AsyncIterator[Database]:
    text = url.get_secret_value()
    with ExitStack() as stack:
        if text.startswith("sqlite:///"):
            path = Path(text.removeprefix("sqlite:///"))
            if access is Access.OWN:
                _lock(path, stack)
            engine = _sqlite(path, access)
        else:
            engine = postgres.create_engine(text, writing=access is not Access.READ)
        database = Database(engine, writable=access is not Access.READ)
        stack.callback(database.close)
        yield database


def _lock(path: Path, stack: ExitStack) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context(Path(f"{path.resolve()}.lock").open("w"))  # noqa: SIM115
    except OSError as error:
        raise ConfigError(f"store.url: cannot write in {path.parent}: {error.strerror}") from None
    deadline = time.monotonic() + _LOCK_PATIENCE
    while not _take(lock):
        if time.monotonic() > deadline:
            raise KeeperError(f"another keeper process is using {path}; stop it first")
        time.sleep(0.02)


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel frees it however the process ends
    except BlockingIOError:
        return False
    except OSError as error:
        raise ConfigError(f"store.url: cannot lock {lock.name}: {error.strerror}") from None
    return True


def is_owned(path: Path) -> bool:
    """Whether a process that sends has this SQLite file open."""
    try:
        with Path(f"{path.resolve()}.lock").open() as lock:
            return not _take(lock)
    except FileNotFoundError:
        return False


def _sqlite(path: Path, access: Access) -> sa.Engine:
    reading = access is Access.READ
    target = "file::memory:" if reading and not path.exists() else path.as_uri()
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=target, query={"uri": "true", "mode": "ro" if reading else "rwc"}),
        poolclass=sa.StaticPool,
        connect_args={"check_same_thread": False, "isolation_level": None},
        json_serializer=lambda value: to_json(value).decode(),
    )

    @sa.event.listens_for(engine, "connect")
    def make_durable(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute(f"PRAGMA page_size={_PAGE_BYTES}")  # it counts only for a new file

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # The driver would leave reads and schema changes outside the transaction.
        connection.exec_driver_sql("BEGIN" if reading else "BEGIN IMMEDIATE")

    return engine


def put(connection: sa.Connection, table: sa.Table, key: dict[str, Any], values: dict[str, Any]) -> None:
    """Update a row, or insert it."""
    if not connection.execute(table.update().filter_by(**key), values).rowcount:
        connection.execute(table.insert(), key | values)
