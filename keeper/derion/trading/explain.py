"""Say in a sentence why the planner holds."""

from keeper.actions import Reason
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import Plan, distrust
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ratchet import wanted_reserve

_OBSTACLES = {
    Reason.RAMPING: "the ramp has not earned a step yet",
    Reason.PRICE_DEVIATION: "the spread of spot and TWAP would cost over max_slippage, and the step can wait",
    Reason.NOT_WORTH_GAS: "gas and rounding would cost more than max_gas_share of the step",
    Reason.BUDGET_SPENT: "net deposits have reached max_deployed",
    Reason.WALLET_EMPTY: "the wallet has too little of the reserve token",
    Reason.CUSHION: "a removal would leave the LP side under min_cushion",
    Reason.NO_SHARES: "the wallet has too few shares to remove",
    Reason.GIFT_LIMIT: "keeping the curve would give traders more than max_gift of the add",
    Reason.STOP_LOSS: "the loss has reached stop_loss; raise that to let adds resume",
    Reason.SIMULATION_REVERTED: "the pool would refuse the step",
}


def explain(pool: Pool, policy: Policy, reading: Reading, plan: Plan) -> str:
    if (funded := plan.funded) is None or distrust(policy, reading.snapshot):
        return explain_price(pool, reading, plan.reason)
    show, reserve = pool.asset.show, funded.reserve
    if plan.reason is Reason.OBSERVING:
        return f"R is {show(reserve)}"
    gap = f"R is {show(reserve)} and {policy.strategy} wants {show(wanted_reserve(policy.strategy, funded))}"
    if plan.reason is Reason.AT_TARGET:
        return f"{gap}, which is within the deadband"
    return f"{gap}, but {_OBSTACLES.get(plan.reason) or _maturity(reading, plan.reason)}"


def explain_price(pool: Pool, reading: Reading, reason: Reason | None) -> str:
    snapshot, human = reading.snapshot, pool.oracle.human
    if reason is Reason.PRICE_STALE:
        return f"the feed was last updated {snapshot.price_age:,} s ago, which is past max_price_age"
    if reason is Reason.PRICE_DEVIATION:
        return f"spot {human(snapshot.spot):.6g} and TWAP {human(snapshot.twap):.6g} are past max_deviation"
    return reading.price_fault


def _maturity(reading: Reading, reason: Reason) -> str:
    holdings, time = reading.holdings, reading.snapshot.time
    if reason is Reason.NO_HOLDING_ADDRESS and not holdings.held:
        return "on this pool each further add needs a holding address, and none is set up; run `keeper setup`"
    if holdings.ripe(time):
        return "matured shares must move to the wallet first"
    return f"our next shares mature in {(holdings.next_maturity(time) or time) - time:,} s"
