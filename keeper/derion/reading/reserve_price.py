"""The reserve token's dollar price, which is needed only to weigh gas against the size of a step."""

from dataclasses import dataclass
from decimal import Decimal

from keeper.derion.reading.identify import Listing

_DOLLARS = {"USDC", "USDC.E", "USDBC", "USDT", "USDT0", "USD₮0", "DAI", "USDS", "BUSD", "FDUSD"}
_WRAPPED_NATIVE = dict.fromkeys((137, 80002), ("WPOL", "WMATIC")) | dict.fromkeys((56, 97, 204), ("WBNB",))


@dataclass(frozen=True)
class ReservePrice:
    """A fixed price or the native coin's, times a power of the pool's own price."""

    basis: str  # for people
    dollars: float | None  # None: the native coin's
    exponent: int = 0

    def usd(self, native_usd: float, pool_price: float) -> float:
        return (native_usd if self.dollars is None else self.dollars) * pool_price**self.exponent


def reserve_price(pool: Listing, chain_id: int, stated: Decimal | None) -> ReservePrice | None:
    """From the setting, the token's symbol, or the other token of the pool's pair. None if none tells."""
    if stated is not None:
        return ReservePrice("reserve_usd", float(stated))
    routes = [(pool.asset.symbol, 0)]
    if pool.oracle.tokens and pool.oracle.symbols:
        base, quote = pool.oracle.tokens
        routes += [(pool.oracle.symbols[1], 1)] * (pool.asset.address == base)
        routes += [(pool.oracle.symbols[0], -1)] * (pool.asset.address == quote)
    for symbol, exponent in routes:
        through = "the pool's price, with " if exponent else ""
        if symbol.upper() in _DOLLARS:
            return ReservePrice(f"{through}{symbol} at $1", 1.0, exponent)
        if symbol.upper() in _WRAPPED_NATIVE.get(chain_id, {"WETH"}):
            return ReservePrice(f"{through}{symbol} at chain.native_usd", None, exponent)
    return None
