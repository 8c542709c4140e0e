"""Adds and removals of side C, as the pool settles them."""

from typing import NamedTuple

from keeper.derion.model.curve import MAX_UINT, least_coefficient, rounding_dust, side_values
from keeper.derion.model.pool import MINIMUM, Funded, State, Terms

UNDERFLOW = "Panic(0x11)"


class Refused(Exception):
    """The pool would revert, with this reason."""


class Target(NamedTuple):
    """A helper's answer: the state that the pool should move to."""

    reserve: int
    a: int
    b: int


class Swap(NamedTuple):
    state: State  # the pool afterwards
    amount: int  # reserve paid in (+) or out (−)
    shares: int  # minted (+) or burned (−)
    lift: int  # what traders gain at the caller's cost: rounding, or the gift of a kept curve


def retarget(funded: Funded, change: int, keep_curve: bool = False) -> Target:
    """What our guard answers to move R by `change`, keeping the sides' values or their coefficients."""
    reserve = funded.reserve + change
    basis = funded.reserve if keep_curve else reserve
    if max(funded.long, funded.short) >= basis:
        raise Refused(UNDERFLOW)
    a = least_coefficient(funded.xk, funded.long, basis)
    return Target(reserve, a, least_coefficient(MAX_UINT // funded.xk, funded.short, basis))


def settle(funded: Funded, supply: int, target: Target, adding: bool) -> Swap:
    """The pool's checks and share accounting. Raises Refused."""
    for side, coefficient in (("A", target.a), ("B", target.b)):
        if coefficient >> 224:
            raise Refused(f"PoolLogic: STATE1_OVERFLOW_{side}")
    long, short = side_values(funded.xk, target.a, target.b, target.reserve)
    amount = target.reserve - funded.reserve
    lift_long, lift_short = long - funded.long, short - funded.short
    shares = (_minted if adding else _burned)(funded.liquidity, supply, amount, lift_long, lift_short)
    state = State(*target, funded.last_interest, funded.last_premium, supply + shares)
    return Swap(state, amount, shares, lift_long + lift_short)


def _minted(liquidity: int, supply: int, amount: int, lift_long: int, lift_short: int) -> int:
    if lift_long < 0 or lift_short < 0:
        raise Refused("PoolLogic: INVALID_STATE1_R")
    gain = amount - lift_long - lift_short
    if gain < 0 or liquidity <= 0:
        raise Refused(UNDERFLOW)
    if liquidity + gain < MINIMUM:
        raise Refused("PoolLogic: MINIMUM_RESERVE_C")
    return supply * gain // liquidity


def _burned(liquidity: int, supply: int, amount: int, lift_long: int, lift_short: int) -> int:
    for side, fault in (("R", amount > 0), ("A", lift_long < 0), ("B", lift_short < 0)):
        if fault:
            raise Refused(f"PoolLogic: INVALID_STATE1_N{side}")
    gain = amount - lift_long - lift_short
    if liquidity + gain < 0 or liquidity <= 0:
        raise Refused(UNDERFLOW)
    shares = supply * gain // liquidity  # negative, so the burn rounds up
    if supply + shares < MINIMUM:
        raise Refused("PoolLogic: MINIMUM_SUPPLY")
    return shares


def move(funded: Funded, supply: int, change: int, keep_curve: bool = False) -> Swap:
    """An add (+), removal (−) or poke (0) through our guard. Raises Refused."""
    return settle(funded, supply, retarget(funded, change, keep_curve), adding=change > 0)


def share_value(funded: Funded, supply: int, shares: int) -> int:
    return max(funded.liquidity, 0) * shares // supply if supply else 0


def rounding_cost(funded: Funded, supply: int) -> int:
    """The most that rounding takes from a swap. One share can be worth a lot once the LPs have left."""
    return rounding_dust(funded.xk) + share_value(funded, supply, 1)


def stake(supply: int, shares: int) -> int:
    """The part of side C that `shares` may redeem, in Q128. The pool's last shares never can."""
    return (max(min(shares, supply - MINIMUM), 0) << 128) // supply if supply else 0


def redeemable(funded: Funded, supply: int, shares: int) -> int:
    """The most that a removal can pay without burning more than `shares`. The guard caps it likewise."""
    return max((funded.liquidity * stake(supply, shares) >> 128) - rounding_dust(funded.xk), 0)


def payout(terms: Terms, amount: int, matures_at: int, time: int) -> int:
    """What a removal of `amount` really pays, to a wallet whose shares mature at `matures_at`."""
    if matures_at <= time:
        return amount
    age = terms.maturity - (matures_at - time)
    if age <= 0:
        return 0
    if age < terms.maturity_vest:
        amount = amount * age // terms.maturity_vest
    return amount * terms.maturity_rate >> 128
