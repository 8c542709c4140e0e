"""Where a replay starts: a pool, our stake in it and our settings."""

from dataclasses import dataclass, field
from decimal import Decimal
from math import log
from typing import Annotated

from pydantic import Field

from keeper.config.types import Amount, Section, Share, to_base_units
from keeper.derion.backtest.flow import Flow
from keeper.derion.model.curve import least_coefficient
from keeper.derion.model.economics import YEAR, yearly_rate
from keeper.derion.model.pool import Q, Snapshot, State, Terms, Version
from keeper.derion.settings import StrategySettings
from keeper.errors import ConfigError

_DECIMALS = 18
# The half-lives of a real 8× pool. Those of the others go with the inverse square of their leverage.
_LIVE_LEVERAGE, _LIVE_INTEREST, _LIVE_PREMIUM = 8, 3_119_163, 31_192

Rate = Annotated[Share, Field(le=1e7)]  # yearly
Tokens = Annotated[Amount, Field(le=10**15)]


@dataclass(frozen=True)
class Scenario:
    """The price path is scaled and shifted to begin at the snapshot's price and time."""

    name: str
    terms: Terms
    snapshot: Snapshot
    settings: StrategySettings
    shares: int  # ours
    gas_cost: int  # of one transaction, in the reserve token's base units
    symbol: str = "tokens"
    decimals: int = _DECIMALS
    holding_addresses: int = 0
    flow: Flow = field(default_factory=Flow)
    twap_window: int = 0  # seconds by which the TWAP averages spot; 0 for a feed


class Sketch(Section):
    """A pool that need not exist, in human units. Each field is a flag of `keeper backtest`."""

    leverage: int = Field(4, ge=1, le=128)
    version: Version = Version.V2
    interest: Rate | None = None  # by default, like the real pools of this leverage
    premium: Rate | None = None
    reserve: Tokens = Field(Decimal(100_000), ge=Decimal("0.000001"))
    long: Share = Field(0.5, gt=0)  # each side's value, as a share of the reserve
    short: Share = Field(0.15, gt=0)
    share: Share = Field(1.0, le=1)  # ours, of the LP side
    gas: Tokens = Decimal("0.05")

    def scenario(self, settings: StrategySettings) -> Scenario:
        if self.long + self.short > 0.999:
            raise ConfigError(
                "--long and --short together must leave the LP side at least 0.1% of the reserve"
            )
        reserve = to_base_units(self.reserve, _DECIMALS)
        long, short = (int(reserve * Decimal(side)) or 1 for side in (self.long, self.short))
        a, b = (least_coefficient(Q, value, reserve) for value in (long, short))
        supply = reserve - long - short
        terms = Terms(
            self.version,
            power=self.leverage,
            mark=Q,
            root_price=False,
            interest_half_life=self._half_life(self.interest, _LIVE_INTEREST),
            premium_half_life=self._half_life(self.premium, _LIVE_PREMIUM),
        )
        snapshot = Snapshot(0, State(reserve, a, b, 0, 0, supply), Q, Q)
        shares, gas_cost = int(supply * Decimal(self.share)), to_base_units(self.gas, _DECIMALS)
        return Scenario("a model pool", terms, snapshot, settings, min(shares, supply), gas_cost)

    def _half_life(self, rate: float | None, live: int) -> int:
        if rate is None:
            rate = yearly_rate(live) * (self.leverage / _LIVE_LEVERAGE) ** 2
        return max(round(log(2) * YEAR / rate), 2) if rate > 1e-12 else 0
