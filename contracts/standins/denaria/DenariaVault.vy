# pragma version 0.4.3
"""
@title A stand-in for Denaria's vault: collateral in several stablecoins, each worth a dollar
"""

from ethereum.ercs import IERC20

import units

interface Engine:
    def updateFG(report: Bytes[units.MAX_REPORT]): nonpayable
    def getPrice() -> uint256: view
    def calcPnL(user: address, price: uint256) -> (uint256, bool): view
    def marginCheckData(user: address, price: uint256, collateral: uint256) -> Margin: view

struct Margin:
    ratio: uint256
    position: uint256[4]
    lp_stable_debt: uint256
    lp_asset_debt: uint256
    in_pool: uint256[2]
    max_lp_leverage: uint256
    MMR: uint256

struct Coin:
    token: IERC20
    deposit_limit: uint256  # how far a deposit may leave the coin's share of the vault from its snapshot
    withdrawal_limit: uint256
    unit: uint256

struct Account:
    user: address
    collateral: uint256

event BlockedCollateralRemoval:
    token: address
    user: address
    amount: uint256

MAX_COINS: constant(uint256) = 8
MAX_CROWD: constant(uint256) = 5000
WAD: constant(uint256) = 10**18
WHOLE: constant(uint256) = 10**8
SNAPSHOT_LIFE: constant(uint256) = 86400

admin: address
perpPair: public(Engine)
minCollateralMovement: public(uint256)
stableCoins: public(DynArray[Coin, MAX_COINS])
totalCollateral: public(uint256)
userCollateral: public(HashMap[address, uint256])
totalCollateralRatio: public(HashMap[IERC20, uint256])
ratiosSnapshot: public(DynArray[uint256, MAX_COINS])
lastSnapshotTimestamp: public(uint256)
userCollateralRatio: public(HashMap[address, HashMap[IERC20, uint256]])


@deploy
def __init__(min_movement: uint256, coins: DynArray[Coin, MAX_COINS]):
    self.admin = msg.sender
    self.minCollateralMovement = min_movement
    self.stableCoins = coins


@external
def initializeParameters(engine: Engine):
    assert msg.sender == self.admin and self.perpPair == empty(Engine), "already initialized"
    self.perpPair = engine


@internal
def _take_snapshot():
    self.lastSnapshotTimestamp = block.timestamp
    self.ratiosSnapshot = []
    for coin: Coin in self.stableCoins:
        self.ratiosSnapshot.append(self.totalCollateralRatio[coin.token])


@internal
@view
def _is_within(coin: uint256, share: uint256, limit: uint256) -> bool:
    return units.magnitude(units.net(share, self.ratiosSnapshot[coin])) <= limit


@external
def addCollateral(amounts: DynArray[uint256, MAX_COINS]):
    assert len(amounts) == len(self.stableCoins), "AC1"
    added: uint256 = 0
    for i: uint256 in range(len(amounts), bound=MAX_COINS):
        added += amounts[i] * WAD // self.stableCoins[i].unit
    assert added >= self.minCollateralMovement, "AC2"
    if block.timestamp > self.lastSnapshotTimestamp + SNAPSHOT_LIFE:
        self._take_snapshot()
    own: uint256 = self.userCollateral[msg.sender]
    total: uint256 = self.totalCollateral
    for i: uint256 in range(len(amounts), bound=MAX_COINS):
        coin: Coin = self.stableCoins[i]
        part: uint256 = amounts[i] * WAD // coin.unit * WHOLE
        share: uint256 = (self.totalCollateralRatio[coin.token] * total + part) // (total + added)
        assert total == 0 or self._is_within(i, share, coin.deposit_limit), "AC3"
        self.totalCollateralRatio[coin.token] = share
        own_share: uint256 = self.userCollateralRatio[msg.sender][coin.token]
        self.userCollateralRatio[msg.sender][coin.token] = (own_share * own + part) // (own + added)
        if amounts[i] != 0:
            assert extcall coin.token.transferFrom(msg.sender, self, amounts[i], default_return_value=True)
    self.userCollateral[msg.sender] = own + added
    self.totalCollateral = total + added


@internal
@view
def _can_pay_in_own_mix(user: address, amount: uint256) -> bool:
    total: uint256 = self.totalCollateral
    mix: uint256 = 0
    for i: uint256 in range(len(self.stableCoins), bound=MAX_COINS):
        coin: Coin = self.stableCoins[i]
        share: uint256 = self.totalCollateralRatio[coin.token]
        part: uint256 = self.userCollateralRatio[user][coin.token] * amount
        if amount >= total or part > share * total:
            return False
        if not self._is_within(i, (share * total - part) // (total - amount), coin.withdrawal_limit):
            return False
        mix += part
    return mix != 0


@internal
def _pay(user: address, amount: uint256):
    """
    @notice In the user's own mix of coins if the vault's can bear it, or else in the vault's.
    """
    own_mix: bool = self._can_pay_in_own_mix(user, amount)
    total: uint256 = self.totalCollateral
    # Whoever empties the vault is left with no claim, however much more they were owed.
    self.userCollateral[user] -= self.userCollateral[user] if amount == total else amount
    self.totalCollateral = total - amount
    for coin: Coin in self.stableCoins:
        share: uint256 = self.totalCollateralRatio[coin.token]
        part: uint256 = (self.userCollateralRatio[user][coin.token] if own_mix else share) * amount
        if own_mix:
            self.totalCollateralRatio[coin.token] = (share * total - part) // (total - amount)
        tokens: uint256 = part // WHOLE * coin.unit // WAD
        if tokens == 0:
            continue
        transfer: Bytes[68] = abi_encode(user, tokens, method_id=method_id("transfer(address,uint256)"))
        if not raw_call(coin.token.address, transfer, revert_on_failure=False):
            log BlockedCollateralRemoval(token=coin.token.address, user=user, amount=tokens)


@external
def removeCollateral(amount: uint256, report: Bytes[units.MAX_REPORT]):
    extcall self.perpPair.updateFG(report)
    own: uint256 = self.userCollateral[msg.sender]
    assert amount <= own, "RC1"
    assert amount == own or amount >= self.minCollateralMovement, "RC2"
    assert amount <= self.totalCollateral, "RC3"
    price: uint256 = staticcall self.perpPair.getPrice()
    pnl: (uint256, bool) = staticcall self.perpPair.calcPnL(msg.sender, price)
    assert pnl[1] or amount + pnl[0] <= own, "RC5"
    margin: Margin = staticcall self.perpPair.marginCheckData(msg.sender, price, own - amount)
    borrowed: uint256 = margin.lp_stable_debt + units.worth(margin.lp_asset_debt, price)
    assert margin.ratio >= margin.MMR and borrowed <= (own - amount) * margin.max_lp_leverage, "RC4"
    self._pay(msg.sender, amount)


@external
def book(user: address, pnl: int256):
    assert msg.sender == self.perpPair.address, "not the engine"
    self.userCollateral[user] = convert(max(convert(self.userCollateral[user], int256) + pnl, 0), uint256)


@external
def pay_out(user: address):
    assert msg.sender == self.perpPair.address, "not the engine"
    self._pay(user, min(self.userCollateral[user], self.totalCollateral))


@external
def limit_ratios(limit: uint256):
    """
    @notice For staging: hold every coin's share within `limit` of what it is now.
    """
    assert msg.sender == self.admin, "not the admin"
    for i: uint256 in range(len(self.stableCoins), bound=MAX_COINS):
        self.stableCoins[i].deposit_limit = limit
        self.stableCoins[i].withdrawal_limit = limit
    self._take_snapshot()


@external
def put_crowd(crowd: DynArray[Account, MAX_CROWD]):
    """
    @notice For staging: the admin pays in the accounts' collateral, in the first coin and with no limit.
    """
    assert msg.sender == self.admin, "not the admin"
    added: uint256 = 0
    for account: Account in crowd:
        self.userCollateral[account.user] += account.collateral
        added += account.collateral
    first: Coin = self.stableCoins[0]
    total: uint256 = self.totalCollateral
    for coin: Coin in self.stableCoins:
        part: uint256 = added * WHOLE if coin.token == first.token else 0
        share: uint256 = self.totalCollateralRatio[coin.token]
        self.totalCollateralRatio[coin.token] = (share * total + part) // (total + added)
    self.totalCollateral = total + added
    assert extcall first.token.transferFrom(msg.sender, self, added * first.unit // WAD)
