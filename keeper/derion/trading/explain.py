"""Say in a sentence why the planner holds."""

from keeper.actions import Reason
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import Plan, distrust
from keeper.derion.strategy.ratchet import wanted_reserve
from keeper.derion.strategy.volatility import Verdict, VolatilityGate
from keeper.derion.trading.position import Position

_OBSTACLES = {
    Reason.RAMPING: "the ramp has not earned a step yet",
    Reason.PRICE_DEVIATION: "the spread of spot and TWAP would cost the step more than max_slippage",
    Reason.NOT_WORTH_GAS: "gas and rounding would cost more than max_gas_share of the step",
    Reason.BUDGET_SPENT: "net deposits have reached max_deployed",
    Reason.WALLET_EMPTY: "the wallet has too little of the reserve token",
    Reason.CUSHION: "a removal would leave the LP side under min_cushion",
    Reason.NO_SHARES: "the wallet has too few shares to remove",
    Reason.GIFT_LIMIT: "keeping the curve would give traders more than max_gift of the add",
    Reason.STOP_LOSS: "the loss has reached stop_loss; raise that to let adds resume",
    Reason.SIMULATION_REVERTED: "the pool would refuse the step",
}


def explain(position: Position, reading: Reading, plan: Plan) -> str:
    pool, policy, reason = position.pool, position.policy, plan.reason
    if reason is Reason.STOP_LOSS and policy.exit_at_stop:
        return "the loss has reached stop_loss, so matured shares are redeemed; raise it to let adds resume"
    if (funded := plan.funded) is None or distrust(policy, reading.snapshot):
        return explain_price(pool, reading, reason)
    show, reserve = pool.asset.show, funded.reserve
    if reason is Reason.OBSERVING:
        return f"R is {show(reserve)}"
    gap = f"R is {show(reserve)} and {policy.strategy} wants {show(wanted_reserve(policy.strategy, funded))}"
    if position.lookout.gate.verdict is Verdict.OVER:
        gap = "our stake is leaving"
    if reason is Reason.AT_TARGET:
        return f"{gap}, which is within the deadband"
    if reason is Reason.SHALLOW_PAIR:
        return f"{gap}, but {explain_exposure(position, reading)}; allow_shallow_pair = true accepts that"
    if reason is Reason.WALLET_EMPTY and position.reader.buffer:
        return f"{gap}, but the buffer at {position.reader.buffer} has too little of the reserve token"
    return f"{gap}, but {_OBSTACLES.get(reason) or _maturity(reading, reason)}"


def explain_bar(position: Position, reason: Reason) -> str:
    if reason is Reason.UNEXPLAINED_LOSS:
        lost = position.pool.asset.show(position.losses.total)
        return f"our stake has lost {lost} to neither price nor funding; adds hold until `keeper resume`"
    if position.exited:
        return "`keeper exit` has left this pool; nothing is added until `keeper setup`"
    return "the buffer has left the pool; nothing is added until its owner sets terms again"


def explain_volatility(gate: VolatilityGate) -> str:
    yearly = gate.prices.yearly
    if yearly is None or gate.line is None:
        return "max_volatility needs six hours of prices, and adds hold until then"
    return (
        f"the last week's volatility is {yearly:.0%} and max_volatility is {gate.line:.0%}; "
        "adds hold and our stake leaves, until it has been a tenth under that for a day"
    )


def explain_exposure(position: Position, reading: Reading) -> str | None:
    """None for a feed, which has no spot, and while there is no price."""
    pool = position.pool
    if pool.oracle.is_feed or not reading.snapshot.twap:
        return None
    if reading.pair is None:
        return "the price source does not tell its liquidity as Uniswap does, so the exposure is not checked"
    if (exposure := position.exposure(reading)) is None:
        return f"the pair's depth cannot be put in {pool.asset.symbol} without dollar prices for both"
    stake, line, depth = (
        pool.asset.show(int(each)) for each in (exposure.stake, exposure.line, exposure.depth)
    )
    verdict = "it pays" if exposure.ratio > 1 else "it does not pay"
    return (
        f"{verdict} to move spot against the LPs: leverage times the sides' difference is {stake}, and a "
        f"pair that {depth} moves by 2%, at a fee of {exposure.fee:.2%}, protects up to {line}"
    )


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
