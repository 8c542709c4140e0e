# pragma version 0.4.3
"""
@title Creates pools as EIP-3448 proxies and announces them, for the devnet
"""

import pool_types as types

interface Pool:
    def initialize(state: types.State, holder: address): nonpayable

interface Mintable:
    def mint(receiver: address, amount: uint256): nonpayable

# A constructor that returns the rest, then the standard's proxy on either side of its target's address.
CONSTRUCTOR: constant(Bytes[11]) = x"600b380380600b3d393df3"
PROXY_HEAD: constant(Bytes[21]) = x"363d3d373d3d3d3d60368038038091363936013d73"
PROXY_TAIL: constant(Bytes[13]) = x"5af43d3d93803e603457fd5bf3"

LOGIC: public(immutable(address))


@deploy
def __init__(logic: address):
    LOGIC = logic


@external
def deploy(config: types.Config, state: types.State, base: address, symbol: bytes32) -> address:
    """
    @notice The reserve is minted, and the caller gets all three sides.
    """
    words: Bytes[352] = abi_encode(config)
    length: bytes32 = convert(len(words), bytes32)
    pool: address = raw_create(concat(CONSTRUCTOR, PROXY_HEAD, convert(LOGIC, bytes20), PROXY_TAIL, words, length))
    extcall Mintable(config.reserve_token).mint(pool, state.reserve)
    extcall Pool(pool).initialize(state, msg.sender)
    raw_log([convert(base, bytes32), symbol, empty(bytes32), empty(bytes32)], abi_encode(config, pool))
    return pool
