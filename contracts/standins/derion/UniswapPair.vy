# pragma version 0.4.3
"""
@title The oracle and the liquidity of a Uniswap v3 pair, both of which anyone can set, for the devnet
"""

struct Observation:
    time: int256
    tick_sum: int256
    tick: int256  # in force from `time` on

struct Position:
    lower: int24
    upper: int24
    liquidity: uint128

event Swap:
    sender: indexed(address)
    recipient: indexed(address)
    amount0: int256
    amount1: int256
    sqrtPriceX96: uint160
    liquidity: uint128
    tick: int24

HISTORY: constant(int256) = 86400
MOST_POSITIONS: constant(uint256) = 8

fee: public(constant(uint24)) = 3000
tickSpacing: public(constant(int24)) = 60

token0: public(address)
token1: public(address)
root_price: uint160
observations: HashMap[uint256, Observation]
first: uint256
last: uint256
positions: DynArray[Position, MOST_POSITIONS]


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
    self._trade_at(root_price)


@external
def settle(root_price: uint160, tick: int256):
    """
    @notice Rewrite history, as if the pair had stood at this tick for a day.
    """
    self.last += 1
    self.first = self.last
    since: int256 = convert(block.timestamp, int256) - HISTORY
    self.observations[self.last] = Observation(time=since, tick_sum=0, tick=tick)
    self._trade_at(root_price)


@external
def provide(positions: DynArray[Position, MOST_POSITIONS]):
    """
    @notice Replace all of the pair's liquidity. The bounds are multiples of the tick spacing.
    """
    self.positions = positions


@external
@view
def liquidity() -> uint128:
    return self._liquidity()


@external
@view
def tickBitmap(word: int16) -> uint256:
    bits: uint256 = 0
    for each: Position in self.positions:
        for bound: int24 in [each.lower, each.upper]:
            place: int256 = convert(bound // tickSpacing, int256) - 256 * convert(word, int256)
            if 0 <= place and place < 256:
                bits |= 1 << convert(place, uint256)
    return bits


@external
@view
def ticks(tick: int24) -> (uint128, int128):
    """
    @return The liquidity that has a bound here, and what crossing it upward adds.
    """
    starting: uint128 = 0
    ending: uint128 = 0
    for each: Position in self.positions:
        starting += each.liquidity if each.lower == tick else 0
        ending += each.liquidity if each.upper == tick else 0
    return starting + ending, convert(starting, int128) - convert(ending, int128)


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


@internal
def _trade_at(root_price: uint160):
    self.root_price = root_price
    tick: int24 = convert(self.observations[self.last].tick, int24)
    log Swap(
        sender=msg.sender,
        recipient=msg.sender,
        amount0=0,
        amount1=0,
        sqrtPriceX96=root_price,
        liquidity=self._liquidity(),
        tick=tick,
    )


@internal
@view
def _liquidity() -> uint128:
    tick: int24 = convert(self.observations[self.last].tick, int24)
    total: uint128 = 0
    for each: Position in self.positions:
        if each.lower <= tick and tick < each.upper:
            total += each.liquidity
    return total
