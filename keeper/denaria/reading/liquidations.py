"""A market's past liquidations, summed from its logs. Memory grows with the liquidators, not the logs."""

from collections import Counter, deque
from typing import NamedTuple

from contracts_abi.denaria import LIQUIDATED_USER
from keeper.chain.types import Log

_LATEST = 10


class Liquidation(NamedTuple):
    block: int
    account: str
    liquidator: str
    value: int
    discount: int
    was_long: bool


class Liquidations:
    def __init__(self) -> None:
        self.first_block: int | None = None
        self.latest: deque[Liquidation] = deque(maxlen=_LATEST)
        self.largest_discount = 0
        # Each by liquidator
        self.counts: Counter[str] = Counter()
        self.values: Counter[str] = Counter()
        self.discounts: Counter[str] = Counter()

    def add(self, log: Log) -> None:
        """In the chain's order."""
        account, liquidator, _, discount, value, _, _, was_long = LIQUIDATED_USER.decode(log.topics, log.data)
        self.first_block = self.first_block or log.block_number
        self.latest.append(Liquidation(log.block_number, account, liquidator, value, discount, was_long))
        self.largest_discount = max(self.largest_discount, discount)
        self.counts[liquidator] += 1
        self.values[liquidator] += value
        self.discounts[liquidator] += discount
