"""A market and its accounts as plain integers. Amounts have 18 decimals, prices 8."""

from typing import NamedTuple

WAD = 10**18
PRICE_UNIT = 10**8
PPM = 10**6  # the scale of margin ratios, discounts, fractions and fee shares


class Curve(NamedTuple):
    """The dynAMM's shape for one direction of trade, with 8 decimals."""

    a: int
    b: int


class Terms(NamedTuple):
    """The engine's parameters. They can change without an event, so they are read at every block."""

    mmr: int  # the margin ratio at or under which an account can be liquidated
    discount: int
    trade_fee: int  # 18 decimals
    flat_fee: int
    frontend_share: int
    auto_close_fee: int
    min_trade: int
    insurance_cap: int
    liquidity_fee_min: int  # these three have 10 decimals
    liquidity_fee_max: int
    liquidity_fee_k: int
    funding_c: int
    funding_period: int
    sell_curve: Curve
    buy_curve: Curve
    lp_share: int = PPM // 2  # of a trade's fee; insurance gets what neither LPs nor the frontend do


class Memory(NamedTuple):
    """The latest run of trades. One more in its direction and at its price is priced as its tail."""

    until: int = 0
    was_buy: bool = False
    price: int = 0


class MarketState(NamedTuple):
    """The engine at one block, as it would act at `price` and `time`."""

    terms: Terms
    pool_stable: int
    pool_asset: int
    exposure: int  # the traders' net asset
    insurance: int
    funding_index: int  # as stored at `funded_at`
    funded_at: int
    price: int
    time: int
    memory: Memory = Memory()
    paused: bool = False

    def value(self, asset: int) -> int:
        """The dollar value of an amount of asset that is not negative."""
        return asset * self.price // PRICE_UNIT

    def size(self, dollars: int) -> int:
        return dollars * PRICE_UNIT // self.price

    def remembers(self, buy: bool) -> bool:
        memory = self.memory
        return memory.was_buy == buy and memory.price == self.price and self.time <= memory.until


class Liquidity(NamedTuple):
    """An LP's part of the pool. It moves with every trade."""

    stable: int
    asset: int
    free_asset: int  # what it holds outside the pool, less the asset that it borrowed to provide
    epoch: int = 0


class Order(NamedTuple):
    """An auto-close order. A threshold of 0 is off."""

    profit: int
    loss: int


class Account(NamedTuple):
    """Balances net of debts, with any part of the pool counted in."""

    collateral: int = 0
    stable: int = 0  # after funding up to `funding_index`
    asset: int = 0  # positive when long
    funding_index: int = 0
    order: Order | None = None
    liquidity: Liquidity | None = None

    @property
    def is_open(self) -> bool:
        return bool(self.asset or self.stable < 0 or self.liquidity)


def signed(magnitude: int, is_positive: bool) -> int:
    return magnitude if is_positive else -magnitude


def dollars(amount: int) -> str:
    """An amount as people read it: `$1,250.00`."""
    return f"{'-' if amount < 0 else ''}${abs(amount) / WAD:,.2f}"
