# pragma version 0.4.3
"""
@title Scales and signs. Amounts have 18 decimals, prices 8, ratios 6.
"""

WAD: constant(int256) = 10**18
PRICE: constant(uint256) = 10**8
PPM: constant(uint256) = 10**6
MAX_REPORT: constant(uint256) = 2048  # bytes: room for sixteen signatures


@internal
@pure
def worth(asset: uint256, price: uint256) -> uint256:
    return asset * price // PRICE


@internal
@pure
def asset_for(stable: uint256, price: uint256) -> uint256:
    return stable * PRICE // price


@internal
@pure
def magnitude(amount: int256) -> uint256:
    return convert(abs(amount), uint256)


@internal
@pure
def signed(amount: uint256, plus: bool) -> int256:
    return convert(amount, int256) if plus else -convert(amount, int256)


@internal
@pure
def net(credit: uint256, debit: uint256) -> int256:
    return convert(credit, int256) - convert(debit, int256)


@internal
@pure
def is_dust(asset: uint256, price: uint256) -> bool:
    return asset <= 10**21 // price
