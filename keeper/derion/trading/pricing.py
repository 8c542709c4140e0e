"""Gas and a pair's depth, each in the pool's reserve token."""

from dataclasses import replace
from decimal import Decimal

from keeper.actions import USD, Gas
from keeper.chain.fees import GasMarket
from keeper.derion.model.exposure import Exposure
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import Snapshot
from keeper.derion.reading.identify import Asset, Pool
from keeper.derion.reading.pair import Pair, PairState
from keeper.derion.reading.reserve_price import reserve_price


class Pricing:
    def __init__(self, pool: Pool, chain_id: int, reserve_usd: Decimal | None, gas: GasMarket) -> None:
        self._pool, self._gas, oracle = pool, gas, pool.oracle
        self.reserve = reserve_price(pool, chain_id, reserve_usd)
        self._quote = None
        if oracle.tokens and oracle.symbols:
            quote = Asset(oracle.tokens[1], oracle.symbols[1], oracle.quote_decimals)
            self._quote = reserve_price(replace(pool, asset=quote), chain_id, None)

    def token_usd(self, snapshot: Snapshot) -> float | None:
        """One whole reserve token."""
        if self.reserve is None or not snapshot.twap:
            return None
        return self.reserve.usd(self._gas.native_usd / USD, self._pool.oracle.human(snapshot.twap)) or None

    def unit_usd(self, snapshot: Snapshot) -> float | None:
        """One base unit of the reserve token, at the USD scale."""
        dollars = self.token_usd(snapshot)
        return dollars and dollars * self._pool.asset.whole(USD)

    def gas_cost(self, snapshot: Snapshot, gas: Gas) -> int | None:
        unit_usd = self.unit_usd(snapshot)
        return int(self._gas.cost_usd(gas) / unit_usd) if unit_usd else None

    def exposure(self, snapshot: Snapshot, pair: Pair, now: PairState) -> Exposure | None:
        """None if nothing relates the pair's tokens to the reserve token."""
        pool, oracle = self._pool, self._pool.oracle
        if not (rate := self._reserve_per_quote(snapshot)):
            return None
        depth = pair.depth(now) if oracle.word >> 255 else pair.depth(now) / (now.root**2 or 1)
        depth *= rate * 10.0 ** (pool.asset.decimals - oracle.quote_decimals)
        funded = fund(pool.terms, snapshot.state, snapshot.twap, snapshot.time)
        return Exposure.of(pool.terms.leverage, funded, depth, pair.fee)

    def _reserve_per_quote(self, snapshot: Snapshot) -> float | None:
        tokens, asset = self._pool.oracle.tokens, self._pool.asset.address
        price = self._pool.oracle.human(snapshot.twap)
        if tokens and asset in tokens:
            return 1 / price if asset == tokens[0] else 1.0
        dollars = self.token_usd(snapshot)
        return (
            self._quote.usd(self._gas.native_usd / USD, price) / dollars if self._quote and dollars else None
        )
