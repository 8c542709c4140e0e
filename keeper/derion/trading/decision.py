"""Turn the planner's answer into actions and holds."""

from dataclasses import replace

from keeper.actions import Action, Decision, Hold, Kind, Reason
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Funded
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import (
    Plan,
    Step,
    Wallet,
    budget_left,
    distrust,
    funding_overdue,
    plan_poke,
)
from keeper.derion.strategy.volatility import Verdict
from keeper.derion.trading.explain import explain, explain_bar, explain_volatility
from keeper.derion.trading.position import Position

_CLEAR_EVERY = 86400  # seconds, if others spoil a holding address again before an add could use it


async def decision(
    position: Position, reading: Reading, wallet: Wallet, planned: Plan, poke: bool
) -> Decision:
    """The planner's step; failing that, any upkeep and the reason why there is no step."""
    name, policy, standing = position.name, position.policy, _standing_holds(position, reading, wallet)
    if planned.funded and planned.step:
        action = _step(position, reading, planned.funded, planned.step, planned.reason)
        if action.spend and action.amount > reading.allowance and not action.lacks:
            action = await _top_up(position, reading, action)
        return Decision((action,), standing)
    holds = list(standing)
    if all(hold.reason is not planned.reason for hold in standing):
        holds.insert(0, Hold(name, planned.reason, explain(position, reading, planned)))
    upkeep = _imagined_add(position, reading, wallet, planned) or _release(position, reading, wallet, planned)
    if poke and not upkeep and not distrust(policy, reading.snapshot):
        upkeep = _poke(position, reading)
        if not upkeep and funding_overdue(position.pool.terms, policy, reading.snapshot):
            holds.append(Hold(name, Reason.NOT_WORTH_GAS, "funding is overdue, but a poke would not pay"))
    return Decision((upkeep,) if upkeep else (), tuple(holds))


def _standing_holds(position: Position, reading: Reading, wallet: Wallet) -> tuple[Hold, ...]:
    """What bars adds is shown whether or not one is due."""
    if position.policy.strategy == "observe":
        return ()
    holds = (
        [Hold(position.name, wallet.barred, explain_bar(position, wallet.barred))] if wallet.barred else []
    )
    if position.lookout.gate.verdict is not Verdict.UNDER:
        holds.append(Hold(position.name, Reason.TOO_VOLATILE, explain_volatility(position.lookout.gate)))
    return tuple(holds)


def _step(position: Position, reading: Reading, funded: Funded, step: Step, reason: Reason) -> Action:
    amount, holdings, time = step.swap.amount, reading.holdings, reading.snapshot.time
    transactions, lacks = position.transactions, _lacks(position, reading, adding=amount > 0)
    if reason is Reason.STOP_LOSS:
        shares = holdings.matured(time)
        least = min(position.least_shares(reading), shares)  # or a buffer would do nothing, again and again
        action = transactions.redemption(reading, funded, shares, least)
        return replace(action, reason=reason, urgent=True, lacks=lacks)
    if amount > 0:
        recipient = holdings.recipient(position.pool.terms.maturity, time) or holdings.own.address
        action = transactions.add(reading, funded, amount, recipient)
    elif amount < 0:
        action = transactions.removal(reading, funded, -amount, holdings.matured(time))
    else:
        action = transactions.poke(reading, funded)
    details = {**action.details, "credit": step.credit}
    return replace(
        action, reason=reason, worth=_in_usd(position, reading, step.worth), lacks=lacks, details=details
    )


def _in_usd(position: Position, reading: Reading, amount: int) -> int | None:
    unit_usd = position.pricing.unit_usd(reading.snapshot)
    return None if unit_usd is None else int(amount * unit_usd)


def _lacks(position: Position, reading: Reading, adding: bool) -> str | None:
    if not reading.has_guard:
        return "the guard is not deployed"
    if position.reader.buffer:
        if not reading.buffer:
            return "the buffer is not deployed"
        return None if reading.buffer.terms else "the buffer's owner has set no terms"
    # Once we have sent anything for this pool, its allowance is ours to keep up.
    if adding and not reading.allowance and not position.ctx.ledger.totals(position.name).gas:
        return f"the pool has no allowance of {position.pool.asset.symbol}"
    return None


async def _top_up(position: Position, reading: Reading, add: Action) -> Action:
    """Adds use the allowance up and removals do not give it back."""
    wanted = max(position.allowance_wanted(), add.amount)
    first, *_ = await position.transactions.approvals(reading.allowance, wanted, Reason.ALLOWANCE_LOW)
    return replace(first, worth=add.worth, summary=f"{first.summary}, to {add.summary}")


def _imagined_add(position: Position, reading: Reading, wallet: Wallet, planned: Plan) -> Action | None:
    """Before setup, what a funded wallet would add. It `lacks` something, so only a dry run shows it."""
    if planned.reason not in (Reason.WALLET_EMPTY, Reason.NO_HOLDING_ADDRESS):
        return None
    if not _lacks(position, reading, adding=True):
        return None
    ready = wallet._replace(balance=budget_left(position.policy, wallet), can_receive=True)
    imagined = position.plan(reading, planned.ramp, ready)
    if not imagined.funded or not imagined.step:
        return None
    action = _step(position, reading, imagined.funded, imagined.step, imagined.reason)
    if action.amount <= wallet.balance:
        return action
    purse = "buffer" if position.reader.buffer else "wallet"
    return replace(action, lacks=f"the {purse} needs {position.pool.asset.symbol}, and {action.lacks}")


def _release(position: Position, reading: Reading, wallet: Wallet, planned: Plan) -> Action | None:
    """A matured lot that is worth its gas; dust only to free an address for an add that is ready."""
    lot = reading.holdings.ripe(reading.snapshot.time)
    if not lot or not planned.funded or position.policy.strategy == "observe":
        return None
    action = position.transactions.release(lot)
    if lot.shares >= position.least_shares(reading):
        leaving = planned.reason is Reason.STOP_LOSS and position.policy.exit_at_stop
        return replace(action, reduces_risk=leaving)
    if planned.reason is not Reason.NO_HOLDING_ADDRESS or _cleared_in_vain(position, reading.snapshot.time):
        return None
    add = position.plan(reading, planned.ramp, wallet._replace(can_receive=True)).step
    worth, summary = add and _in_usd(position, reading, add.worth), "clear a holding address for an add"
    return add and replace(action, worth=worth, summary=summary, details={"dust": True})


def _cleared_in_vain(position: Position, time: int) -> bool:
    """Whether no add has followed the last clearing."""
    for tx in reversed(position.ctx.ledger.transactions.values()):
        if tx.action.market == position.name and tx.inclusion:
            if tx.action.kind is Kind.ADD_LIQUIDITY:
                return False
            if tx.action.details.get("dust"):
                return time - tx.inclusion.block_time < _CLEAR_EVERY
    return False


def _poke(position: Position, reading: Reading) -> Action | None:
    terms, snapshot = position.pool.terms, reading.snapshot
    step = plan_poke(
        terms, position.policy, snapshot, reading.holdings.own.shares, position.gas_cost(reading)
    )
    funded = fund_for_swap(terms, snapshot, adding=False)
    return step and _step(position, reading, funded, step, Reason.FUNDING_OVERDUE)
