"""Hold a sequence that spans transactions to the rule on bad debt that it began under.

Else we could strip a solvent account bite by bite, and then take the rest "at once" at the fund's expense.
"""

from typing import NamedTuple

from keeper.denaria.model.state import MarketState
from keeper.denaria.strategy.batch import Batch, Target

_NEWS = 2000  # once the price has moved by one part in this many, the account's state is not our doing


class _Begun(NamedTuple):
    price: int
    floor: int  # of the insurance fund


class Allowances:
    def __init__(self) -> None:
        self._begun: dict[str, _Begun] = {}
        self._proposed: dict[str, _Begun] = {}

    def propose(self, batch: Batch, market: MarketState) -> None:
        self._proposed |= {
            target.address: _Begun(market.price, market.insurance - target.allowance)
            for target in (take.target for take in batch.takes)
            if target.allowance is not None and target.ratio
        }

    def commit(self) -> None:
        self._begun = self._proposed | self._begun

    def covers(self, address: str) -> bool:
        return address in self._begun

    def apply(self, targets: list[Target], market: MarketState) -> list[Target]:
        """At the start of a pass."""
        self._proposed = {}
        if not self._begun:
            return targets
        price = market.price
        self._begun = {
            who: each for who, each in self._begun.items() if abs(each.price - price) * _NEWS < price
        }
        return [
            target._replace(allowance=max(0, market.insurance - begun.floor))
            if target.ratio and (begun := self._begun.get(target.address))
            else target
            for target in targets
        ]
