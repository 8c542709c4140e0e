"""One bite and its close in floats, as dollars.

A search tries hundreds of bites between a price and its transaction, and `model.settlement` is thirty times
too slow for that. Whatever the search picks is replayed there, and then simulated.
"""

import math
from typing import NamedTuple

from keeper.denaria.model import margin
from keeper.denaria.model.curve import CURVE_UNIT
from keeper.denaria.model.settlement import FEE_UNIT, INSURANCE_DIVISOR
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, MarketState


class Stage(NamedTuple):
    """The account and the market after some bites, each of them closed."""

    left: float  # of the position
    equity: float
    pool_stable: float
    pool_asset: float
    fund: float
    share: tuple[float, float, float] | None  # an LP's stable and asset in the pool, and its asset outside
    profit: float = 0  # after fees, before gas
    slippage_borne: float = 0  # by us, on bites that were priced at spot

    @property
    def ratio(self) -> float:
        return max(self.equity, 0) / self.left


class Sketch:
    def __init__(self, market: MarketState, account: Account, tolerance: float) -> None:
        """The engine is taken to price a bite on its curve unless that slips by more than `tolerance`."""
        self._terms = terms = market.terms
        self.is_long, self.tolerance = account.asset > 0, tolerance
        shape = terms.sell_curve if self.is_long else terms.buy_curve
        self._a, self._b = shape.a / CURVE_UNIT, shape.b / CURVE_UNIT
        self.mmr, self._discount, self._cap = terms.mmr / PPM, terms.discount / PPM, terms.insurance_cap / WAD
        self._fee, self._flat = terms.trade_fee / WAD, terms.flat_fee / WAD
        self._charged, self._to_lps = 1 - terms.frontend_share / PPM, terms.lp_share / PPM
        price, share = market.price / PRICE_UNIT / WAD, account.liquidity
        self.start = Stage(
            left=abs(account.asset) * price,
            equity=margin.equity(market, account, margin.funding_index(market)) / WAD,
            pool_stable=market.pool_stable / WAD,
            pool_asset=market.pool_asset * price,
            fund=market.insurance / WAD,
            share=(share.stable / WAD, share.asset * price, share.free_asset * price) if share else None,
        )

    def discount(self, ratio: float) -> float:
        depth = 2 * (1 - ratio / self.mmr)  # 0 at the MMR, 1 at half of it, 2 with no equity
        return self._discount * (depth if depth >= 1 else (1 + depth) / 2)

    def rate(self, stage: Stage) -> float:
        """About what a dollar of the position earns, without slippage."""
        return self.discount(stage.ratio) * (1 - 1 / INSURANCE_DIVISOR) - self._fee * self._charged

    def fund_if_taken(self, stage: Stage) -> float:
        """The insurance fund just after someone has taken all that is left, at spot."""
        given = self.discount(stage.ratio) * stage.left
        cut = min(given / INSURANCE_DIVISOR, max(0, self._cap - stage.fund))
        return stage.fund + cut + min(0, stage.equity - given)

    def slippage(self, stable: float, asset: float, size: float) -> float:
        """Of closing `size` in such a pool: see `model.curve`. Infinite if the pool is too thin."""
        side = stable if self.is_long else asset
        rest = side + size if self.is_long else side - size
        if side <= 0 or rest <= 0:
            return math.inf
        ceiling, slope, b = (size / side) ** 2, side * side / rest, self._b
        weight = self._a * slope / (stable + asset)
        u = weight * ceiling / (b * b + weight * (1 + ceiling))
        for _ in range(30):
            excess = u * (b + u) ** 2 - weight * (ceiling - u) * (1 - u)
            step = excess / ((b + u) * (b + 3 * u) + weight * (ceiling + 1 - 2 * u))
            u -= step
            if abs(step) <= 1e-4 * u:
                break
        return (ceiling - u) * slope

    def bite(self, stage: Stage, size: float, may_use_curve: bool = True) -> Stage | None:
        """None if the pool cannot take the close."""
        left, equity, stable, asset, fund, share, profit, borne = stage
        discount, sign = self.discount(stage.ratio), 1 if self.is_long else -1
        if share:
            out_stable, out_asset = share[0] * size / left, share[1] * size / left
            if self.is_long:
                out_asset = min(max(out_asset, size - share[2]), share[1])
            fee = (out_stable + out_asset) * self._liquidity_fee(stable, asset, out_stable, out_asset)
            stable, asset = stable - out_stable, asset - out_asset
            refund = fee * (share[0] - out_stable + share[1] - out_asset) / max(stable + asset, 1)
            share = share[0] - out_stable + refund, share[1] - out_asset, share[2] + out_asset - sign * size
            stable, equity = stable + fee, equity - fee + refund

        slip = self.slippage(stable, asset, size)
        if slip == math.inf:
            return None
        on_curve = may_use_curve and slip <= self.tolerance * size
        if on_curve and not self.is_long:  # a short that the curve would ruin is priced at spot
            on_curve = equity - slip >= self.slippage(stable, asset, left)
        traded = size - sign * slip
        given, ours = discount * (traded if on_curve else size), 0 if on_curve else slip
        cut = min(given / INSURANCE_DIVISOR, max(0, self._cap - fund))
        left, equity, fund = left - size, equity - given - (slip - ours), fund + cut
        if not left:
            fund += min(0, equity)

        fee = traded * self._fee + self._flat
        fund += min(fee * (self._charged - self._to_lps), max(0, self._cap - fund))
        more_stable, more_asset = fee * self._to_lps - sign * traded, sign * size
        if share and left:  # as an LP, the account takes the other side of our close
            part = share[0] / stable if self.is_long else share[1] / asset
            share = share[0] + part * more_stable, share[1] + part * more_asset, share[2]
            left, equity = left + part * size, equity + part * (more_stable + more_asset)
        profit += given - cut - ours - fee * self._charged
        return Stage(
            left, equity, stable + more_stable, asset + more_asset, fund, share, profit, borne + ours
        )

    def _liquidity_fee(self, stable: float, asset: float, out_stable: float, out_asset: float) -> float:
        terms = self._terms
        least, most = terms.liquidity_fee_min / FEE_UNIT, terms.liquidity_fee_max / FEE_UNIT
        if stable <= asset:
            stable, asset, out_stable, out_asset = asset, stable, out_asset, out_stable
        if asset <= out_asset:
            return most
        tilt, new_tilt = stable / asset - 1, (stable - out_stable) / (asset - out_asset) - 1
        if 0 < new_tilt < tilt:
            return least
        k = terms.liquidity_fee_k / FEE_UNIT * (1 + tilt**2)
        return (least * k + most * new_tilt**2) / (k + new_tilt**2 or 1)
