"""Seeded minute prices with no expected gain: Brownian motion, plus Poisson jumps of normal log size."""

import numpy as np
from pydantic import Field

from keeper.config.types import Section, Share
from keeper.derion.backtest.prices import HIGHEST_PRICE, LOWEST_PRICE, MAX_ROWS, PricePath
from keeper.derion.model.economics import YEAR
from keeper.errors import ConfigError

_START = 946_684_800  # 2000-01-01, so that nobody takes it for real crypto prices
_MINUTE = 60 / YEAR


class Synthetic(Section):
    """Each field is a flag of `keeper backtest`."""

    days: float = Field(14, ge=0.001, le=MAX_ROWS // 1440)
    volatility: Share = Field(0.6, le=100)  # yearly, apart from the jumps
    jumps: float = Field(12, ge=0, le=10**6)  # a year
    jump_size: Share = Field(0.05, le=10)  # the standard deviation of one
    seed: int = Field(1, ge=0)

    def path(self) -> PricePath:
        minutes, random = round(self.days * 1440), np.random.default_rng(self.seed)
        jumps = random.poisson(self.jumps * _MINUTE, minutes)
        variances = self.volatility**2 * _MINUTE + jumps * self.jump_size**2
        returns = random.standard_normal(minutes) * np.sqrt(variances) - variances / 2
        logs = np.log(100) + np.concatenate([[0], np.cumsum(returns)])
        if logs.min() < np.log(LOWEST_PRICE) or logs.max() > np.log(HIGHEST_PRICE):
            raise ConfigError("the synthetic price runs out of range; lower --volatility, --jumps or --days")
        source = f"a synthetic path (seed {self.seed}, jumps: {jumps.sum():,})"
        return PricePath(source, _START + 60 * np.arange(minutes + 1, dtype=np.int64), np.exp(logs))
