"""What the engine's liquidations and closes do to the pool and to both parties."""

from typing import NamedTuple

from keeper.denaria.model import curve, margin
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, MarketState, Memory, signed

FEE_UNIT = 10**10
INSURANCE_DIVISOR = 6  # the part of the discount that goes to insurance; no getter shows it
SLIPPAGE_UNIT = 10**5


class Refused(Exception):
    """The engine would revert, with this code."""


class Liquidation(NamedTuple):
    market: MarketState  # afterwards
    user: Account  # afterwards, but before the payout of a full liquidation
    fraction: int
    discount: int
    asset: int  # what the liquidator's balances change by
    stable: int
    liquidity_fee: int
    bad_debt: int  # the loss that insurance absorbs


def liquidity_fee(market: MarketState, stable: int, asset: int) -> int:
    """What an LP pays to take these amounts out: more, the more lopsided it leaves the pool."""
    terms, value = market.terms, market.value(asset)
    before = market.pool_stable, market.value(market.pool_asset)
    after = before[0] - stable, before[1] - value
    if before[0] <= before[1]:
        before, after = before[::-1], after[::-1]
    if before[1] <= 0 or after[1] <= 0:
        return (stable + value) * terms.liquidity_fee_max // FEE_UNIT
    tilt, new_tilt = (larger * WAD // smaller - WAD for larger, smaller in (before, after))
    if 0 < new_tilt < tilt:
        return (stable + value) * terms.liquidity_fee_min // FEE_UNIT
    k = terms.liquidity_fee_k * (WAD**2 + tilt**2) // FEE_UNIT
    weighted = terms.liquidity_fee_min * k + terms.liquidity_fee_max * new_tilt**2
    return (stable + value) * weighted // ((k + new_tilt**2) * FEE_UNIT or 1)


def remove_liquidity(
    market: MarketState, account: Account, fraction: int, least_asset: int = 0
) -> tuple[MarketState, Account, int]:
    """The market and the account once that fraction of its liquidity is out, and the fee it paid."""
    share = account.liquidity
    if share is None:
        return market, account, 0
    stable = share.stable * fraction // PPM
    asset = min(max(share.asset * fraction // PPM, least_asset), share.asset)
    fee = liquidity_fee(market, stable, asset)
    pool_stable, pool_asset = market.pool_stable - stable, market.pool_asset - asset
    # The fee is shared among the LPs by the value that they have in the pool, this one included.
    left = share.stable - stable + market.value(share.asset - asset)
    refund = fee * left // max(pool_stable + market.value(pool_asset), 1)
    share = share._replace(
        stable=share.stable - stable + refund, asset=share.asset - asset, free_asset=share.free_asset + asset
    )
    return (
        market._replace(pool_stable=pool_stable + fee, pool_asset=pool_asset),
        account._replace(stable=account.stable - fee + refund, liquidity=share),
        fee,
    )


def settle_funding(market: MarketState, account: Account) -> Account:
    index = margin.funding_index(market)
    return account._replace(stable=account.stable - margin.funding_owed(account, index), funding_index=index)


def liquidate(market: MarketState, user: Account, size: int, tolerance: float) -> Liquidation:
    """Take over `size` of the user's position.

    The engine prices it on the curve, unless that slips far more than recent trades did. No getter tells
    how much it will tolerate, so `tolerance` says what to assume: 0 for always at spot. Our closes do
    not change it, since the engine counts only the first operation of each second.
    """
    user = settle_funding(market, user)
    market = market._replace(funding_index=user.funding_index, funded_at=market.time)
    ratio, is_long = margin.margin_ratio(market, user), user.asset > 0
    fraction = _allowed_fraction(market, user, ratio, size)
    needed = size - user.liquidity.free_asset if user.liquidity and is_long else 0
    market, user, fee = remove_liquidity(market, user, fraction, needed)

    discount, asset = margin.discount(market.terms, ratio), signed(size, is_long)
    value = market.value(size)
    quote = _curve_basis(market, user, asset) if tolerance else value
    if abs(quote - value) > tolerance * value:
        quote = value
    paid = (PPM - discount) * quote // PPM if is_long else -((PPM + discount) * quote // PPM)
    room = max(0, market.terms.insurance_cap - market.insurance)
    cut = min(discount // INSURANCE_DIVISOR * quote // PPM, room)
    user = user._replace(stable=user.stable + paid, asset=user.asset - asset)
    bad_debt = 0
    if fraction == PPM:
        market, user, _ = remove_liquidity(market, user, PPM)
        bad_debt = max(0, -user.collateral - user.stable)
    market = market._replace(insurance=market.insurance + cut - bad_debt)
    return Liquidation(market, user, fraction, discount, asset, -paid - cut, fee, bad_debt)


def _allowed_fraction(market: MarketState, user: Account, ratio: int, size: int) -> int:
    if ratio > market.terms.mmr:
        raise Refused("LQ1")
    if not size or not user.asset:
        raise Refused("Panic(0x12)")
    fraction = size * PPM // abs(user.asset)
    if fraction > margin.largest_fraction(market.terms, ratio) or size > user.asset > 0:
        raise Refused("LQ1")
    return fraction


def _curve_basis(market: MarketState, user: Account, asset: int) -> int:
    """The curve's quote, but for the shorts that are always priced at spot."""
    if asset > 0:
        return curve.sell_proceeds(market, asset)
    value = market.value(-asset)
    try:
        cost = curve.buy_cost(market, -asset)
        return value if curve_pnl(market, user) - (cost - value) < -user.collateral else cost
    except curve.PoolTooThin:
        return value


def curve_pnl(market: MarketState, account: Account) -> int:
    """Profit with the position valued on the curve, before fees: what auto-close orders are tested on."""
    worth = 0 if margin.is_dust(market, account.asset) else curve.closing_quote(market, account.asset)
    return settle_funding(market, account).stable + worth


def is_triggered(market: MarketState, account: Account) -> bool:
    if account.order is None:
        return False
    try:
        pnl = curve_pnl(market, account)
    except curve.PoolTooThin:
        return False
    profit, loss = account.order
    return 0 < profit <= pnl or 0 < loss <= -pnl <= account.collateral


def closing_trade(market: MarketState, asset: int, has_frontend: bool = False) -> tuple[int, int]:
    """The stable from trading a signed position away after fees, and the frontend's part of those fees.

    Without a frontend its part is not charged at all.
    """
    terms = market.terms
    if margin.is_dust(market, asset):
        return 0, 0
    charged = PPM if has_frontend else PPM - terms.frontend_share
    quote = curve.closing_quote(market, asset)
    if asset > 0:
        fee = min(quote, quote * terms.trade_fee // WAD + terms.flat_fee)
        traded = quote - fee * charged // PPM
    else:
        cost = (terms.flat_fee * charged - quote * PPM) * WAD // (WAD * PPM - terms.trade_fee * charged)
        fee, traded = cost * terms.trade_fee // WAD + terms.flat_fee, -cost
    return traded, fee * terms.frontend_share // PPM if has_frontend else 0


def after_close(market: MarketState, asset: int) -> MarketState:
    """The market once a signed position has been traded away. Its fee goes to the LPs and to insurance."""
    if margin.is_dust(market, asset):
        return market
    terms, quote = market.terms, curve.closing_quote(market, asset)
    fee = abs(quote) * terms.trade_fee // WAD + terms.flat_fee
    insured = fee * (PPM - terms.frontend_share - terms.lp_share) // PPM
    return market._replace(
        pool_stable=market.pool_stable - quote + fee * terms.lp_share // PPM,
        pool_asset=market.pool_asset + asset,
        insurance=market.insurance + min(insured, max(0, terms.insurance_cap - market.insurance)),
        memory=Memory(market.time, was_buy=asset < 0, price=market.price),
    )


def after_trade(account: Account, before: MarketState, after: MarketState) -> Account:
    """An LP takes the other side of a trade, by its part of the side of the pool that pays out."""
    if not (share := account.liquidity):
        return account
    stable, asset = after.pool_stable - before.pool_stable, after.pool_asset - before.pool_asset
    part, whole = (share.stable, before.pool_stable) if asset > 0 else (share.asset, before.pool_asset)
    stable, asset = stable * part // max(whole, 1), asset * part // max(whole, 1)
    share = share._replace(stable=share.stable + stable, asset=share.asset + asset)
    return account._replace(stable=account.stable + stable, asset=account.asset + asset, liquidity=share)


def slippage(market: MarketState, asset: int, traded: int) -> int:
    """How far a closing trade fell short of spot, fees included, in the units of the engine's limit."""
    value = abs(asset) * market.price // PRICE_UNIT
    paid_in, got_out = (value, traded) if asset > 0 else (-traded, value)
    return -((got_out - paid_in) * SLIPPAGE_UNIT // paid_in) if paid_in else 0
