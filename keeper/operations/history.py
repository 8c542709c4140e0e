"""The journal as rows for people, programs and spreadsheets."""

import csv
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TextIO

import sqlalchemy as sa

from keeper.actions import USD, Entry
from keeper.config.secrets import scrub
from keeper.config.settings import StoreSettings
from keeper.errors import ConfigError
from keeper.operations.store import read_store
from keeper.store.records import Inclusion, Transaction
from keeper.store.rows import read_transactions
from keeper.store.schema import facts, transactions
from keeper.telemetry.cells import printable

Row = dict[str, Any]

COLUMNS = (
    *("time", "nonce", "market", "kind", "reason", "outcome", "summary", "accounts"),
    *("profit_usd", "gas_usd", "net_usd", "gas_native", "block", "tx"),
)


async def read_history(store: StoreSettings, market: str | None, since: float) -> list[Transaction]:
    """Oldest first. `since` is a Unix time."""

    def read(connection: sa.Connection) -> list[Transaction]:
        names = connection.scalars(sa.select(facts.c.name).where(facts.c.name.startswith("market:")))
        known = sorted(name.removeprefix("market:") for name in names)
        if market is not None and market not in known:
            raise ConfigError(f"--market: the ledger has no market {market!r}, only {', '.join(known)}")
        recent = sa.select(sa.func.min(transactions.c.nonce)).where(transactions.c.created_at >= since)
        first = connection.scalar(recent)
        return [] if first is None else read_transactions(connection, first)

    async with read_store(store) as database:
        found = await database.run(read) if database else []
    return [tx for tx in found if market in (None, tx.action.market)]


def describe(tx: Transaction) -> Row:
    """What the receipt shows; what was intended only where there is no such thing."""
    action = tx.action
    row = dict.fromkeys(COLUMNS) | {
        "time": f"{datetime.fromtimestamp(tx.created_at, UTC):%Y-%m-%dT%H:%M:%SZ}",
        "nonce": tx.nonce,
        "market": action.market,
        "kind": action.kind.value,
        "reason": action.reason.value,
        "outcome": "pending",
        "summary": action.summary,
        "accounts": [action.account] if action.account else [],
        "tx": tx.attempts[-1].hash,
        "entries": [],
    }
    return row | _result(tx.inclusion, row) if tx.inclusion else row


def _result(mined: Inclusion, intent: Row) -> Row:
    accounts = list(dict.fromkeys(entry.account for entry in mined.entries if entry.account))
    return {
        "outcome": mined.outcome.value,
        "summary": "; ".join(entry.summary for entry in mined.entries if entry.summary) or intent["summary"],
        "accounts": accounts or intent["accounts"],
        "profit_usd": mined.profit / USD,
        "gas_usd": mined.gas_usd / USD,
        "net_usd": (mined.profit - mined.gas_usd) / USD,
        "gas_native": mined.gas_wei / 10**18,
        "block": mined.block_number,
        "tx": mined.tx_hash,
        "entries": [_entry(entry) for entry in mined.entries],
    }


def _entry(entry: Entry) -> Row:
    """Base units are strings, since most JSON readers would round them."""
    return {
        "kind": entry.kind.value,
        "account": entry.account,
        "amount": str(entry.amount),
        "deposited": str(entry.deposited),
        "profit_usd": entry.profit / USD,
        "summary": entry.summary,
    }


def totals(rows: Iterable[Row]) -> Row:
    mined = [row for row in rows if row["block"] is not None]
    return {key: sum(row[key] for row in mined) for key in ("profit_usd", "gas_usd", "net_usd")}


def write_csv(rows: Iterable[Row], sink: TextIO) -> None:
    writer = csv.writer(sink, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([_field(row[column]) for column in COLUMNS] for row in rows)


def _field(value: object) -> object:
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}"  # never 1e-05
    if isinstance(value, list):
        return " ".join(value)
    if not isinstance(value, str):
        return value
    text = printable(scrub(value))
    # A spreadsheet runs a cell that starts with one of these; in many countries a cell ends at a semicolon.
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in text.split(";")
    )
