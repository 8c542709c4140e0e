# pragma version 0.4.3
"""
@title The engine's books: parameters, the pool, positions and the insurance fund
"""

import curve
import units

interface Oracle:
    def verifyReportIfNecessary(report: Bytes[units.MAX_REPORT]): nonpayable
    def getPrice() -> int256: view

interface Vault:
    def userCollateral(user: address) -> uint256: view
    def book(user: address, pnl: int256): nonpayable
    def pay_out(user: address): nonpayable

struct Parameters:
    MMR: uint256
    trade_fee: uint256
    flat_fee: uint256
    auto_close_fee: uint256
    liquidity_min_fee: uint256
    liquidity_max_fee: uint256
    liquidity_fee_k: uint256
    discount: uint256
    funding_c: uint256
    funding_interval: uint256
    min_trade: uint256
    min_liquidity_move: uint256
    frontend_share: uint256
    lp_share: uint256
    insurance_cap: uint256
    sell_a: uint256
    sell_b: uint256
    buy_a: uint256
    buy_b: uint256

struct Position:
    stable: uint256
    asset: uint256
    stable_debt: uint256
    asset_debt: uint256
    funding_owed: int256
    funding_index: int256

admin: address
oracle: Oracle
vault: Vault
fee_recipient: address
parameters: Parameters
silent: bool  # some failures carry no revert data, as on the Stylus engine
refuses_payouts: bool  # a full liquidation reverts, as where the Stylus engine refuses the vault's call back

stable: uint256
asset: uint256
exposure: int256  # the net asset in all positions, leaving out what is in the pool
insurance: int256
funding_index: int256
funded_at: uint256
positions: HashMap[address, Position]


@internal
@view
def panic(code: uint256):
    raw_revert(b"" if self.silent else abi_encode(code, method_id=method_id("Panic(uint256)")))


@internal
@view
def pool(buy: bool, price: uint256) -> curve.Pool:
    return curve.Pool(
        stable=self.stable,
        asset=self.asset,
        price=price,
        A=self.parameters.buy_a if buy else self.parameters.sell_a,
        B=self.parameters.buy_b if buy else self.parameters.sell_b,
    )


@internal
@view
def proceeds_of_selling(asset: uint256, price: uint256) -> uint256:
    return curve.output_for(self.pool(False, price), False, asset)


@internal
@view
def cost_of_buying(asset: uint256, price: uint256) -> uint256:
    return curve.input_for(self.pool(True, price), True, asset)


@internal
@view
def collateral(user: address) -> uint256:
    return staticcall self.vault.userCollateral(user)


@internal
def spend_stable(user: address, amount: uint256):
    held: uint256 = min(amount, self.positions[user].stable)
    self.positions[user].stable -= held
    self.positions[user].stable_debt += amount - held


@internal
def spend_asset(user: address, amount: uint256):
    held: uint256 = min(amount, self.positions[user].asset)
    self.positions[user].asset -= held
    self.positions[user].asset_debt += amount - held


@internal
def repay_stable(user: address, amount: uint256):
    owed: uint256 = min(amount, self.positions[user].stable_debt)
    self.positions[user].stable_debt -= owed
    self.positions[user].stable += amount - owed


@internal
def repay_asset(user: address, amount: uint256):
    owed: uint256 = min(amount, self.positions[user].asset_debt)
    self.positions[user].asset_debt -= owed
    self.positions[user].asset += amount - owed


@internal
def insure(amount: uint256, overflow_to: address):
    room: int256 = max(convert(self.parameters.insurance_cap, int256) - self.insurance, 0)
    taken: uint256 = min(amount, convert(room, uint256))
    self.insurance += convert(taken, int256)
    self.positions[overflow_to].stable += amount - taken
