# pragma version 0.4.3
"""
@title Derion's ERC-1155, in which each balance has a maturity, for the devnet
"""

event TransferSingle:
    operator: indexed(address)
    sender: indexed(address)
    receiver: indexed(address)
    id: uint256
    amount: uint256

RECEIVED: constant(bytes4) = method_id(
    "onERC1155Received(address,address,uint256,uint256,bytes)", output_type=bytes4
)

totalSupply: public(HashMap[uint256, uint256])
balanceOf: public(HashMap[address, HashMap[uint256, uint256]])
maturityOf: public(HashMap[address, HashMap[uint256, uint256]])


@external
def mint(receiver: address, id: uint256, amount: uint256, maturity: uint256):
    self._only_its_pool(id)
    self.totalSupply[id] += amount
    self._credit(empty(address), receiver, id, amount, maturity, b"")


@external
def burn(holder: address, id: uint256, amount: uint256):
    self._only_its_pool(id)
    self._debit(holder, id, amount)
    self.totalSupply[id] -= amount
    log TransferSingle(operator=msg.sender, sender=holder, receiver=empty(address), id=id, amount=amount)


@external
def safeTransferFrom(sender: address, receiver: address, id: uint256, amount: uint256, data: Bytes[256]):
    assert msg.sender == sender, "NOT_AUTHORIZED"
    maturity: uint256 = self.maturityOf[sender][id]
    self._debit(sender, id, amount)
    self._credit(sender, receiver, id, amount, maturity, data)


@internal
@view
def _only_its_pool(id: uint256):
    assert id % 2**160 == convert(msg.sender, uint256), "UNAUTHORIZED_MINT_BURN"


@internal
def _debit(holder: address, id: uint256, amount: uint256):
    assert self.balanceOf[holder][id] >= amount, "INSUFFICIENT_BALANCE"
    self.balanceOf[holder][id] -= amount
    if self.balanceOf[holder][id] == 0:
        self.maturityOf[holder][id] = 0


@internal
def _credit(sender: address, receiver: address, id: uint256, amount: uint256, maturity: uint256, data: Bytes[256]):
    assert receiver != empty(address), "ZERO_RECIPIENT"
    dated: uint256 = self.maturityOf[receiver][id]
    if dated == 0:
        self.maturityOf[receiver][id] = maturity
    else:
        assert maturity <= max(dated, block.timestamp), "MATURITY_ORDER"
    self.balanceOf[receiver][id] += amount
    log TransferSingle(operator=msg.sender, sender=sender, receiver=receiver, id=id, amount=amount)
    if receiver.is_contract:
        ok: bool = False
        answer: Bytes[4] = b""
        call: Bytes[452] = abi_encode(msg.sender, sender, id, amount, data, method_id=RECEIVED)
        ok, answer = raw_call(receiver, call, max_outsize=4, revert_on_failure=False)
        assert ok and convert(answer, bytes4) == RECEIVED, "NON_RECEIVER"
