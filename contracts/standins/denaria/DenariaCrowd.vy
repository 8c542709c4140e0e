# pragma version 0.4.3
"""
@title More traders than a local node could store, derived from a seed
@notice Its code is put in the place of the engine's, and of the vault's. It answers for a member's position and
collateral, and leaves every other call to the code that was there. So members are found and read as any trader
is, but cannot trade or be liquidated. They come in pairs, a long and a short, which leave the pool as it was.
"""

event ExecutedTrade:
    user: indexed(address)
    buy: bool
    size: uint256
    returned: uint256
    price: uint256
    leverage: uint256

WAD: constant(uint256) = 10**18
PLACES: constant(uint256) = 2**32  # a member's address ends with its place in the crowd
MAX_ANNOUNCED: constant(uint256) = 5000
MAX_REPLY: constant(uint256) = 1024

BEHIND: immutable(address)
SEED: immutable(uint256)
MEMBERS: immutable(uint256)
PRICE: immutable(uint256)


@deploy
def __init__(behind: address, seed: uint256, members: uint256, price: uint256):
    BEHIND = behind
    SEED = seed
    MEMBERS = members
    PRICE = price


@internal
@view
def _draw(place: uint256, purpose: uint256) -> uint256:
    return convert(keccak256(abi_encode(SEED, place, purpose)), uint256)


@internal
@view
def _member(place: uint256) -> uint256:
    return self._draw(place, 0) % 2**128 * PLACES + place


@internal
@view
def _value(place: uint256) -> uint256:
    return (60 + self._draw(place // 2, 1) % 1940) * WAD


@external
def announce(first: uint256, count: uint256):
    """
    @notice Log the trades with which these members opened.
    """
    for place: uint256 in range(first, first + count, bound=MAX_ANNOUNCED):
        stable: uint256 = self._value(place)
        asset: uint256 = stable * 10**8 // PRICE
        long: bool = place % 2 == 0
        log ExecutedTrade(
            user=convert(self._member(place), address),
            buy=long,
            size=stable if long else asset,
            returned=asset if long else stable,
            price=PRICE,
            leverage=1,
        )


@external
@raw_return
def __default__() -> Bytes[MAX_REPLY]:
    if len(msg.data) == 36:
        selector: Bytes[4] = slice(msg.data, 0, 4)
        is_collateral: bool = selector == method_id("userCollateral(address)")
        if is_collateral or selector == method_id("userVirtualTraderPosition(address)"):
            user: uint256 = convert(slice(msg.data, 4, 32), uint256)
            place: uint256 = user % PLACES
            if place < MEMBERS and user == self._member(place):
                stable: uint256 = self._value(place)
                if is_collateral:  # for a leverage of 1.5 to 12
                    return abi_encode(stable * 10**6 // (1_500_000 + self._draw(place, 2) % 10_500_000))
                asset: uint256 = stable * 10**8 // PRICE
                held_and_owed: uint256[4] = [0, asset, stable, 0]
                if place % 2 == 1:
                    held_and_owed = [stable, 0, 0, asset]
                return abi_encode(held_and_owed, empty(uint256[4]))
    return raw_call(BEHIND, msg.data, max_outsize=MAX_REPLY, is_delegate_call=True)
