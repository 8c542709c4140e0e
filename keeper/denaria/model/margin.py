"""Funding, margin ratio, tiers and discount, rounded exactly as the engine rounds them."""

from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, MarketState, Terms, signed

DUST_VALUE = 10**13  # a position worth no more than this adds nothing to equity, and is never traded
_FINE = 10**10


def funding_accrued(market: MarketState, seconds: int) -> int:
    """How far the funding index moves in `seconds` at this price and exposure."""
    terms = market.terms
    scale = terms.funding_c * (market.value(market.pool_asset) + market.pool_stable)
    if not scale:
        return 0
    rate = market.value(abs(market.exposure)) * 10**23 // scale
    return signed(market.value(rate * seconds // terms.funding_period), market.exposure > 0)


def funding_index(market: MarketState) -> int:
    """The stored index, projected to the market's time."""
    return market.funding_index + funding_accrued(market, max(0, market.time - market.funded_at))


def funding_owed(account: Account, index: int) -> int:
    owed = account.asset * (index - account.funding_index)
    return signed(abs(owed) // WAD, owed > 0)


def is_dust(market: MarketState, asset: int) -> bool:
    return abs(asset) <= DUST_VALUE * PRICE_UNIT // market.price


def equity(market: MarketState, account: Account, index: int) -> int:
    asset = account.asset
    worth = 0 if is_dust(market, asset) else signed(market.value(abs(asset)), asset > 0)
    return account.collateral + account.stable - funding_owed(account, index) + worth


def margin_ratio(market: MarketState, account: Account, index: int | None = None) -> int:
    """Equity over position value, in millionths. Pass `index` to project funding once for many accounts."""
    held = equity(market, account, funding_index(market) if index is None else index)
    if held < 0:
        return 0
    value = market.value(abs(account.asset))
    return held * PPM // value if value else PPM


def largest_fraction(terms: Terms, ratio: int) -> int:
    """How much of a position one liquidation may take, in millionths."""
    if ratio > terms.mmr:
        return 0
    return PPM if ratio <= terms.mmr // 2 else PPM // 2


def largest_size(terms: Terms, ratio: int, asset: int) -> int:
    """The most asset that one liquidation may take; 0 from a healthy account."""
    fraction = largest_fraction(terms, ratio)
    if not fraction or not asset:
        return 0
    return abs(asset) if fraction == PPM else ((fraction + 1) * abs(asset) - 1) // PPM


def discount(terms: Terms, ratio: int) -> int:
    """The liquidator's discount in millionths, at a ratio that is at or under the MMR."""
    half = terms.mmr // 2
    if ratio <= half:
        return terms.discount * (_FINE + (half - ratio) * _FINE // half) // _FINE
    return terms.discount // 2 * (_FINE + (terms.mmr - ratio) * _FINE // (terms.mmr - half)) // _FINE
