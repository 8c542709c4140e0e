# pragma version 0.4.3
"""
@title What Derion's stand-ins share
"""

SIDE_R: constant(uint256) = 0
SIDE_A: constant(uint256) = 16
SIDE_B: constant(uint256) = 32
SIDE_C: constant(uint256) = 48

struct Config:
    fetcher: address
    oracle: bytes32
    reserve_token: address
    power: uint256
    mark: uint256
    interest_half_life: uint256
    premium_half_life: uint256
    maturity: uint256
    maturity_vest: uint256
    maturity_rate: uint256
    open_rate: uint256

struct State:
    reserve: uint256
    a: uint256
    b: uint256

struct Funded:
    xk: uint256
    reserve: uint256
    long: uint256
    short: uint256


@internal
@pure
def share_id(pool: address, side: uint256) -> uint256:
    return side << 160 | convert(pool, uint256)


@internal
@pure
def panic(code: uint256):
    raw_revert(abi_encode(code, method_id=method_id("Panic(uint256)")))


@internal
@pure
def minus(x: uint256, y: uint256) -> uint256:
    """
    @notice A subtraction that fails as Solidity's does.
    """
    if y > x:
        self.panic(17)
    return x - y


@internal
@pure
def worth(pool: Funded, side: uint256) -> uint256:
    if side == SIDE_C:
        return self.minus(pool.reserve, pool.long + pool.short)
    return pool.long if side == SIDE_A else pool.short
