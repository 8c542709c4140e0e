"""Get a plain account flat. The chain is the only record of its position, so a restart cannot lose it."""

from keeper.actions import Decision, Kind, Reason
from keeper.chain.types import Call
from keeper.denaria import unwinding
from keeper.denaria.desk import Desk
from keeper.denaria.snapshot import Snapshot


async def unwind(desk: Desk, snapshot: Snapshot, reason: Reason) -> Decision:
    """The next transaction, simulated."""
    settings = desk.settings
    if settings.owner:
        return desk.holding(Reason.SETUP_NEEDED, "the owner has left a position in the executor")
    quote = desk.quotes(snapshot).cheapest or desk.quotes(snapshot, last_resort=True).cheapest
    if quote is None:
        return Decision(holds=(desk.no_price(), desk.hold(Reason.UNWIND_FIRST, "our position is open")))
    steps = unwinding.next_steps(quote.market, snapshot.own.asset, settings.max_slippage, quote.report)
    if isinstance(steps, unwinding.Stuck):
        return desk.holding(*steps)

    calls = [Call(settings.engine, step.data) for step in steps]
    results = await desk.ctx.simulator.run(calls, at_time=desk.ahead(quote.market.time))
    for step, call, result in zip(steps, calls, results, strict=True):
        if result.gas:
            action = desk.action(
                Kind.UNWIND,
                reason,
                call,
                step.summary,
                amount=step.size,
                gas=result.gas,
                deadline=quote.deadline,
                urgent=True,
                reduces_risk=True,
            )
            return Decision((action,))
    cause = results[0].revert or "no reason given"
    return desk.holding(Reason.SIMULATION_REVERTED, f"{steps[0].summary}: {cause}")
