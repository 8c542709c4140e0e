"""Settings of one Denaria market: a `[[denaria]]` table."""

from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from contracts_abi.codec import ZERO_ADDRESS
from keeper.config.streams import StreamsSettings
from keeper.config.types import Address, Amount, Interval, MarketName, Section, Share, SignedAmount


class DenariaSettings(Section):
    name: MarketName = Field(description="The market's name in logs, metrics and commands.")
    engine: Address = Field(description="The market's engine. Its vault and oracle are read from it.")
    from_block: int = Field(ge=0, description="The block in which the engine was deployed, or any before it.")
    max_position: Annotated[Amount, Field(gt=0)] = Field(
        description="The largest position that we take over at one time, in dollars."
    )
    owner: Address | None = Field(
        None, description="Work through an executor contract, from which only this address can withdraw."
    )
    executor: Address | None = Field(
        None, description="An executor that is already deployed. By default its address is derived."
    )
    collateral: Amount | None = Field(
        None, description="What `setup` tops our collateral up to. Default: `max_position` × `min_margin`."
    )
    min_margin: Annotated[Share, Field(gt=0, le=1)] = Field(
        0.1, description="Our collateral must be at least this share of a position that we take over."
    )
    min_profit: SignedAmount = Field(
        Decimal(0), description="Dollars that a liquidation must earn after gas. Below 0 we pay to liquidate."
    )
    max_daily_loss: Annotated[Amount, Field(gt=0)] = Field(
        Decimal(100), description="No new risk is taken once the last 24 hours have lost this many dollars."
    )
    max_slippage: Annotated[Share, Field(gt=0, le=0.5)] = Field(
        0.02, description="Without an executor, a position whose close would slip more is unwound in parts."
    )
    auto_close: bool = Field(True, description="Execute users' auto-close orders when the fee pays the gas.")
    frontend: Address = Field(
        ZERO_ADDRESS, description="Gets the frontend's fee on those orders. By default the user keeps it."
    )
    funding_interval: Interval = Field(3600.0, description="Funding is overdue once unsettled for this long.")
    max_upkeep_gas: Amount = Field(
        Decimal(2), description="The most gas, in dollars, for one unpaid funding update or LP refresh."
    )
    sweep_interval: Interval = Field(60.0, description="How often the next 500 accounts are read again.")
    streams: StreamsSettings | None = Field(
        None, description="Chainlink Data Streams. Without it we act only while the price on chain is fresh."
    )

    @model_validator(mode="after")
    def _executor_has_an_owner(self) -> Self:
        if self.owner == ZERO_ADDRESS:
            raise ValueError("`owner` is the zero address, so nobody could ever withdraw")
        if self.executor and not self.owner:
            raise ValueError("`executor` needs `owner` too, so that we can check whose it is")
        return self
