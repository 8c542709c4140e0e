"""Getting into a pool and out of it: the steps of `keeper setup` and `keeper exit`."""

from dataclasses import replace

from keeper.actions import Action, Decision, Hold, Reason, holding
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import MINIMUM
from keeper.derion.model.swap import payout, redeemable, rounding_cost, share_value
from keeper.derion.operating.owner import opening_steps, withdrawal
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import distrust
from keeper.derion.trading.explain import explain_price
from keeper.derion.trading.position import Position
from keeper.errors import KeeperError

_NEGLIGIBLE = 10**6  # less than one part in this many of a token is not worth a mention


async def setup_steps(position: Position, reading: Reading) -> list[Action]:
    if position.policy.strategy == "observe":
        return []
    transactions, deployed = position.transactions, {lot.address for lot in reading.holdings.held}
    steps, owner = [] if reading.bounds_fill else [transactions.deploy_guard()], position.settings.owner
    if owner and not reading.buffer:
        steps.append(transactions.deploy_buffer(owner))
    steps += [
        transactions.deploy_holder(index)
        for index, holder in enumerate(position.reader.holders)
        if holder not in deployed
    ]
    if owner:
        return steps + (opening_steps(position, reading) if owner == position.ctx.address else [])
    wanted = position.allowance_wanted()
    if not wanted <= reading.allowance <= position.policy.budget:
        steps += await transactions.approvals(reading.allowance, wanted, Reason.SETUP)
    return steps


async def exit_steps(position: Position, reading: Reading) -> Decision:
    """Everything that has matured, at once: neither the ramp nor the cushion applies. Never at a cut."""
    if position.reader.buffer and not reading.buffer:
        return _undeployed(position, reading)
    holdings, time, transactions = reading.holdings, reading.snapshot.time, position.transactions
    least = position.least_shares(reading)
    lots = [lot for lot in holdings.held if lot.shares >= least]
    ripe = [lot for lot in lots if lot.matures_at <= time]
    # Shares that join an unmatured balance take its date.
    shares = holdings.own.shares + sum(lot.shares for lot in ripe) if holdings.own.matures_at <= time else 0
    ours = holdings.own.shares + sum(lot.shares for lot in lots)
    actions, holds = [transactions.release(lot) for lot in ripe], []
    if ours and (fault := distrust(position.policy, reading.snapshot)):
        holds.append(Hold(position.name, fault, explain_price(position.pool, reading, fault)))
    elif ours or (reading.buffer and reading.buffer.open and reading.snapshot.twap):
        redemption = _redemption(position, reading, shares)
        actions += redemption.actions
        holds += redemption.holds
        if ours - shares >= least:
            holds.append(Hold(position.name, Reason.NOT_MATURED, _unmatured(position, reading, shares)))
    if reading.allowance:
        actions += await transactions.approvals(reading.allowance, 0, Reason.EXIT)
    if reading.buffer and reading.balance:
        if (owner := position.settings.owner) == position.ctx.address:
            actions.append(withdrawal(position))
        else:
            detail = (
                f"the buffer holds {position.pool.asset.show(reading.balance)}, which only {owner} can "
                f'withdraw: use `keeper exit --safe FILE`, or its key and buffer = "{position.reader.buffer}"'
            )
            holds.append(Hold(position.name, Reason.SETUP_NEEDED, detail))
    return Decision(
        tuple(replace(step, reason=Reason.EXIT, reduces_risk=True) for step in actions), tuple(holds)
    )


def owner_steps(position: Position, reading: Reading, leaving: bool) -> list[Action]:
    """They name no price and no deadline, so that a multisig can take its time."""
    if position.policy.strategy == "observe" and not leaving:
        return []
    if not reading.buffer:
        raise KeeperError(
            f"{position.name}: the buffer is not deployed; run `keeper setup` with the hot key first"
        )
    if not leaving:
        return opening_steps(position, reading)
    if not reading.snapshot.twap:  # no shares can be redeemed, but the tokens need not wait for that
        return [withdrawal(position)]
    funded = fund_for_swap(position.pool.terms, reading.snapshot, adding=False)
    shares, least = reading.holdings.shares, position.least_shares(reading)
    leave = position.transactions.redemption(reading, funded, shares, least)
    return [
        replace(leave, summary="close the buffer to adds, and redeem its matured shares"),
        withdrawal(position),
    ]


def _undeployed(position: Position, reading: Reading) -> Decision:
    if not reading.balance and not reading.holdings.shares:
        return Decision()
    return holding(
        position.name, Reason.SETUP_NEEDED, "the buffer has funds but no code yet; run `keeper setup`"
    )


def _redemption(position: Position, reading: Reading, shares: int) -> Decision:
    pool, transactions, supply = position.pool, position.transactions, reading.snapshot.state.supply
    funded, buffer = fund_for_swap(pool.terms, reading.snapshot, adding=False), reading.buffer
    # Every removal leaves about the rounding's worth, and an exit has to end.
    redeems = redeemable(funded, supply, shares) > 2 * rounding_cost(funded, supply)
    if redeems or (buffer and buffer.open):
        removal = transactions.redemption(
            reading, funded, shares * redeems, shares // 2 if redeems else MAX_UINT
        )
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
