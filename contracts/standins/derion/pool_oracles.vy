# pragma version 0.4.3
"""
@title Read an ORACLE word's source: a Uniswap v3 pair, or a feed
"""

import derion_curve as curve

interface Pair:
    def slot0() -> uint160: view
    def observe(ages: DynArray[uint32, 2]) -> (DynArray[int56, 2], DynArray[uint160, 2]): view

interface Feed:
    def latestRoundData() -> (uint80, int256): view

# 1.0001^(−1/2), with bits to spare for nineteen squarings
ONE: constant(uint256) = 1 << 192
TICK_DOWN: constant(uint256) = 6276787903837081514829396598204045630580073477104785039927


@internal
@pure
def window(oracle: uint256) -> uint256:
    return (oracle >> 192) % 2**32


@internal
@pure
def _source(oracle: uint256) -> address:
    return convert(oracle % 2**160, address)


@internal
@view
def feed_price(oracle: uint256) -> uint256:
    answer: int256 = (staticcall Feed(self._source(oracle)).latestRoundData())[1]
    return curve.mul_div(convert(answer, uint256), curve.Q, 10**((oracle >> 160) % 2**32))


@internal
@view
def pair_prices(oracle: uint256) -> (uint256, uint256):
    pair: Pair = Pair(self._source(oracle))
    seconds: uint32 = convert(self.window(oracle), uint32)
    sums: DynArray[int56, 2] = (staticcall pair.observe([seconds, 0]))[0]
    total: int256 = convert(sums[1] - sums[0], int256)
    tick: int256 = total // convert(seconds, int256)
    if total % convert(seconds, int256) < 0:
        tick -= 1
    twap: uint256 = self._root_price(tick) << 32
    spot: uint256 = convert(staticcall pair.slot0(), uint256) << 32
    if oracle >> 255 == 1:
        return twap, spot
    return max_value(uint256) // twap, max_value(uint256) // spot


@internal
@pure
def _root_price(tick: int256) -> uint256:
    """
    @notice 1.0001^(tick / 2) in Q96, rounded up.
    """
    steps: uint256 = convert(abs(tick), uint256)
    factor: uint256 = TICK_DOWN
    ratio: uint256 = ONE
    for bit: uint256 in range(20):
        if (steps >> bit) & 1 == 1:
            ratio = curve.mul_div(ratio, factor, ONE)
        factor = curve.mul_div(factor, factor, ONE)
    if tick > 0:
        return curve.mul_div_up(ONE, 1 << 96, ratio)
    return curve.mul_div_up(ratio, 1 << 96, ONE)
