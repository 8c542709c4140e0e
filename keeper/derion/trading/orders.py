"""Calldata for a swap through our guard, which reverts if the pool has left the plan."""

from typing import NamedTuple

import eth_abi

from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.derion import SIDE_C, SIDE_R, SWAP, fill_guard_address, guard_address
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.model.pool import Funded

_PREFIX = 4 + 5 * 32  # selector, two offsets, the sides and the helper
EVERYTHING = -(2**255)
NO_BANDS = (0, MAX_UINT, 0, MAX_UINT)


class Order(NamedTuple):
    """The first guard's payload; `contracts/DerionGuard.vy` describes the fields."""

    change: int
    keep_curve: bool
    stake: int
    deadline: int
    min_xk: int
    max_xk: int
    min_reserve: int
    max_reserve: int

    def encode(self) -> bytes:
        return eth_abi.encode(["int256", "bool", *["uint256"] * 6], self)


class FillOrder(NamedTuple):
    """The fill guard's payload; `contracts/derion_order.vy` describes the fields."""

    change: int
    fill: int
    shares: int
    deadline: int
    min_xk: int
    max_xk: int
    min_reserve: int
    max_reserve: int

    def encode(self) -> bytes:
        return eth_abi.encode(["int256", *["uint256"] * 7], self)


def fill_limit(token: str, max_loss: int, keep_curve: bool) -> int:
    return keep_curve << 192 | max_loss << 160 | int(token, 16)


def bands(funded: Funded, slippage: float, leverage: float) -> tuple[int, int, int, int]:
    """The least and greatest xk, then R, with the price and R each within `slippage` of the plan."""
    up, down = ((1 + slippage) ** leverage).as_integer_ratio()
    part, whole = slippage.as_integer_ratio()
    drift = funded.reserve * part // whole
    return (
        funded.xk * down // up,
        min(funded.xk * up // down, MAX_UINT),
        funded.reserve - drift,
        funded.reserve + drift,
    )


def swap_data(adding: bool, helper: str, payload: bytes, recipient: str) -> bytes:
    sides = (SIDE_R, SIDE_C) if adding else (SIDE_C, SIDE_R)
    return SWAP((*sides, helper, payload), (ZERO_ADDRESS, b"", recipient))


def guarded_swap(order: Order | FillOrder, recipient: str) -> bytes:
    guard = guard_address() if isinstance(order, Order) else fill_guard_address()
    return swap_data(order.change > 0, guard, order.encode(), recipient)


def guarded_prefixes() -> list[bytes]:
    """What every add, and every removal or poke, begins with: they name a guard and side C."""
    guards = guard_address(), fill_guard_address()
    return [
        swap_data(adding, guard, bytes(256), ZERO_ADDRESS)[:_PREFIX]
        for guard in guards
        for adding in (True, False)
    ]
