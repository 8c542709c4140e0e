"""What the commands ask of one pool."""

from collections.abc import Sequence

from keeper.actions import Action, Decision, Reason, holding
from keeper.chain.client import Chain
from keeper.derion.operating import setup_and_exit
from keeper.derion.operating.checks import check_pool
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.ramp import AT_REST
from keeper.derion.trading.trader import PoolTrader
from keeper.market import Check


class PoolOperator:
    def __init__(self, trader: PoolTrader, chain: Chain) -> None:
        self._trader, self._position, self._model, self._chain = trader, trader.position, trader.model, chain

    async def preview(self, price_factor: float | None) -> Decision:
        position, reading = self._position, self._trader.reading or await self._read()
        if self._model.mismatch:
            return holding(position.name, Reason.MODEL_MISMATCH, self._model.probe.detail)
        snapshot = reading.snapshot
        if price_factor is not None:
            twap, spot = (position.pool.oracle.moved(price, price_factor) for price in snapshot[2:4])
            reading = reading._replace(snapshot=snapshot._replace(twap=twap, spot=spot))
        self._trader.reading, wallet = reading, position.wallet(reading)  # the status shows that price too
        ramp = position.plan(reading, AT_REST, wallet).ramp._replace(credit=position.policy.max_step)
        return await position.decision(reading, wallet, position.plan(reading, ramp, wallet), poke=True)

    async def setup_steps(self) -> Sequence[Action]:
        return await setup_and_exit.setup_steps(self._position, await self._read())

    async def exit_steps(self) -> Decision:
        return await setup_and_exit.exit_steps(self._position, await self._read())

    async def checks(self) -> Sequence[Check]:
        reading = await self._read()
        await self._model.run(reading.head)
        return list(check_pool(self._position, reading, self._model.probe))

    async def _read(self) -> Reading:
        return await self._position.reader.read(self._chain, self._chain.head)
