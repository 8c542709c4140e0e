"""What a market's open position adds to the profit that its ledger has booked."""

from typing import NamedTuple


class Mark(NamedTuple):
    gain: float  # in whole tokens: what we hold is worth, less what it cost and what the ledger has booked
    symbol: str
    usd: float | None  # the price of one token, if it has one
    decimals: int = 18  # of the ledger's deposits


NOTHING_HELD = Mark(0.0, "USD", 1.0)
