# pragma version 0.4.3
"""
@title An ERC-20 that anyone can mint, for the devnet
@notice With `quirky` set it behaves like USDT: writes return nothing, and an allowance must be zeroed
        before it is changed.
"""

event Transfer:
    sender: indexed(address)
    receiver: indexed(address)
    amount: uint256

event Approval:
    owner: indexed(address)
    spender: indexed(address)
    amount: uint256

symbol: public(String[64])
decimals: public(uint8)
totalSupply: public(uint256)
balanceOf: public(HashMap[address, uint256])
allowance: public(HashMap[address, HashMap[address, uint256]])
quirky: bool


@deploy
def __init__(symbol: String[64], decimals: uint8, quirky: bool):
    self.symbol = symbol
    self.decimals = decimals
    self.quirky = quirky


@internal
@view
def _success() -> Bytes[32]:
    if self.quirky:
        return b""
    return abi_encode(True)


@internal
def _move(sender: address, receiver: address, amount: uint256):
    assert self.balanceOf[sender] >= amount, "balance too low"
    self.balanceOf[sender] -= amount
    self.balanceOf[receiver] += amount
    log Transfer(sender=sender, receiver=receiver, amount=amount)


@external
def mint(receiver: address, amount: uint256):
    self.totalSupply += amount
    self.balanceOf[receiver] += amount
    log Transfer(sender=empty(address), receiver=receiver, amount=amount)


@external
@raw_return
def approve(spender: address, amount: uint256) -> Bytes[32]:
    assert not self.quirky or amount == 0 or self.allowance[msg.sender][spender] == 0, "zero it first"
    self.allowance[msg.sender][spender] = amount
    log Approval(owner=msg.sender, spender=spender, amount=amount)
    return self._success()


@external
@raw_return
def transfer(receiver: address, amount: uint256) -> Bytes[32]:
    self._move(msg.sender, receiver, amount)
    return self._success()


@external
@raw_return
def transferFrom(sender: address, receiver: address, amount: uint256) -> Bytes[32]:
    allowed: uint256 = self.allowance[sender][msg.sender]
    if allowed != max_value(uint256):
        assert allowed >= amount, "allowance too low"
        self.allowance[sender][msg.sender] = allowed - amount
    self._move(sender, receiver, amount)
    return self._success()
