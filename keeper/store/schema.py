"""The tables as they are now. `migrations/` builds them, and a test holds the two together."""

from typing import Any

import sqlalchemy as sa

VERSION = "0002"
VERSION_TABLE = "keeper_schema"


class Wide(sa.TypeDecorator[int]):
    """An integer of any size, as text: SQLite's own would round past 64 bits."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: int | None, dialect: Any) -> str | None:
        return None if value is None else str(value)

    def process_result_value(self, value: str | None, dialect: Any) -> int | None:
        return None if value is None else int(value)


metadata = sa.MetaData()

# The chain and key that own the store, each market's address, and the pause.
facts = sa.Table(
    "keeper_facts",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)

# One row. Every write updates it first, which is what fences a deposed leader.
lease = sa.Table(
    "keeper_lease",
    metadata,
    sa.Column("term", sa.BigInteger, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
)

transactions = sa.Table(
    "keeper_transactions",
    metadata,
    sa.Column("nonce", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("market", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("action", sa.JSON, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("final", sa.Boolean, nullable=False, index=True),
    # Null while pending
    sa.Column("outcome", sa.Text),
    sa.Column("block_number", sa.BigInteger),
    sa.Column("block_hash", sa.Text),
    sa.Column("block_time", sa.BigInteger, index=True),
    sa.Column("tx_hash", sa.Text),
    sa.Column("gas_used", sa.BigInteger),
    sa.Column("gas_wei", Wide),
    sa.Column("gas_usd", Wide),
    sa.Column("profit", Wide),
    sa.Column("entries", sa.JSON),
)

attempts = sa.Table(
    "keeper_attempts",
    metadata,
    sa.Column("nonce", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("hash", sa.Text, nullable=False),
    sa.Column("raw", sa.LargeBinary, nullable=False),
    sa.Column("gas_limit", sa.BigInteger, nullable=False),
    sa.Column("max_fee", Wide, nullable=False),
    sa.Column("tip", Wide, nullable=False),
    sa.Column("cancels", sa.Boolean, nullable=False),
    sa.Column("block_number", sa.BigInteger, nullable=False),
)

# Sums over `transactions`, kept with it so that a start need not read the whole history.
totals = sa.Table(
    "keeper_totals",
    metadata,
    sa.Column("market", sa.Text, primary_key=True),
    sa.Column("deposited", Wide, nullable=False),
    sa.Column("profit", Wide, nullable=False),
    sa.Column("gas", Wide, nullable=False),
    sa.Column("tallies", sa.JSON),
)

# What a market found in its snapshot that no transaction of ours explains.
adjustments = sa.Table(
    "keeper_adjustments",
    metadata,
    sa.Column("market", sa.Text, primary_key=True),
    sa.Column("block_number", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("block_hash", sa.Text, nullable=False),
    sa.Column("block_time", sa.BigInteger, nullable=False),
    sa.Column("entries", sa.JSON, nullable=False),
    sa.Column("replaced", sa.JSON, nullable=False),  # the checkpoint's values before it, for a reorg
)

# Each market's mark and charted figures, by chain time. Older ones are thinned.
samples = sa.Table(
    "keeper_samples",
    metadata,
    sa.Column("market", sa.Text, primary_key=True),
    sa.Column("time", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("figures", sa.JSON, nullable=False),
)

checkpoints = sa.Table(
    "keeper_checkpoints",
    metadata,
    sa.Column("market", sa.Text, primary_key=True),
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("value", sa.LargeBinary, nullable=False),
)
