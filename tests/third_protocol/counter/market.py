"""One class is all three of the market's parts."""

from contracts_abi.codec import Function
from keeper.actions import Action, Decision, Entry, Kind, Reason, holding
from keeper.chain.types import Call
from keeper.market import Check, Market

COUNT, POKE = Function("count()", "uint256"), Function("poke()")


class Counter:
    def __init__(self, settings):
        self.settings, self.count = settings, None
        self.permissions = {(settings.contract, POKE.selector)}

    async def sync(self, head):
        """All that there is to know is read at each block."""

    def calls(self):
        return [Call(self.settings.contract, COUNT())]

    def log_filters(self):
        return ()

    async def observe(self, update):
        (self.count,) = update.replies[0].decode(COUNT)

    async def decide(self, busy):
        name, contract = self.settings.name, self.settings.contract
        if self.count >= self.settings.goal:
            return holding(name, Reason.AT_TARGET)
        poke = Action(name, Kind.SETTLE_FUNDING, Reason.BELOW_TARGET, contract, POKE(), (contract,), "poke")
        return Decision((poke,))

    def committed(self, action):
        """It has no allowance to spend."""

    def forget_credit(self):
        """Nor one to forget."""

    def outcome(self, action, receipt):
        return [Entry(action.kind, summary="poked")]

    async def preview(self, price_factor):
        return await self.decide(frozenset())

    async def setup_steps(self):
        return []

    async def exit_steps(self):
        return Decision()

    async def checks(self):
        return [Check("goal", str(self.settings.goal))]

    def status(self):
        return {"protocol": "counter", "count": self.count, "goal": self.settings.goal}


async def open_market(settings, ctx, head):
    counter = Counter(settings)
    return Market(settings.name, counter, counter, counter, counter.status)
