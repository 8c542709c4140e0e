"""Work for commands that end: read once, preview a pass, or send a few transactions in turn."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace

from keeper.actions import Action, Decision, Hold, Reason
from keeper.assembly import Parts
from keeper.chain.errors import NodeError
from keeper.chain.types import Call, Head
from keeper.errors import KeeperError
from keeper.market import Market, Update
from keeper.runtime.dispatcher import Dispatcher
from keeper.sending.dry import DrySender
from keeper.store.records import Inclusion, Outcome

_PATIENCE = 600.0


async def read_market(parts: Parts, market: Market, head: Head) -> None:
    """Bring a market to `head`, as the daemon would at its start."""
    await market.follower.sync(head)
    await market.follower.observe(Update(head, await parts.ctx.chain.read(market.follower.calls(), head), ()))


async def preview(parts: Parts, price_factors: Mapping[str, float]) -> tuple[Head, Decision]:
    """One pass over all markets. At the real price each action also goes through the daemon's checks."""
    head = parts.ctx.chain.head
    dispatcher = Dispatcher(
        parts.ctx, DrySender(parts.metrics), parts.journal, parts.sequencer, parts.settings.limits
    )
    actions: list[Action] = []
    holds: list[Hold] = []
    for name, market in parts.markets.items():
        await read_market(parts, market, head)
        decision = await market.operator.preview(price_factors.get(name))
        holds += decision.holds
        for action in decision.actions:
            verdict = None if name in price_factors else await dispatcher.vet(action)
            if isinstance(verdict, Hold):
                holds.append(verdict)
                continue
            actions.append(replace(action, gas=verdict) if verdict else action)
            if action.lacks:
                holds.append(Hold(name, Reason.SETUP_NEEDED, action.lacks))
    return head, Decision(tuple(actions), tuple(dict.fromkeys(holds)))


class Errand:
    """Sends through the daemon's own journal and sender, one transaction at a time."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._chain = parts, parts.ctx.chain
        self._approved: list[Action] = []
        self._manager = parts.manager(lambda action: action in self._approved or parts.permits(action))

    async def settle(self) -> None:
        """Wait until nothing is pending, which includes what an earlier run left."""
        journal, loop = self._parts.journal, asyncio.get_running_loop()
        deadline, pause = loop.time() + _PATIENCE, 0.01
        while True:
            await journal.sync()
            if not journal.leading:
                raise KeeperError("a running keeper leads on this store; stop it and its standbys first")
            try:
                await self._chain.heads.poll()
                await self._manager.turn()
                if not journal.ledger.unsettled(None, self._chain.head.number):
                    return
            except NodeError:
                if loop.time() > deadline:
                    raise
            if loop.time() > deadline:
                raise KeeperError("a transaction is still pending; it is journalled, so just run this again")
            await asyncio.sleep(pause := min(2 * pause, 1))

    async def send(self, action: Action) -> Inclusion:
        await self.settle()
        (simulation,) = await self._parts.ctx.simulator.run([Call(action.to, action.data)])
        if simulation.gas is None:
            raise KeeperError(
                f"{action.market}: cannot {action.summary}: {simulation.revert or 'it reverts'}"
            )
        if self._parts.ctx.gas.above_ceiling(simulation.gas):
            raise KeeperError("gas is dearer than chain.max_fee_gwei; wait, or raise it")
        self._approved.append(action)
        tx = await self._manager.sender.send(action, simulation.gas, self._chain.head.number)
        if isinstance(tx, Hold):
            raise KeeperError(f"{action.market}: cannot {action.summary}: {tx.reason}: {tx.detail}")
        await self.settle()
        mined = self._parts.journal.ledger.transactions[tx.nonce].inclusion
        if mined is None or mined.outcome is not Outcome.CONFIRMED:
            raise KeeperError(f"{action.market}: {action.summary} was {mined.outcome if mined else 'lost'}")
        return mined
