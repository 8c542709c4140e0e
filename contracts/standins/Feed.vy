# pragma version 0.4.3
"""
@title A price or sequencer-uptime feed that anyone can set, for the devnet
"""

struct Round:
    answer: int256
    updated_at: uint256

event AnswerUpdated:
    current: indexed(int256)
    roundId: indexed(uint256)
    updatedAt: uint256

decimals: public(uint8)
round_id: uint80
answer: int256
updated_at: uint256
past: HashMap[uint80, Round]


@deploy
def __init__(decimals: uint8):
    self.decimals = decimals


@external
def set(answer: int256):
    self.round_id += 1
    self.answer = answer
    self.updated_at = block.timestamp
    self.past[self.round_id] = Round(answer=answer, updated_at=block.timestamp)
    log AnswerUpdated(current=answer, roundId=convert(self.round_id, uint256), updatedAt=block.timestamp)


@external
@view
def latestRoundData() -> (uint80, int256, uint256, uint256, uint80):
    return self.round_id, self.answer, self.updated_at, self.updated_at, self.round_id


@external
@view
def getRoundData(id: uint80) -> (uint80, int256, uint256, uint256, uint80):
    found: Round = self.past[id]
    assert found.updated_at != 0, "No data present"
    return id, found.answer, found.updated_at, found.updated_at, id
