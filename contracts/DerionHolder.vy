# pragma version 0.4.3
# pragma evm-version paris
"""
@title An address that keeps a new lot of Derion shares until it matures
@notice With a maturity, the share token refuses a second lot to an address that has one. The shares here
        can go to the owner and nowhere else.
"""

interface Shares:
    def balanceOf(holder: address, id: uint256) -> uint256: view
    def maturityOf(holder: address, id: uint256) -> uint256: view
    def safeTransferFrom(sender: address, to: address, id: uint256, amount: uint256, data: Bytes[1]): nonpayable

owner: public(immutable(address))


@deploy
def __init__(keeper: address, index: uint256):
    """
    @param index Only gives each of a keeper's holders a CREATE2 address of its own.
    """
    owner = keeper


@external
def release(token: Shares, id: uint256):
    assert msg.sender == owner, "Holder: NOT_OWNER"
    assert staticcall token.maturityOf(self, id) <= block.timestamp, "Holder: NOT_MATURED"
    extcall token.safeTransferFrom(self, owner, id, staticcall token.balanceOf(self, id), b"")


@external
@pure
def onERC1155Received(operator: address, sender: address, id: uint256, amount: uint256, data: Bytes[1024]) -> bytes4:
    return method_id("onERC1155Received(address,address,uint256,uint256,bytes)", output_type=bytes4)
