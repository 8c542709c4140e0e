"""Transactions and adjustments to and from their rows."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from keeper.store import schema
from keeper.store.ledger import DAY, KEPT_FINAL, Charge, Stored
from keeper.store.records import (
    Adjustment,
    Attempt,
    Inclusion,
    Outcome,
    Totals,
    Transaction,
    dump_action,
    dump_entry,
    load_action,
    load_entry,
)

_ATTEMPT = ("hash", "raw", "gas_limit", "max_fee", "tip", "cancels", "block_number")
_ADJUSTMENT = ("market", "block_number", "block_hash", "block_time")
_INCLUSION = ("block_number", "block_hash", "block_time", "tx_hash", "gas_used", "gas_wei", "gas_usd")


def transaction_row(tx: Transaction) -> dict[str, Any]:
    return {
        "nonce": tx.nonce,
        "market": tx.action.market,
        "kind": tx.action.kind.value,
        "action": dump_action(tx.action),
        "created_at": tx.created_at,
        "final": False,
    }


def attempt_row(nonce: int, position: int, attempt: Attempt) -> dict[str, Any]:
    return {"nonce": nonce, "position": position} | {name: getattr(attempt, name) for name in _ATTEMPT}


def inclusion_columns(inclusion: Inclusion | None) -> dict[str, Any]:
    if inclusion is None:
        return dict.fromkeys(("outcome", "profit", "entries", *_INCLUSION)) | {"final": False}
    return {name: getattr(inclusion, name) for name in _INCLUSION} | {
        "outcome": inclusion.outcome.value,
        "profit": inclusion.profit,
        "entries": [dump_entry(entry) for entry in inclusion.entries],
        "final": False,
    }


def read_ledger(connection: sa.Connection, now: int) -> Stored:
    column = schema.transactions.c
    newest = connection.scalar(sa.select(sa.func.max(column.nonce))) or 0
    oldest_open = connection.scalar(sa.select(sa.func.min(column.nonce)).filter_by(final=False))
    first = min(newest - KEPT_FINAL, newest if oldest_open is None else oldest_open)
    totals = read_totals(connection)
    recent = sa.select(column.nonce, column.block_time, column.market, column.profit, column.gas_usd)
    recent = recent.where(column.block_time > now - DAY).order_by(column.nonce)
    charges = {row[0]: Charge(*row[1:]) for row in connection.execute(recent)}
    return Stored(read_transactions(connection, first), totals, charges, read_adjustments(connection))


def read_totals(connection: sa.Connection) -> dict[str, Totals]:
    column = schema.totals.c
    tallies = sa.null() if is_first_format(connection) else column.tallies
    found = connection.execute(sa.select(column.market, column.deposited, column.profit, column.gas, tallies))
    return {row.market: Totals(row.deposited, row.profit, row.gas, row[-1] or {}) for row in found}


def read_transactions(connection: sa.Connection, first_nonce: int = 0) -> list[Transaction]:
    """From a nonce on, in order."""
    # These first: beside a leader that is writing, a later query may see more, but never less.
    query = schema.transactions.select().where(schema.transactions.c.nonce >= first_nonce)
    found = connection.execute(query.order_by("nonce")).all()
    attempts: defaultdict[int, list[Attempt]] = defaultdict(list)
    query = schema.attempts.select().where(schema.attempts.c.nonce >= first_nonce)
    for row in connection.execute(query.order_by("nonce", "position")):
        attempts[row.nonce].append(Attempt(**{name: getattr(row, name) for name in _ATTEMPT}))
    return [
        Transaction(
            row.nonce,
            load_action(row.market, row.kind, row.action),
            row.created_at,
            attempts[row.nonce],
            _inclusion(row),
            row.final,
        )
        for row in found
    ]


def adjustment_row(adjustment: Adjustment, replaced: Mapping[str, bytes | None]) -> dict[str, Any]:
    return {name: getattr(adjustment, name) for name in _ADJUSTMENT} | {
        "entries": [dump_entry(entry) for entry in adjustment.entries],
        "replaced": {key: None if value is None else value.hex() for key, value in replaced.items()},
    }


def replaced_values(stored: Mapping[str, str | None]) -> dict[str, bytes | None]:
    return {key: None if value is None else bytes.fromhex(value) for key, value in stored.items()}


def read_adjustments(connection: sa.Connection) -> list[Adjustment]:
    """Oldest first."""
    if is_first_format(connection):
        return []
    table = schema.adjustments
    query = sa.select(*table.c[_ADJUSTMENT], table.c.entries).order_by("block_number")
    return [
        Adjustment(
            row.market, row.block_number, row.block_hash, row.block_time, tuple(map(load_entry, row.entries))
        )
        for row in connection.execute(query)
    ]


def is_first_format(connection: sa.Connection) -> bool:
    """Only a live keeper migrates a store, so a reader may meet an older format."""
    return connection.exec_driver_sql(f"SELECT version_num FROM {schema.VERSION_TABLE}").scalar() == "0001"


def _inclusion(row: Any) -> Inclusion | None:
    if row.outcome is None:
        return None
    entries = tuple(map(load_entry, row.entries))
    return Inclusion(
        Outcome(row.outcome), entries=entries, **{name: getattr(row, name) for name in _INCLUSION}
    )
