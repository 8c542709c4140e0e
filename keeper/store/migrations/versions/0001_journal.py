"""The first format: facts, lease, transactions, attempts, totals and checkpoints."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _table(name: str, key: dict[str, Any], required: dict[str, Any], **optional: Any) -> Any:
    return op.create_table(
        name,
        *[sa.Column(column, kind, primary_key=True, autoincrement=False) for column, kind in key.items()],
        *[sa.Column(column, kind, nullable=False) for column, kind in required.items()],
        *[sa.Column(column, kind) for column, kind in optional.items()],
    )


def upgrade() -> None:
    text, big, blob = sa.Text, sa.BigInteger, sa.LargeBinary
    _table("keeper_facts", {"name": text}, {"value": text})
    lease = _table("keeper_lease", {}, {"term": big, "expires_at": sa.Double, "revision": big})
    op.bulk_insert(lease, [{"term": 0, "expires_at": 0.0, "revision": 0}])
    _table(
        "keeper_transactions",
        {"nonce": big},
        {"market": text, "kind": text, "action": sa.JSON, "created_at": sa.Double, "final": sa.Boolean},
        outcome=text,
        block_number=big,
        block_hash=text,
        block_time=big,
        tx_hash=text,
        gas_used=big,
        gas_wei=text,
        gas_usd=text,
        profit=text,
        entries=sa.JSON,
    )
    for column in ("final", "block_time"):
        op.create_index(f"ix_keeper_transactions_{column}", "keeper_transactions", [column])
    signed = {"hash": text, "raw": blob, "gas_limit": big, "max_fee": text, "tip": text}
    _table(
        "keeper_attempts",
        {"nonce": big, "position": sa.Integer},
        {**signed, "cancels": sa.Boolean, "block_number": big},
    )
    _table("keeper_totals", {"market": text}, {"deposited": text, "profit": text, "gas": text})
    _table("keeper_checkpoints", {"market": text, "key": text}, {"value": blob})
