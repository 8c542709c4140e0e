# pragma version 0.4.3
# pragma evm-version paris
"""
@title Holds an LP's tokens and shares of one Derion pool
@notice The operator is a hot key. It can add, remove and poke within the budget, the ramp and the fill that the
        owner has set, which at first allow nothing. It can also leave the pool, after which it can add no
        more. Only the owner can take anything out.
"""

from ethereum.ercs import IERC20

import derion_curve as curve
import derion_order as orders

struct Swap:
    side_in: uint256
    side_out: uint256
    helper: address
    payload: Bytes[256]

struct Payment:
    router: address
    payer: Bytes[1]
    recipient: address

struct Terms:
    budget: uint256  # the most that `spent` may reach
    rate: uint256  # the part of the reference reserve that a second earns, in WAD; or LIFTED
    max_step: uint256  # the most of that which is kept
    max_slippage: uint256  # in millionths
    max_gift: uint256  # in millionths, on top of that for an add that keeps the curve
    poke_interval: uint256  # seconds

interface Pool:
    def swap(param: Swap, payment: Payment) -> (uint256, uint256, uint256): nonpayable

interface Shares:
    def balanceOf(holder: address, id: uint256) -> uint256: view
    def maturityOf(holder: address, id: uint256) -> uint256: view

interface Holder:
    def release(token: address, id: uint256): nonpayable

WAD: constant(uint256) = 10**18
LIFTED: constant(uint256) = max_value(uint256)
SIDE_C: constant(uint256) = 48
MOST_HOLDERS: constant(uint256) = 32
FACTORY: constant(bytes20) = 0x4e59b44847b379578588920ca78fbf26c0b4956c
SALT: constant(bytes32) = keccak256("perp-keeper")

pool: public(immutable(address))
operator: public(immutable(address))
owner: public(immutable(address))
TOKEN: immutable(Shares)
ASSET: immutable(IERC20)
GUARD: immutable(address)
ID: immutable(uint256)
HOLDERS: immutable(address[MOST_HOLDERS])

terms: Terms
open: bool  # from the owner's terms until someone leaves
spent: int256  # adds, less what the shares that they bought have paid back
bought: uint256  # shares
reference: uint256  # R, but rising no faster than the ramp, so that money parked in the pool is no use
credit: uint256
stepped_at: uint256
poked_at: uint256


@deploy
def __init__(
    _pool: address,
    token: Shares,
    asset: IERC20,
    guard: address,
    _operator: address,
    _owner: address,
    holder_code: Bytes[1024],
):
    """
    @param holder_code DerionHolder's. It fixes the only other addresses that new shares can go to.
    """
    assert _owner != _operator and _owner != empty(address), "the owner must be another address"
    pool = _pool
    operator = _operator
    owner = _owner
    TOKEN = token
    ASSET = asset
    GUARD = guard
    ID = orders.share_id(_pool)
    holders: address[MOST_HOLDERS] = empty(address[MOST_HOLDERS])
    for index: uint256 in range(MOST_HOLDERS):
        code: bytes32 = keccak256(concat(holder_code, abi_encode(self, index)))
        holders[index] = convert(convert(keccak256(concat(x"ff", FACTORY, SALT, code)), uint256) % 2**160, address)
    HOLDERS = holders


@external
@view
def state() -> (Terms, bool, int256, uint256, uint256):
    """
    @return The terms, whether adds are allowed, what is spent, and the ramp's reference reserve and credit now.
    """
    reference: uint256 = 0
    credit: uint256 = 0
    reference, credit = self._ramp()
    return self.terms, self.open, self.spent, reference, credit


@external
@nonreentrant
def add(order: orders.Order, place: uint256):
    """
    @param place Where the shares go: 0 for here, or a holder's index plus one.
    """
    self._require_operator()
    assert self.open, "Buffer: CLOSED"
    assert order.change > 0, "Buffer: AMOUNT"
    amount: uint256 = convert(order.change, uint256)
    self.spent += order.change
    assert self.spent <= convert(self.terms.budget, int256), "Buffer: BUDGET"
    self._use_credit(amount, False)

    recipient: address = self if place == 0 else HOLDERS[place - 1]
    assert recipient.is_contract, "Buffer: NO_HOLDER"
    had: uint256 = staticcall TOKEN.balanceOf(recipient, ID)
    assert extcall ASSET.approve(pool, amount, default_return_value=True)
    self._swap(order, 0, recipient)
    self.bought += staticcall TOKEN.balanceOf(recipient, ID) - had


@external
@nonreentrant
def remove(order: orders.Order):
    self._require_operator()
    assert order.change < 0 and order.change != orders.EVERYTHING, "Buffer: AMOUNT"
    assert self._matured(), "Buffer: NOT_MATURED"
    self._use_credit(convert(-order.change, uint256), True)
    assert self._redeem(order) != 0, "Buffer: AMOUNT"


@external
@nonreentrant
def poke(order: orders.Order):
    """
    @dev Rounding burns a speck of shares, so it cannot be repeated at will.
    """
    self._require_operator()
    assert order.change == 0, "Buffer: AMOUNT"
    assert block.timestamp - self.poked_at >= max(self.terms.poke_interval, 1), "Buffer: TOO_SOON"
    self.poked_at = block.timestamp
    self._redeem(order)


@external
@nonreentrant
def collect(index: uint256):
    """
    @notice Bring a holder's matured lot here.
    """
    self._require_operator()
    extcall Holder(HOLDERS[index]).release(TOKEN.address, ID)


@external
@nonreentrant
def leave(holders: uint256, least: uint256):
    """
    @notice End adds until the owner sets terms again, and redeem all matured shares. The ramp does not apply.
    @param holders How many of the holders to collect from first.
    @param least Fewer shares than this are dust, and stay.
    """
    self._require_operator()
    self.open = False
    for index: uint256 in range(holders, bound=MOST_HOLDERS):
        holder: address = HOLDERS[index]
        if holder.is_contract and staticcall TOKEN.balanceOf(holder, ID) >= max(least, 1):
            if staticcall TOKEN.maturityOf(holder, ID) <= block.timestamp:
                extcall Holder(holder).release(TOKEN.address, ID)
    if self._matured() and staticcall TOKEN.balanceOf(self, ID) >= max(least, 1):
        order: orders.Order = empty(orders.Order)
        order.change = orders.EVERYTHING
        order.fill = orders.pack(TOKEN.address, orders.PPM, False)
        order.deadline = block.timestamp
        order.max_xk = max_value(uint256)
        order.max_reserve = max_value(uint256)
        self._redeem(order)


@external
@nonreentrant
def set_terms(terms: Terms, reference: uint256):
    """
    @param reference R as the owner saw it. Read here, it would be whatever others had made it for this block.
    """
    self._require_owner()
    assert max(terms.budget, reference) < 2**224 and terms.max_step < 2**96, "too large"
    assert terms.rate < 2**128 or terms.rate == LIFTED, "too large"
    assert max(terms.max_slippage, terms.max_gift) <= orders.PPM, "too large"
    self.terms = terms
    self.open = True
    self.reference = reference
    self.credit = 0
    self.stepped_at = block.timestamp


@external
@nonreentrant
def withdraw(amount: uint256):
    """
    @notice Send the owner this much of the reserve token, or all that there is if that is less.
    """
    self._require_owner()
    paid: uint256 = min(amount, staticcall ASSET.balanceOf(self))
    if paid != 0:
        assert extcall ASSET.transfer(owner, paid, default_return_value=True)


@external
@nonreentrant
def execute(target: address, data: Bytes[4096]):
    """
    @notice Any call, for what the owner cannot foresee, such as moving shares out of a pool whose oracle is dead.
    """
    self._require_owner()
    raw_call(target, data)


@external
@pure
def onERC1155Received(caller: address, sender: address, id: uint256, amount: uint256, data: Bytes[1024]) -> bytes4:
    return method_id("onERC1155Received(address,address,uint256,uint256,bytes)", output_type=bytes4)


@internal
@view
def _require_operator():
    assert msg.sender == operator or msg.sender == owner, "not the operator"


@internal
@view
def _require_owner():
    assert msg.sender == owner, "not the owner"


@internal
@view
def _matured() -> bool:
    return staticcall TOKEN.maturityOf(self, ID) <= block.timestamp


@internal
@view
def _ramp() -> (uint256, uint256):
    reserve: uint256 = staticcall ASSET.balanceOf(pool)
    max_step: uint256 = self.terms.max_step
    if self.terms.rate == LIFTED:
        return reserve, max_step
    earned: uint256 = min(self.terms.rate * (block.timestamp - self.stepped_at), max_step)
    return min(reserve, curve.mul_div(self.reference, WAD + earned, WAD)), min(self.credit + earned, max_step)


@internal
def _use_credit(amount: uint256, removing: bool):
    """
    @dev A step counts as its part of the lower of the two reserves, which is never less than its logarithm.
    """
    reference: uint256 = 0
    credit: uint256 = 0
    reference, credit = self._ramp()
    lower: uint256 = reference - min(amount, reference) if removing else reference
    assert lower != 0, "Buffer: RAMP"
    used: uint256 = curve.mul_div_up(amount, WAD, lower)
    assert used <= credit, "Buffer: RAMP"
    self.reference = reference
    self.credit = credit - used
    self.stepped_at = block.timestamp


@internal
def _redeem(order: orders.Order) -> uint256:
    """
    @dev Bought shares go first. The others were never charged to the budget, so they give none of it back.
    """
    shares: uint256 = staticcall TOKEN.balanceOf(self, ID)
    had: uint256 = staticcall ASSET.balanceOf(self)
    self._swap(order, shares, self)
    burned: uint256 = shares - staticcall TOKEN.balanceOf(self, ID)
    paid: uint256 = staticcall ASSET.balanceOf(self) - had
    ours: uint256 = min(burned, self.bought)
    if ours != 0:
        self.bought -= ours
        self.spent -= convert(curve.mul_div(paid, ours, burned), int256)
    return paid


@internal
def _swap(asked: orders.Order, shares: uint256, recipient: address):
    """
    @dev The caller's deadline and bands stand. Its limit on the fill does only where it is the stricter.
    """
    order: orders.Order = asked
    keep_curve: bool = orders.keeps_curve(asked)
    max_loss: uint256 = self.terms.max_slippage + (self.terms.max_gift if keep_curve else 0)
    order.fill = orders.pack(TOKEN.address, min(max_loss, orders.max_loss(asked)), keep_curve)
    order.shares = shares
    adding: bool = order.change > 0
    extcall Pool(pool).swap(
        Swap(side_in=0 if adding else SIDE_C, side_out=SIDE_C if adding else 0, helper=GUARD, payload=abi_encode(order)),
        Payment(router=empty(address), payer=b"", recipient=recipient),
    )
