"""Ledger entries that have no transaction of ours, a market's own tallies, and samples of its profit.

It only adds, so a store of the first format can still be read as it is.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("keeper_totals", sa.Column("tallies", sa.JSON))
    op.create_table(
        "keeper_adjustments",
        sa.Column("market", sa.Text, primary_key=True),
        sa.Column("block_number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("block_hash", sa.Text, nullable=False),
        sa.Column("block_time", sa.BigInteger, nullable=False),
        sa.Column("entries", sa.JSON, nullable=False),
        sa.Column("replaced", sa.JSON, nullable=False),
    )
    op.create_table(
        "keeper_samples",
        sa.Column("market", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("figures", sa.JSON, nullable=False),
    )
