"""What the commands ask of one pool."""

from collections.abc import Sequence
from dataclasses import replace

from keeper.actions import Action, Decision, Reason, holding
from keeper.chain.client import Chain
from keeper.derion.model.economics import seconds_to_target
from keeper.derion.operating import setup_and_exit
from keeper.derion.operating.checks import check_pool, check_wallet
from keeper.derion.reading.reader import Reader, Reading
from keeper.derion.strategy.planner import Plan
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import AT_REST
from keeper.derion.trading.decision import decision
from keeper.derion.trading.position import Position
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
        wallet = wallet._replace(step_limits=None) if price_factor is not None else wallet
        planned = position.plan(reading, ramp, wallet)
        decided = await decision(position, reading, wallet, planned, poke=True)
        note = _note(position.policy, planned)
        return replace(decided, actions=tuple(replace(action, note=note) for action in decided.actions))

    async def setup_steps(self) -> Sequence[Action]:
        await self._position.load()
        return await setup_and_exit.setup_steps(self._position, await self._read())

    async def owner_steps(self, leaving: bool) -> Sequence[Action]:
        await self._position.load()
        return setup_and_exit.owner_steps(self._position, await self._read(), leaving)

    async def exit_steps(self) -> Decision:
        steps = [await setup_and_exit.exit_steps(self._position, await self._read())]
        if wallet := await self._wallet_beside_buffer():
            steps.append(await setup_and_exit.exit_steps(*wallet))
        return Decision(sum((each.actions for each in steps), ()), sum((each.holds for each in steps), ()))

    async def checks(self) -> Sequence[Check]:
        position, reading = self._position, await self._read()
        await position.load()
        await self._model.run(reading.head)
        await position.lookout.learn_history(reading)
        await position.survey_pair(reading, pressing=False)
        self._trader.take(reading, afresh=True)
        wallet = await self._wallet_beside_buffer()
        return [*check_pool(position, reading, self._model.probe), *(check_wallet(*wallet) if wallet else ())]

    async def _wallet_beside_buffer(self) -> tuple[Position, Reading] | None:
        """The hot key and its holding addresses may still have shares from before `owner` was set."""
        position, ctx = self._position, self._position.ctx
        if position.settings.owner in (None, ctx.address):
            return None
        reader = await Reader.open(self._chain, position.pool, ctx.address, 0)
        settings = position.settings.model_copy(update={"owner": None, "buffer": None})
        return Position(settings, position.pool, reader, ctx), await reader.read(
            self._chain, self._chain.head
        )

    async def _read(self) -> Reading:
        return await self._position.reader.read(self._chain, self._chain.head)


def _note(policy: Policy, planned: Plan) -> str:
    """A preview has the ramp's full credit, so its step may be only the first of many."""
    if not planned.funded or not planned.step or not planned.step.credit:
        return ""
    seconds = seconds_to_target(planned.funded, planned.target, policy.rate, policy.keep_curve)
    if not seconds or seconds * policy.rate <= 1.01 * planned.step.credit:
        return ""
    return f"the ramp takes about {seconds / 60:,.0f} min to the target, in many steps of at most this size"
