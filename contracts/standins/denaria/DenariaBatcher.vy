# pragma version 0.4.3
"""
@title A stand-in for Denaria's batcher: the protocol's own way to scan margins
"""

interface Engine:
    def ReadParameters() -> Vault: view  # the first of its words
    def marginCheckData(user: address, price: uint256, collateral: uint256) -> uint256: view

interface Vault:
    def userCollateral(user: address) -> uint256: view

MAX_USERS: constant(uint256) = 2000


@external
@view
def batchCalcMR(
    users: DynArray[address, MAX_USERS], price: uint256, engine: Engine
) -> DynArray[uint256, MAX_USERS]:
    vault: Vault = staticcall engine.ReadParameters()
    ratios: DynArray[uint256, MAX_USERS] = []
    for user: address in users:
        ratios.append(staticcall engine.marginCheckData(user, price, staticcall vault.userCollateral(user)))
    return ratios
