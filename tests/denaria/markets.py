"""Market states and accounts for tests that need no chain. Arguments are in dollars."""

from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, Curve, MarketState, Terms

PUBLIC_TERMS = Terms(
    mmr=40_000,
    discount=7_500,
    trade_fee=10**15,
    flat_fee=12 * 10**16,
    frontend_share=300_000,
    auto_close_fee=2 * 10**17,
    min_trade=48 * WAD,
    insurance_cap=500 * WAD,
    liquidity_fee_min=0,
    liquidity_fee_max=5 * 10**8,
    liquidity_fee_k=10**10,
    funding_c=10**6,
    funding_period=86_400,
    sell_curve=Curve(10**8, 10**7),
    buy_curve=Curve(10**8, 10**7),
)


def even_market(side=1_000_000, price=100_000):
    """The public market's terms, with `side` dollars on each side of the pool."""
    return MarketState(PUBLIC_TERMS, side * WAD, side * WAD // price, 0, 0, 0, 1000, price * PRICE_UNIT, 1000)


def account_at(market, dollars, ratio):
    """A long, or a short if `dollars` is negative, whose margin ratio is `ratio` millionths."""
    value = int(dollars * WAD)
    collateral = abs(value) // 10
    return Account(collateral, abs(value) * ratio // PPM - collateral - value, market.size(value))


def address(number):
    return f"0x{number:040x}"
