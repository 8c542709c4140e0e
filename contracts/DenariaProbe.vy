# pragma version 0.4.3
"""
@title Questions for eth_call, which puts this code at the address of an account of ours
@notice Never deploy it: it lets anyone trade for the account that holds it.
"""

from ethereum.ercs import IERC20

import denaria_liquidator as liquidator


@external
def rehearse_bites(
    engine: liquidator.Engine,
    vault: liquidator.Vault,
    bites: DynArray[liquidator.Bite, liquidator.MAX_BITES],
    fund_room: uint256,
    is_plain: bool,
    report: Bytes[liquidator.MAX_REPORT],
) -> liquidator.Outcome:
    """
    @notice The sizes that the engine would allow this account, and what it would earn once it had closed them.
    """
    return liquidator.run(engine, vault, bites, fund_room, report, is_plain)


@external
def rehearse(
    engine: liquidator.Engine,
    vault: liquidator.Vault,
    takes: DynArray[liquidator.Take, liquidator.MAX_TAKES],
    report: Bytes[liquidator.MAX_REPORT],
) -> liquidator.Result:
    return liquidator.run_takes(engine, vault, takes, report)


@external
def price_with(engine: liquidator.Engine, report: Bytes[liquidator.MAX_REPORT]) -> uint256:
    """
    @notice The price at which a call with this report would run. The oracle may ignore one without reverting.
    """
    extcall engine.updateFG(report)
    return staticcall engine.getPrice()


@external
def try_deposit(vault: liquidator.Vault, amounts: DynArray[uint256, liquidator.MAX_COINS]):
    """
    @notice Reverts if the vault would refuse this mix of stablecoins, whatever our allowances are now.
    """
    for i: uint256 in range(len(amounts), bound=liquidator.MAX_COINS):
        coin: IERC20 = IERC20(staticcall vault.stableCoins(i))
        for amount: uint256 in [0, amounts[i]]:
            assert extcall coin.approve(vault.address, amount, default_return_value=True)
    extcall vault.addCollateral(amounts)
