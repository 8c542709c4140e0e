"""The pool's part in the demo."""

from contextlib import ExitStack
from typing import Any

from keeper.derion.devnet.staging import START_PRICE, DerionStage
from keeper.devnet.scenario import Story
from keeper.telemetry.cells import Status


class PoolStory(Story):
    def __init__(self, stage: DerionStage, _: ExitStack) -> None:
        self._stage = stage

    def table(self, standing: bool) -> dict[str, Any]:
        """A brisk ramp, so that there is something to watch."""
        return self._stage.settings(base_doubling_time="1m" if standing else "15m", max_step="20%")

    def move(self, change: float) -> None:
        self._stage.set_price(START_PRICE * (1 + change))

    def describe(self, market: Status) -> str:
        return (
            f"ETH ${market['price']:,.0f}: R is {market['reserve']:,.0f} {market['symbol']}, its target "
            f"{market['target']:,.0f}; longs have {market['long']['effective_leverage']:.1f}× leverage"
        )
