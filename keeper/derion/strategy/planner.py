"""Decide one pool's next step. Pure: the daemon, `plan` and the backtest all call this."""

from math import exp, expm1, log, log1p
from typing import NamedTuple

from keeper.actions import Reason
from keeper.derion.model.curve import rounding_dust
from keeper.derion.model.fill import fill_loss
from keeper.derion.model.funding import fund, fund_for_swap
from keeper.derion.model.pool import Funded, Snapshot, Terms, Version
from keeper.derion.model.swap import Refused, Swap, move, redeemable, rounding_cost, share_value
from keeper.derion.strategy.policy import PPM, Policy
from keeper.derion.strategy.ramp import AT_REST, Ramp
from keeper.derion.strategy.ratchet import least_reserve, wanted_reserve
from keeper.derion.strategy.volatility import Verdict

_KEPT_FOR_POKES = 10**6  # one share in this many of the supply stays with us: a poke burns a little


class Wallet(NamedTuple):
    """Our side of one pool."""

    balance: int  # reserve tokens that no other pool has claimed
    deposited: int  # adds less removals, counting those on their way
    shares: int  # all of ours, wherever they are held
    matured: int  # those that a removal could burn now, at full value
    opening: int = 0  # what the shares that we did not buy were worth when they came
    can_receive: bool = True  # an address of ours can take new shares
    stopped: bool = False  # the stop-loss has fired before
    unearned: int = 0  # what shares that we did not buy have paid, which frees no budget
    barred: Reason | None = None  # why adds wait for the operator
    allowed: int | None = None  # what is left of the budget, where a buffer contract counts that
    step_limits: tuple[int, int] | None = None  # the add and the removal that such a contract allows now


class Hazards(NamedTuple):
    """What is known of a pool beyond one snapshot."""

    reference: int | None = None  # see `Reference`; None for R itself
    volatility: Verdict = Verdict.UNDER
    shallow: bool = False  # it pays others to move spot against the LPs, and the operator has not allowed it


NO_HAZARDS = Hazards()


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


def budget_left(policy: Policy, wallet: Wallet) -> int:
    left = policy.budget - wallet.deposited - wallet.unearned if wallet.allowed is None else wallet.allowed
    return max(left, 0)


def buffer(policy: Policy, wallet: Wallet) -> int:
    """What may still be added."""
    return max(min(budget_left(policy, wallet), wallet.balance), 0)


def profit(funded: Funded, supply: int, wallet: Wallet) -> int:
    """Before gas, in the reserve token."""
    return share_value(funded, supply, wallet.shares) - wallet.deposited - wallet.opening


def plan(
    terms: Terms,
    policy: Policy,
    snapshot: Snapshot,
    ramp: Ramp,
    wallet: Wallet,
    gas_cost: int | None,
    hazards: Hazards = NO_HAZARDS,
) -> Plan:
    """`gas_cost` is one swap's, in the reserve token. Where that is unknown, only full steps are taken."""
    fault = distrust(policy, snapshot)
    if fault is Reason.PRICE_INVALID:
        return Plan(fault, AT_REST)
    acting = policy.strategy != "observe"
    # A spread does not delay the stop, since the fill is checked.
    may_exit = acting and policy.exit_at_stop and fault is not Reason.PRICE_STALE
    if may_exit and _stopped(terms, policy, snapshot, wallet):
        return _exit(terms, policy, snapshot, wallet, gas_cost)

    leaving = acting and hazards.volatility is Verdict.OVER
    funded, wanted = (fund_for_swap(terms, snapshot, False), 0) if leaving else _aim(terms, policy, snapshot)
    reserve, supply = funded.reserve, snapshot.state.supply
    if wanted >= reserve:
        side, goal, target = 1, wanted, min(wanted, reserve + buffer(policy, wallet))
    else:
        side = -1
        goal = target = min(max(wanted, least_reserve(funded, policy.cushion_ppm)), reserve)
        if leaving:
            target = max(target, reserve - share_value(funded, supply, wallet.shares))

    if fault:
        return Plan(fault, AT_REST, funded, target)
    if not acting:
        return Plan(Reason.OBSERVING, AT_REST, funded, target)
    if _gap(reserve, goal) <= policy.deadband:
        cushioned = goal != wanted and _gap(reserve, wanted) > policy.deadband
        reason = Reason.TOO_VOLATILE if leaving else Reason.CUSHION if cushioned else Reason.AT_TARGET
        return Plan(reason, AT_REST, funded, target)

    ramp = ramp.seeing(side, snapshot.time, policy.rate, policy.max_step)
    if side < 0:
        room, limit = _room_to_remove(funded, supply, wallet)
    elif ban := _ban_on_adds(terms, policy, snapshot, wallet, hazards):
        return Plan(ban, ramp, funded, target)
    else:
        room, limit = _room_to_add(policy, wallet)
    gap = abs(goal - reserve)
    size = _size(policy, funded, supply, ramp, gas_cost, min(room, gap), wallet, hazards.reference)
    if not isinstance(size, _Size):
        reason = size or (limit if room < gap else Reason.NOT_WORTH_GAS)
        done = leaving and reason in (Reason.NO_SHARES, Reason.NOT_WORTH_GAS)
        return Plan(Reason.TOO_VOLATILE if done else reason, ramp, funded, target)
    if _poorly_priced(terms, policy, snapshot, funded, side):
        return Plan(Reason.PRICE_DEVIATION, ramp, funded, target)
    swap = _fill(terms, policy, snapshot, funded, side * size.amount)
    if isinstance(swap, Reason):
        return Plan(swap, ramp, funded, target)
    reason = Reason.TOO_VOLATILE if leaving else Reason.BELOW_TARGET if side > 0 else Reason.ABOVE_TARGET
    return Plan(reason, ramp, funded, target, Step(swap, size.credit, int(size.amount * policy.gas_share)))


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


def _stopped(terms: Terms, policy: Policy, snapshot: Snapshot, wallet: Wallet) -> bool:
    """At the TWAP, so that moving spot neither fires the stop nor masks it."""
    if policy.stop_loss is None or wallet.stopped:
        return policy.stop_loss is not None
    funded = fund(terms, snapshot.state, snapshot.twap, snapshot.time)
    return profit(funded, snapshot.state.supply, wallet) <= -policy.stop_loss


def _exit(terms: Terms, policy: Policy, snapshot: Snapshot, wallet: Wallet, gas_cost: int | None) -> Plan:
    """All matured shares at once, unless they are dust. Neither the ramp nor the cushion applies."""
    funded, supply = fund_for_swap(terms, snapshot, adding=False), snapshot.state.supply
    amount, step = redeemable(funded, supply, wallet.matured), None
    if amount > dust_limit(policy, funded, supply, gas_cost):
        swap = _fill(terms, policy, snapshot, funded, -amount)
        step = None if isinstance(swap, Reason) else Step(swap, 0.0, amount)
    target = funded.reserve - share_value(funded, supply, wallet.shares)
    return Plan(Reason.STOP_LOSS, AT_REST, funded, target, step)


def dust_limit(policy: Policy, funded: Funded, supply: int, gas_cost: int | None) -> int:
    """Shares worth no more than this do not pay for a transaction. Anyone can send us such."""
    gas = int(funded.reserve * policy.min_step * policy.gas_share) if gas_cost is None else gas_cost
    return gas + 2 * rounding_cost(funded, supply)


def _ban_on_adds(
    terms: Terms, policy: Policy, snapshot: Snapshot, wallet: Wallet, hazards: Hazards
) -> Reason | None:
    if _stopped(terms, policy, snapshot, wallet):
        return Reason.STOP_LOSS
    if wallet.barred:
        return wallet.barred
    if hazards.shallow:
        return Reason.SHALLOW_PAIR
    return Reason.TOO_VOLATILE if hazards.volatility is Verdict.UNKNOWN else None


def _room_to_add(policy: Policy, wallet: Wallet) -> tuple[int, Reason]:
    """The most that we can add, and what sets that limit."""
    room = buffer(policy, wallet)
    if room and not wallet.can_receive:
        return 0, Reason.NO_HOLDING_ADDRESS
    return room, Reason.WALLET_EMPTY if wallet.balance < budget_left(policy, wallet) else Reason.BUDGET_SPENT


def _room_to_remove(funded: Funded, supply: int, wallet: Wallet) -> tuple[int, Reason]:
    room = redeemable(funded, supply, wallet.matured - supply // _KEPT_FOR_POKES)
    return room, Reason.NOT_MATURED if wallet.shares > wallet.matured else Reason.NO_SHARES


class _Size(NamedTuple):
    amount: int
    credit: float


def _size(
    policy: Policy,
    funded: Funded,
    supply: int,
    ramp: Ramp,
    gas_cost: int | None,
    most: int,
    wallet: Wallet,
    reference: int | None,
) -> _Size | Reason | None:
    """A step of up to `most`; None if even that is too small."""
    base: float = funded.reserve
    if reference is not None and reference < funded.reserve:
        base = reference * exp(-ramp.credit)  # as it was before it rose alongside this credit
    if gas_cost is None:
        least_credit, least_amount = policy.max_step, base * policy.min_step / 2
    else:
        least_credit, least_amount = policy.min_step, gas_cost / policy.gas_share
    least_amount += rounding_cost(funded, supply) / policy.gas_share
    if most < least_amount:
        return None

    # The guard lets R be this low when the step is mined, and even then it must stay within its credit.
    side, lowest = ramp.side, base * (1 - policy.slippage)
    amount = min(most, int(lowest * abs(expm1(side * ramp.credit))))
    if amount < most and ramp.credit < least_credit:
        return Reason.RAMPING
    if amount < least_amount:
        return Reason.RAMPING if ramp.credit < policy.max_step else Reason.NOT_WORTH_GAS
    if wallet.step_limits and (amount := min(amount, wallet.step_limits[side < 0])) < least_amount:
        return Reason.RAMPING
    return _Size(amount, min(abs(log1p(side * amount / lowest)), ramp.credit))


def _fill(terms: Terms, policy: Policy, snapshot: Snapshot, funded: Funded, change: int) -> Swap | Reason:
    """The swap, or why the pool or the guard would refuse it."""
    try:
        swap = move(funded, snapshot.state.supply, change, keep_curve=policy.keep_curve and change > 0)
    except Refused:
        return Reason.SIMULATION_REVERTED
    if swap.lift > abs(change) * policy.max_gift + rounding_dust(funded.xk):
        return Reason.GIFT_LIMIT
    if fill_loss(terms, snapshot, funded, swap) > abs(change) * policy.max_loss(change > 0) // PPM:
        return Reason.NOT_WORTH_GAS if funded.price == snapshot.twap else Reason.PRICE_DEVIATION
    return swap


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
