"""Settings of one Derion pool: a `[[derion]]` table."""

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from keeper.config.deployments import Version
from keeper.config.types import Address, Amount, Duration, Interval, MarketName, Section, Share

MOST_HOLDERS = 32

Strategy = Literal["ratchet", "pin", "observe"]
Tokens = Annotated[Amount, Field(le=10**24)]
Fraction = Annotated[Share, Field(lt=1)]


class StrategySettings(Section):
    """How a pool is worked. The backtest takes these too."""

    max_deployed: Tokens = Field(
        Decimal(0), description="The most that net deposits may reach, in whole reserve tokens."
    )
    strategy: Strategy = Field("ratchet", description="Which target R follows; `observe` only watches.")
    preserve: Literal["value", "curve"] = Field(
        "value", description="What an add keeps while a side is deleveraged: its value, or its curve."
    )
    max_gift: Annotated[Share, Field(le=1)] | None = Field(
        None, description='With `preserve = "curve"`: the share of each add that may go to traders.'
    )
    base_doubling_time: Duration = Field(
        3600.0, description="T₀: R may double or halve in leverage × this time. 0 lifts the ramp."
    )
    deadband: Fraction = Field(0.01, description="R is left alone while this close to its target.")
    min_step: Fraction = Field(0.005, description="The ramp credit to gather before a partial step.")
    max_step: Annotated[Share, Field(gt=0, le=10**6)] = Field(
        0.05, description="The most that one transaction moves R, and the most credit that is kept."
    )
    min_cushion: Fraction = Field(0.05, description="The share of R that a removal leaves to the LP side.")
    max_deviation: Fraction = Field(0.01, description="Hold while spot and TWAP differ by more than this.")
    max_price_age: Interval = Field(5400.0, description="Hold while a feed's last update is older.")
    max_slippage: Annotated[Share, Field(gt=0, le=0.1)] = Field(
        0.005, description="A transaction reverts if the price or R has moved further from the plan."
    )
    max_gas_share: Annotated[Share, Field(ge=1e-9, le=1)] = Field(
        0.005, description="The most that gas and rounding may cost, as a share of the amount moved."
    )
    funding_interval: Interval = Field(
        21600.0, description="Funding is overdue when no swap has settled it for this long."
    )
    stop_loss: Annotated[Tokens, Field(gt=0)] | None = Field(
        None, description="Adds end once the position has lost this many whole reserve tokens."
    )

    @model_validator(mode="after")
    def _gift_is_stated(self) -> Self:
        if self.preserve == "curve" and self.max_gift is None:
            raise ValueError(
                'preserve = "curve" gives part of each add to traders; set max_gift, such as "25%"'
            )
        return self


class DerionSettings(StrategySettings):
    name: MarketName = Field(description="The pool's name in logs, metrics and the ledger.")
    pool: Address = Field(description="The pool's address.")
    version: Version | None = Field(None, description="The logic's version, if it is not built in.")
    token: Address | None = Field(None, description="The ERC-1155 share token, if it is not built in.")
    fee_rate: Annotated[int, Field(ge=0)] | None = Field(
        None, description="The protocol's fee divisor, if it is not built in; then 5 by default."
    )
    reserve_usd: Annotated[Amount, Field(gt=0, le=10**12)] | None = Field(
        None, description="The reserve token's dollar price, to weigh gas, where it cannot be worked out."
    )
    holding_addresses: int = Field(
        4,
        ge=0,
        le=MOST_HOLDERS,
        description="On a pool with a maturity: how many further adds may be maturing at once.",
    )

    @model_validator(mode="after")
    def _budget_is_stated(self) -> Self:
        if self.strategy != "observe" and "max_deployed" not in self.model_fields_set:
            raise ValueError("max_deployed is missing: the most to deposit, in whole reserve tokens")
        return self
