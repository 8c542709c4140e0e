"""A pool's strategy settings in the planner's units: base units, seconds and log steps."""

from dataclasses import dataclass
from math import log1p
from typing import Self

from keeper.config.types import to_base_units
from keeper.derion.model.pool import Terms
from keeper.derion.settings import Strategy, StrategySettings
from keeper.derion.strategy.ramp import ramp_rate
from keeper.derion.strategy.volatility import Limit

PPM = 10**6


@dataclass(frozen=True, slots=True)
class Policy:
    strategy: Strategy
    keep_curve: bool
    max_gift: float
    budget: int
    stop_loss: int | None
    exit_at_stop: bool
    max_volatility: Limit
    rate: float
    deadband: float
    min_step: float
    max_step: float
    cushion_ppm: int
    max_price_ratio: float  # of the higher of TWAP and spot to the lower, as the oracle gives them
    max_price_age: float
    slippage: float
    gas_share: float
    funding_interval: float

    @classmethod
    def of(cls, settings: StrategySettings, terms: Terms, decimals: int) -> Self:
        return cls(
            strategy=settings.strategy,
            keep_curve=settings.preserve == "curve",
            max_gift=settings.max_gift or 0.0,
            budget=to_base_units(settings.max_deployed, decimals),
            stop_loss=None if settings.stop_loss is None else to_base_units(settings.stop_loss, decimals),
            exit_at_stop=settings.on_stop_loss == "exit",
            max_volatility=settings.max_volatility,
            rate=ramp_rate(terms.leverage * settings.base_doubling_time),
            deadband=log1p(settings.deadband),
            min_step=log1p(min(settings.min_step, settings.max_step)),
            max_step=log1p(settings.max_step),
            cushion_ppm=min(round(settings.min_cushion * PPM), PPM - 1),
            max_price_ratio=(1 + settings.max_deviation) ** (terms.leverage / terms.power),
            max_price_age=settings.max_price_age,
            slippage=settings.max_slippage,
            gas_share=settings.max_gas_share,
            funding_interval=settings.funding_interval,
        )

    def max_loss(self, adding: bool) -> int:
        """What a swap may lose at the TWAP, in millionths of the tokens that it moves."""
        return round(self.slippage * PPM) + (round(self.max_gift * PPM) if adding and self.keep_curve else 0)
