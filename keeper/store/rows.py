"""Transactions to and from their rows."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa

from keeper.store import schema
from keeper.store.records import (
    Attempt,
    Inclusion,
    Outcome,
    Transaction,
    dump_action,
    dump_entry,
    load_action,
    load_entry,
)

_ATTEMPT = ("hash", "raw", "gas_limit", "max_fee", "tip", "cancels", "block_number")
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


def _inclusion(row: Any) -> Inclusion | None:
    if row.outcome is None:
        return None
    entries = tuple(map(load_entry, row.entries))
    return Inclusion(
        Outcome(row.outcome), entries=entries, **{name: getattr(row, name) for name in _INCLUSION}
    )
