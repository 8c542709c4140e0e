"""Decide whether a store is ours, and only then bring it up to date. A refusal changes nothing."""

from collections.abc import Mapping
from pathlib import Path

import sqlalchemy as sa

from keeper.errors import ConfigError
from keeper.store.database import Database, put
from keeper.store.schema import VERSION, VERSION_TABLE, facts

_MIGRATION_LOCK = 0x6B656570


async def adopt(
    database: Database, chain_id: int, address: str, markets: Mapping[str, str], *, claim: bool
) -> bool:
    """Check the store against the config; to `claim` it also creates or migrates it. False: it is empty."""
    ours = {"chain": str(chain_id), "address": address} | {f"market:{n}": a for n, a in markets.items()}

    def work(connection: sa.Connection) -> bool:
        version = _version_under_lock(connection, database.shared)
        stored = {row.name: row.value for row in connection.execute(facts.select())} if version else {}
        _compare(stored, ours)
        if not claim:
            return version is not None  # an older format is read as it is
        if version != VERSION:
            _migrate(connection)
        for name in ours.keys() - stored.keys():
            put(connection, facts, {"name": name}, {"value": ours[name]})
        return True

    exists = await database.run(work, time_limit=None)
    if claim:
        database.use_write_ahead_log()
    return exists


async def create(database: Database) -> None:
    """Give an empty store its tables. The first live keeper claims it."""

    def work(connection: sa.Connection) -> None:
        if _version_under_lock(connection, database.shared) is None:
            _migrate(connection)

    await database.run(work, time_limit=None)


def _version_under_lock(connection: sa.Connection, shared: bool) -> str | None:
    if shared:
        # Replicas may start together, and a migration takes longer than the daemon's writes may.
        for limit in ("idle_in_transaction_session_timeout", "statement_timeout"):
            connection.exec_driver_sql(f"SET LOCAL {limit} = '2min'")
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    return stored_version(connection, shared)


def stored_version(connection: sa.Connection, shared: bool) -> str | None:
    """The format of the store; None if it is empty. Raises ConfigError for a newer or a foreign one."""
    tables = sa.inspect(connection).get_table_names()
    if VERSION_TABLE not in tables:
        if tables and not shared:
            raise ConfigError("store.url: that file is another program's database")
        return None
    version: str = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar_one()
    if not "0001" <= version <= VERSION:
        raise ConfigError(
            f"store.url: the store has format {version}, from a newer release; this one knows {VERSION}"
        )
    return version


def _compare(stored: Mapping[str, str], ours: Mapping[str, str]) -> None:
    for name, value in ours.items():
        if stored.get(name, value) != value:
            fix = (
                "give the new market another name" if ":" in name else "give each chain and key its own store"
            )
            what = name.replace(":", " ", 1)
            raise ConfigError(f"store.url: the store has {what} = {stored[name]}, not {value}; {fix}")
    # Budgets and limits are counted by name, so a rename would silently start them again.
    markets = {value: name for name, value in stored.items() if name.startswith("market:")}
    for name, value in ours.items():
        if name.startswith("market:") and markets.get(value, name) != name:
            known_as = markets[value].removeprefix("market:")
            raise ConfigError(f"store.url: the ledger knows {value} as {known_as!r}; keep that name")


def _migrate(connection: sa.Connection) -> None:
    from alembic import command  # slow to import, and rarely needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    command.upgrade(config, "head")
