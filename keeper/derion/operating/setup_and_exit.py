"""Getting into a pool and out of it: the steps of `keeper setup` and `keeper exit`."""

from dataclasses import replace

from keeper.actions import Action, Decision, Hold, Reason
from keeper.derion.model.curve import rounding_dust
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import MINIMUM
from keeper.derion.model.swap import payout, redeemable, share_value
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import distrust
from keeper.derion.trading.explain import explain_price
from keeper.derion.trading.position import Position

_NEGLIGIBLE = 10**6  # less than one part in this many of a token is not worth a mention


async def setup_steps(position: Position, reading: Reading) -> list[Action]:
    if position.policy.strategy == "observe":
        return []
    transactions, deployed = position.transactions, {lot.address for lot in reading.holdings.held}
    steps = [] if reading.has_guard else [transactions.deploy_guard()]
    steps += [
        transactions.deploy_holder(index)
        for index, holder in enumerate(position.reader.holders)
        if holder not in deployed
    ]
    wanted = position.allowance_wanted()
    if not wanted <= reading.allowance <= position.policy.budget:
        steps += await transactions.approvals(reading.allowance, wanted, Reason.SETUP)
    return steps


async def exit_steps(position: Position, reading: Reading) -> Decision:
    """Everything that has matured, at once: neither the ramp nor the cushion applies. Never at a cut."""
    holdings, time, transactions = reading.holdings, reading.snapshot.time, position.transactions
    ripe = [lot for lot in holdings.held if lot.shares and lot.matures_at <= time]
    # Shares that join an unmatured balance take its date.
    shares = holdings.own.shares + sum(lot.shares for lot in ripe) if holdings.own.matures_at <= time else 0
    actions, holds = [transactions.release(lot) for lot in ripe], []
    if holdings.shares and (fault := distrust(position.policy, reading.snapshot)):
        holds.append(Hold(position.name, fault, explain_price(position.pool, reading, fault)))
    elif holdings.shares:
        redemption = _redemption(position, reading, shares)
        actions += redemption.actions
        holds += redemption.holds
        if shares < holdings.shares:
            holds.append(Hold(position.name, Reason.NOT_MATURED, _unmatured(position, reading, shares)))
    if reading.allowance:
        actions += await transactions.approvals(reading.allowance, 0, Reason.EXIT)
    return Decision(
        tuple(replace(step, reason=Reason.EXIT, reduces_risk=True) for step in actions), tuple(holds)
    )


def _redemption(position: Position, reading: Reading, shares: int) -> Decision:
    pool, transactions, supply = position.pool, position.transactions, reading.snapshot.state.supply
    funded = fund_for_swap(pool.terms, reading.snapshot, adding=False)
    amount, dust = redeemable(funded, supply, shares), rounding_dust(funded.xk)
    if amount > dust:  # every removal leaves about that much, and an exit has to end
        # Ask for more than they are worth, and the guard pays what they are worth when it is mined.
        removal = transactions.removal(reading, funded, funded.reserve, shares)
        removal = replace(removal, amount=amount, summary=f"redeem our shares for {pool.asset.show(amount)}")
        return Decision((removal,) if reading.has_guard else (transactions.deploy_guard(), removal))
    left = share_value(funded, supply, min(shares, supply - MINIMUM))
    if left <= max(MINIMUM, 10**pool.asset.decimals // _NEGLIGIBLE):
        return Decision()
    detail = f"this far from the pool's mark, rounding would take most of the last {pool.asset.show(left)}"
    return Decision(holds=(Hold(position.name, Reason.NOT_WORTH_GAS, detail),))


def _unmatured(position: Position, reading: Reading, matured: int) -> str:
    terms, snapshot, holdings = position.pool.terms, reading.snapshot, reading.holdings
    last = max(lot.matures_at for lot in (holdings.own, *holdings.held))
    funded = fund_for_swap(terms, snapshot, adding=False)
    value = share_value(funded, snapshot.state.supply, holdings.shares - matured)
    cut = 1 - payout(terms, value, last, snapshot.time) / value if value else 0
    return (
        f"shares worth {position.pool.asset.show(value)} mature within {last - snapshot.time:,} s; "
        f"leaving now would forfeit up to {cut:.0%}, so run `keeper exit` again then"
    )
