# pragma version 0.4.3
"""
@title As much of a Uniswap v2 pair as tells its depth
"""

reserves: uint112[2]


@deploy
def __init__(first: uint112, second: uint112):
    self.reserves = [first, second]


@external
@view
def getReserves() -> (uint112, uint112, uint32):
    return self.reserves[0], self.reserves[1], convert(block.timestamp, uint32)
