"""Get a plain account flat. The chain is the only record of its position, so a restart cannot lose it."""

from keeper.actions import Decision, Hold, Kind, Reason, holding
from keeper.chain.types import Call
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy import unwinding
from keeper.denaria.trading.actions import action
from keeper.sending.simulation import Simulator


async def unwind(
    settings: DenariaSettings, prices: Prices, simulator: Simulator, snapshot: Snapshot, reason: Reason
) -> Decision:
    """The next transaction, simulated."""
    name = settings.name
    if settings.owner:
        return holding(name, Reason.SETUP_NEEDED, "the owner has left a position in the executor")
    quote = prices.quotes(snapshot).cheapest or prices.quotes(snapshot, last_resort=True).cheapest
    if quote is None:
        return Decision(holds=(prices.no_price(), Hold(name, Reason.UNWIND_FIRST, "our position is open")))
    steps = unwinding.next_steps(quote.market, snapshot.own.asset, settings.max_slippage, quote.report)
    if isinstance(steps, unwinding.Stuck):
        return holding(name, *steps)

    calls = [Call(settings.engine, step.data) for step in steps]
    results = await simulator.run(calls, at_time=prices.ahead(quote.market.time))
    for step, call, result in zip(steps, calls, results, strict=True):
        if result.gas:
            unwinding_step = action(
                name,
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
            return Decision((unwinding_step,))
    cause = results[0].revert or "no reason given"
    return holding(name, Reason.SIMULATION_REVERTED, f"{steps[0].summary}: {cause}")
