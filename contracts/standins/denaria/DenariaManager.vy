# pragma version 0.4.3
"""
@title A stand-in for Denaria's manager: several liquidations, all or nothing
"""

import units

interface Engine:
    def batchLiquidateFor(
        liquidator: address,
        users: DynArray[address, 200],
        sizes: DynArray[uint256, 200],
        report: Bytes[units.MAX_REPORT],
    ): nonpayable

perpPair: public(address)
vault: public(address)


@external
def initializeAddresses(engine: address, vault: address):
    assert self.perpPair == empty(address), "already initialized"
    self.perpPair = engine
    self.vault = vault


@external
def batchLiquidate(
    users: DynArray[address, 200], sizes: DynArray[uint256, 200], report: Bytes[units.MAX_REPORT]
):
    extcall Engine(self.perpPair).batchLiquidateFor(msg.sender, users, sizes, report)
