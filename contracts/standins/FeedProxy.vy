# pragma version 0.4.3
"""
@title The address that a feed is known by: it passes questions on to its aggregator, and emits nothing itself
"""

interface Aggregator:
    def decimals() -> uint8: view
    def latestRoundData() -> (uint80, int256, uint256, uint256, uint80): view

aggregator: public(Aggregator)


@deploy
def __init__(aggregator: Aggregator):
    self.aggregator = aggregator


@external
@view
def decimals() -> uint8:
    return staticcall self.aggregator.decimals()


@external
@view
def latestRoundData() -> (uint80, int256, uint256, uint256, uint80):
    return staticcall self.aggregator.latestRoundData()
