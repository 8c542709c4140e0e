# pragma version 0.4.3
"""
@title A price or sequencer-uptime feed that anyone can set, for the devnet
"""

decimals: public(uint8)
round_id: uint80
answer: int256
updated_at: uint256


@deploy
def __init__(decimals: uint8):
    self.decimals = decimals


@external
def set(answer: int256):
    self.round_id += 1
    self.answer = answer
    self.updated_at = block.timestamp


@external
@view
def latestRoundData() -> (uint80, int256, uint256, uint256, uint80):
    return self.round_id, self.answer, self.updated_at, self.updated_at, self.round_id
