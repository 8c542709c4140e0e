"""Derion's metrics. They are worked out from each pool's status when scraped, and so cost a block nothing."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from keeper.telemetry.cells import Status

# Metric name after `keeper_pool_`: the status field, and its meaning. Amounts are in whole reserve tokens.
_POOL = {
    "reserve": ("reserve", "R: the pool's balance of its reserve token"),
    "reserve_target": ("target", "Where the strategy is taking R, within the buffer and the cushion"),
    "liquidity": ("liquidity", "The LP side's part of R"),
    "leverage": ("leverage", "The pool's full leverage"),
    "price": ("price", "The oracle's spot price"),
    "price_age_seconds": ("price_age_seconds", "Time since a feed's last update; 0 for Uniswap"),
    "price_deviation_ratio": ("price_deviation", "How far apart spot and TWAP are"),
    "price_stale": ("price_stale", "1 while the price is past max_price_age, not positive or unreadable"),
    "position_value": ("position_value", "What our shares are worth"),
    "net_deposits": ("net_deposits", "Our adds less our removals"),
    "profit": ("profit", "Our position's gain since the keeper first saw it, before gas"),
    "budget": ("budget", "max_deployed"),
    "buffer": ("buffer", "What can still be added: the lesser of the budget left and the wallet"),
    "exhausting_move_ratio": ("exhausting_move", "The price move that it takes the whole buffer to follow"),
    "volatility_ratio": ("volatility", "Realised yearly volatility, over about the last day"),
    "interest_rate_ratio": ("interest_rate", "The pool's yearly interest rate"),
    "break_even_rate_ratio": ("break_even_rate", "The yearly interest that this volatility calls for"),
    "week_volatility_ratio": ("week_volatility", "Realised yearly volatility, over the last week"),
    "max_volatility_ratio": ("max_volatility", "max_volatility, as a yearly share"),
    "reference_reserve": ("reference_reserve", "The reserve that steps are sized on"),
    "exposure_ratio": ("exposure", "Over 1, it pays others to move the pair's spot price against the LPs"),
    "unexplained_loss": ("unexplained_loss", "What our stake has lost to neither price nor funding"),
    "fill_guarded": ("fill_guarded", "1 if the guard that bounds the fill is deployed"),
    "stopped": ("stopped", "1 once the stop-loss has ended adds"),
    "model_mismatch": ("model_mismatch", "1 if the pool does not behave as its version says, and so is held"),
}
_SIDE = {
    "side_reserve": ("reserve", "The part of R that is the long or short side's"),
    "effective_leverage": (
        "effective_leverage",
        "A side's leverage now; below the full one when deleveraged",
    ),
}


class DerionMetrics(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self._pools: dict[str, Callable[[], Status]] = {}
        registry.register(self)

    def watch(self, market: str, status: Callable[[], Status]) -> None:
        self._pools[market] = status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        pools = {(market,): status() for market, status in self._pools.items()}
        sides = {
            (*key, side): pool.get(side, {}) for key, pool in pools.items() for side in ("long", "short")
        }
        yield from _families(_POOL, ["market"], pools)
        yield from _families(_SIDE, ["market", "side"], sides)


def _families(
    table: Mapping[str, tuple[str, str]], labels: list[str], rows: Mapping[Any, Status]
) -> Iterator[GaugeMetricFamily]:
    for name, (field, meaning) in table.items():
        family = GaugeMetricFamily(f"keeper_pool_{name}", meaning, labels=labels)
        for values, row in rows.items():
            if row.get(field) is not None:
                family.add_metric(values, float(row[field]))
        yield family
