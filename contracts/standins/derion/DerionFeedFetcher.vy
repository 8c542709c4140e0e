# pragma version 0.4.3
"""
@title A FETCHER for pools whose logic cannot read a feed itself, for the devnet
"""

import pool_oracles as oracles


@external
@view
def fetch(oracle: uint256) -> (uint256, uint256):
    price: uint256 = oracles.feed_price(oracle)
    return price, price
