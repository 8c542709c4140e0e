"""Decide one pool's next step. Pure: the daemon, `plan` and the backtest all call this."""

from math import expm1, log, log1p
from typing import NamedTuple

from keeper.actions import Reason
from keeper.derion.model.curve import rounding_dust
from keeper.derion.model.funding import fund, fund_for_swap
from keeper.derion.model.pool import Funded, Snapshot, Terms, Version
from keeper.derion.model.swap import Refused, Swap, move, redeemable, rounding_cost, share_value
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import AT_REST, Ramp
from keeper.derion.strategy.ratchet import least_reserve, wanted_reserve

_KEPT_FOR_POKES = 10**6  # one share in this many of the supply stays with us: a poke burns a little


class Wallet(NamedTuple):
    """Our side of one pool."""

    balance: int  # reserve tokens that no other pool has claimed
    deposited: int  # adds less removals, counting those on their way
    shares: int  # all of ours, wherever they are held
    matured: int  # those that a removal could burn now, at full value
    opening: int = 0  # what the shares that we did not buy were worth when they came
    can_receive: bool = True  # an address of ours can take new shares
    stopped: bool = False  # the stop-loss has refused an add before


class Step(NamedTuple):
    swap: Swap  # its effect, if it is mined on this very snapshot
    credit: float  # of the ramp's, that it uses
    worth: int  # the most that its gas may cost, in the reserve token


class Plan(NamedTuple):
    reason: Reason  # why it steps, or why not
    ramp: Ramp  # for the next call; less `step.credit` if the step is sent
    funded: Funded | None = None  # None without a price
    target: int = 0  # where R is headed, within the buffer and the cushion
    step: Step | None = None


def distrust(policy: Policy, snapshot: Snapshot) -> Reason | None:
    """Why the price should not be acted on, if there is a reason."""
    _, _, twap, spot, age = snapshot
    if twap <= 0 or spot <= 0:
        return Reason.PRICE_INVALID
    if age > policy.max_price_age:
        return Reason.PRICE_STALE
    if twap != spot and max(twap / spot, spot / twap) > policy.max_price_ratio:
        return Reason.PRICE_DEVIATION
    return None


def buffer(policy: Policy, wallet: Wallet) -> int:
    """What may still be added."""
    return max(min(policy.budget - wallet.deposited, wallet.balance), 0)


def profit(funded: Funded, supply: int, wallet: Wallet) -> int:
    """Before gas, in the reserve token."""
    return share_value(funded, supply, wallet.shares) - wallet.deposited - wallet.opening


def plan(
    terms: Terms, policy: Policy, snapshot: Snapshot, ramp: Ramp, wallet: Wallet, gas_cost: int | None
) -> Plan:
    """`gas_cost` is one swap's, in the reserve token. Where that is unknown, only full steps are taken."""
    fault = distrust(policy, snapshot)
    if fault is Reason.PRICE_INVALID:
        return Plan(fault, AT_REST)
    funded, wanted = _aim(terms, policy, snapshot)
    reserve = funded.reserve
    if wanted >= reserve:
        side, goal, target = 1, wanted, min(wanted, reserve + buffer(policy, wallet))
    else:
        side = -1
        goal = target = min(max(wanted, least_reserve(funded, policy.cushion_ppm)), reserve)

    if fault:
        return Plan(fault, AT_REST, funded, target)
    if policy.strategy == "observe":
        return Plan(Reason.OBSERVING, AT_REST, funded, target)
    if _gap(reserve, goal) <= policy.deadband:
        cushioned = goal != wanted and _gap(reserve, wanted) > policy.deadband
        return Plan(Reason.CUSHION if cushioned else Reason.AT_TARGET, AT_REST, funded, target)

    ramp = ramp.seeing(side, snapshot.time, policy.rate, policy.max_step)
    supply = snapshot.state.supply
    room, limit = (_room_to_add if side > 0 else _room_to_remove)(policy, funded, supply, wallet)
    gap = abs(goal - reserve)
    reason, step = _size(
        policy, funded, supply, ramp, gas_cost, min(room, gap), limit if room < gap else None
    )
    # Until the credit is full, waiting for spot and TWAP to meet costs the ramp nothing.
    if step and ramp.credit < policy.max_step and _poorly_priced(terms, policy, snapshot, funded, side):
        return Plan(Reason.PRICE_DEVIATION, ramp, funded, target)
    return Plan(reason, ramp, funded, target, step)


def _poorly_priced(terms: Terms, policy: Policy, snapshot: Snapshot, funded: Funded, side: int) -> bool:
    """Whether shares would trade more than `max_slippage` worse than at the oracle's other price.

    Leverage makes much of a small spread: at 8×, a tenth of a percent can cost an add nearly one percent.
    """
    if snapshot.twap == snapshot.spot:
        return False
    other = fund(terms, snapshot.state, snapshot.twap + snapshot.spot - funded.price, snapshot.time)
    return side * (funded.liquidity - other.liquidity) > policy.slippage * other.liquidity


def _gap(reserve: int, target: int) -> float:
    return abs(log((target or 1) / (reserve or 1)))


def _aim(terms: Terms, policy: Policy, snapshot: Snapshot) -> tuple[Funded, int]:
    """The pool at the price that our swap would get, and the R that the strategy wants there."""
    funded = fund_for_swap(terms, snapshot, adding=True)
    wanted = wanted_reserve(policy.strategy, funded)
    if wanted < funded.reserve and terms.version is Version.V1_ARB:  # it prices removals apart
        funded = fund_for_swap(terms, snapshot, adding=False)
        wanted = min(wanted_reserve(policy.strategy, funded), funded.reserve)
    return funded, wanted


def _room_to_add(policy: Policy, funded: Funded, supply: int, wallet: Wallet) -> tuple[int, Reason]:
    """The most that we can add, and what sets that limit."""
    if policy.stop_loss is not None and (
        wallet.stopped or profit(funded, supply, wallet) <= -policy.stop_loss
    ):
        return 0, Reason.STOP_LOSS
    room = buffer(policy, wallet)
    if room and not wallet.can_receive:
        return 0, Reason.NO_HOLDING_ADDRESS
    short_of_tokens = wallet.balance < policy.budget - wallet.deposited
    return room, Reason.WALLET_EMPTY if short_of_tokens else Reason.BUDGET_SPENT


def _room_to_remove(_: Policy, funded: Funded, supply: int, wallet: Wallet) -> tuple[int, Reason]:
    room = redeemable(funded, supply, wallet.matured - supply // _KEPT_FOR_POKES)
    return room, Reason.NOT_MATURED if wallet.shares > wallet.matured else Reason.NO_SHARES


def _size(
    policy: Policy,
    funded: Funded,
    supply: int,
    ramp: Ramp,
    gas_cost: int | None,
    most: int,
    limit: Reason | None,
) -> tuple[Reason, Step | None]:
    """A step of up to `most`, which `limit` has cut short of the whole gap if it is set."""
    if gas_cost is None:
        least_credit, least_amount = policy.max_step, funded.reserve * policy.min_step / 2
    else:
        least_credit, least_amount = policy.min_step, gas_cost / policy.gas_share
    least_amount += rounding_cost(funded, supply) / policy.gas_share
    if most < least_amount:
        return limit or Reason.NOT_WORTH_GAS, None

    # The guard lets R be this low when the step is mined, and even then it must stay within its credit.
    side, lowest = ramp.side, funded.reserve * (1 - policy.slippage)
    amount = min(most, int(lowest * abs(expm1(side * ramp.credit))))
    if amount < most and ramp.credit < least_credit:
        return Reason.RAMPING, None
    if amount < least_amount:
        return Reason.RAMPING if ramp.credit < policy.max_step else Reason.NOT_WORTH_GAS, None

    try:
        swap = move(funded, supply, side * amount, keep_curve=policy.keep_curve and side > 0)
    except Refused:
        return Reason.SIMULATION_REVERTED, None
    if swap.lift > amount * policy.max_gift + rounding_dust(funded.xk):
        return Reason.GIFT_LIMIT, None
    credit = min(abs(log1p(side * amount / lowest)), ramp.credit)
    step = Step(swap, credit, int(amount * policy.gas_share))
    return Reason.BELOW_TARGET if side > 0 else Reason.ABOVE_TARGET, step


def funding_overdue(terms: Terms, policy: Policy, snapshot: Snapshot) -> bool:
    waited = snapshot.time - snapshot.state.last_interest
    return policy.strategy != "observe" and terms.interest_half_life > 0 and waited >= policy.funding_interval


def plan_poke(
    terms: Terms, policy: Policy, snapshot: Snapshot, shares: int, gas_cost: int | None
) -> Step | None:
    """A swap of nothing, which settles funding: if that is overdue and worth its gas.

    It may cost neither more than `max_gas_share` of the interest that it settles, nor more than our own
    part of it. `shares` are those in the wallet itself, which pay for the rounding.
    """
    if gas_cost is None or not funding_overdue(terms, policy, snapshot) or distrust(policy, snapshot):
        return None
    funded, supply = fund_for_swap(terms, snapshot, adding=False), snapshot.state.supply
    if not redeemable(funded, supply, shares):
        return None
    ours = (funded.interest - funded.fee) * shares // supply
    worth = min(int(funded.interest * policy.gas_share), ours) - rounding_cost(funded, supply)
    if worth <= gas_cost:
        return None
    try:
        return Step(move(funded, supply, 0), 0.0, worth)
    except Refused:
        return None
