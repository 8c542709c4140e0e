# pragma version 0.4.3
"""
@title The oracle side of a Uniswap v3 pair, whose price anyone can set, for the devnet
"""

struct Observation:
    time: int256
    tick_sum: int256
    tick: int256  # in force from `time` on

HISTORY: constant(int256) = 86400

token0: public(address)
token1: public(address)
root_price: uint160
observations: HashMap[uint256, Observation]
first: uint256
last: uint256


@deploy
def __init__(token0: address, token1: address):
    self.token0 = token0
    self.token1 = token1


@external
def move(root_price: uint160, tick: int256):
    """
    @notice A trade: spot moves now, and a TWAP follows over its window.
    """
    now: int256 = convert(block.timestamp, int256)
    self.observations[self.last + 1] = Observation(time=now, tick_sum=self._tick_sum(now), tick=tick)
    self.last += 1
    self.root_price = root_price


@external
def settle(root_price: uint160, tick: int256):
    """
    @notice Rewrite history, as if the pair had stood at this tick for a day.
    """
    self.last += 1
    self.first = self.last
    since: int256 = convert(block.timestamp, int256) - HISTORY
    self.observations[self.last] = Observation(time=since, tick_sum=0, tick=tick)
    self.root_price = root_price


@external
@view
def slot0() -> (uint160, int24, uint16, uint16, uint16, uint8, bool):
    return self.root_price, convert(self.observations[self.last].tick, int24), 0, 65535, 65535, 0, True


@external
@view
def observe(ages: DynArray[uint32, 2]) -> (DynArray[int56, 2], DynArray[uint160, 2]):
    sums: DynArray[int56, 2] = []
    unused: DynArray[uint160, 2] = []
    for age: uint32 in ages:
        sums.append(convert(self._tick_sum(convert(block.timestamp, int256) - convert(age, int256)), int56))
        unused.append(0)
    return sums, unused


@internal
@view
def _tick_sum(time: int256) -> int256:
    low: uint256 = self.first
    high: uint256 = self.last
    assert self.observations[low].time <= time, "OLD"
    for _: uint256 in range(32):
        if low == high:
            break
        middle: uint256 = (low + high + 1) >> 1
        if self.observations[middle].time <= time:
            low = middle
        else:
            high = middle - 1
    seen: Observation = self.observations[low]
    return seen.tick_sum + seen.tick * (time - seen.time)
