"""The journal as rows for people, programs and spreadsheets."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TextIO

import sqlalchemy as sa

from keeper.actions import USD, Entry, Kind
from keeper.config.secrets import scrub
from keeper.config.settings import StoreSettings
from keeper.errors import ConfigError
from keeper.operations.store import read_store
from keeper.profit.mark import Mark
from keeper.profit.samples import Sample, read_samples
from keeper.store.ledger import Charge
from keeper.store.records import Adjustment, Inclusion, Transaction
from keeper.store.rows import read_adjustments, read_transactions
from keeper.store.schema import facts, transactions
from keeper.telemetry.cells import printable

Row = dict[str, Any]

COLUMNS = (
    *("time", "nonce", "market", "kind", "reason", "outcome", "summary", "accounts"),
    *("profit_usd", "gas_usd", "net_usd", "gas_native", "block", "tx"),
    *("amount", "deposited", "deposited_tokens", "token"),
)


@dataclass(frozen=True)
class History:
    """Oldest first."""

    transactions: Sequence[Transaction] = ()
    adjustments: Sequence[Adjustment] = ()
    samples: Mapping[str, Sequence[Sample]] = field(default_factory=dict)  # also those before the period

    def transaction_rows(self) -> list[Row]:
        return [describe(tx, self._mark(tx.action.market)) for tx in self.transactions]

    def adjustment_rows(self) -> list[Row]:
        return [
            _adjustment(it, entry, self._mark(it.market)) for it in self.adjustments for entry in it.entries
        ]

    def charges(self) -> list[Charge]:
        mined = [(tx.action.market, tx.inclusion) for tx in self.transactions if tx.inclusion]
        return [Charge(it.block_time, market, it.profit, it.gas_usd) for market, it in mined] + [
            Charge(it.block_time, it.market, it.profit, 0) for it in self.adjustments
        ]

    def _mark(self, market: str) -> Mark | None:
        return self.samples[market][-1].standing.mark if market in self.samples else None


async def read_history(store: StoreSettings, market: str | None, since: float) -> History:
    """`since` is a Unix time."""

    def read(connection: sa.Connection) -> History:
        names = connection.scalars(sa.select(facts.c.name).where(facts.c.name.startswith("market:")))
        known = sorted(name.removeprefix("market:") for name in names)
        if market is not None and market not in known:
            raise ConfigError(f"--market: the ledger has no market {market!r}, only {', '.join(known)}")
        recent = sa.select(sa.func.min(transactions.c.nonce)).where(transactions.c.created_at >= since)
        first = connection.scalar(recent)
        sent = [] if first is None else read_transactions(connection, first)
        return History(
            [tx for tx in sent if market in (None, tx.action.market)],
            [
                it
                for it in read_adjustments(connection)
                if market in (None, it.market) and it.block_time >= since
            ],
            read_samples(connection, market),
        )

    async with read_store(store) as database:
        return await database.run(read) if database else History()


def describe(tx: Transaction, mark: Mark | None) -> Row:
    """What the receipt shows; what was intended only where there is no such thing."""
    action = tx.action
    row = dict.fromkeys(COLUMNS) | {
        "time": _stamp(tx.created_at),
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
    if not (mined := tx.inclusion):
        return row
    return row | _result(mined, row) | _amounts(action.kind, mined.entries, mark)


def _adjustment(booked: Adjustment, entry: Entry, mark: Mark | None) -> Row:
    row = dict.fromkeys(COLUMNS) | _amounts(entry.kind, [entry], mark)
    return row | {
        "time": _stamp(booked.block_time),
        "market": booked.market,
        "kind": entry.kind.value,
        "outcome": "booked",
        "summary": entry.summary,
        "accounts": [entry.account] if entry.account else [],
        "profit_usd": entry.profit / USD,
        "gas_usd": 0.0,
        "net_usd": entry.profit / USD,
        "block": booked.block_number,
    }


def _amounts(kind: Kind, entries: Sequence[Entry], mark: Mark | None) -> Row:
    """The amount is of the row's own kind, since the close in a liquidation would count the size twice."""
    amount, deposited = (
        sum(it.amount for it in entries if it.kind is kind),
        sum(it.deposited for it in entries),
    )
    row: Row = {"amount": str(amount), "deposited": str(deposited)}
    return row | {"deposited_tokens": deposited / 10**mark.decimals, "token": mark.symbol} if mark else row


def _stamp(unix_time: float) -> str:
    return f"{datetime.fromtimestamp(unix_time, UTC):%Y-%m-%dT%H:%M:%SZ}"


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


def write_csv(rows: Iterable[Row], sink: TextIO, columns: Sequence[str] = COLUMNS) -> None:
    writer = csv.writer(sink, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_field(row[column]) for column in columns] for row in rows)


def _field(value: object) -> object:
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}"  # never 1e-05
    if isinstance(value, list):
        return " ".join(value)
    if not isinstance(value, str) or re.fullmatch(r"-\d+", value):
        return value
    text = printable(scrub(value))
    # A spreadsheet runs a cell that starts with one of these; in many countries a cell ends at a semicolon.
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in text.split(";")
    )
