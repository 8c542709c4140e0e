"""A `[[denaria]]` table, and its `[denaria.streams]` table for Chainlink Data Streams."""

import re
from decimal import Decimal
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from contracts_abi.codec import ZERO_ADDRESS
from keeper.config.types import (
    Address,
    Amount,
    Interval,
    MarketSettings,
    SecretUrl,
    Section,
    Share,
    SignedAmount,
)

_SCHEMES = {"rest_url": ("https", "http"), "ws_url": ("wss", "ws")}


def _check_credential(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().strip()
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError("expected the text that Chainlink issued: ASCII, without spaces or line breaks")
    return SecretStr(text)


def _parse_feed_id(value: Any) -> bytes:
    digits = value.hex() if isinstance(value, bytes) else str(value).strip().lower().removeprefix("0x")
    if not re.fullmatch(r"0003[0-9a-f]{60}", digits):
        raise ValueError("expected the id of a v3 feed in quotes: 0x0003 and 60 more hex digits")
    return bytes.fromhex(digits)


Credential = Annotated[SecretStr, AfterValidator(_check_credential)]


class StreamsSettings(Section):
    api_key: Credential = Field(description="The Data Streams user id.")
    api_secret: Credential = Field(description="The secret that signs each request.")
    rest_url: SecretUrl = Field(description="The REST host, polled while the WebSocket is not delivering.")
    ws_url: SecretUrl = Field(description="The WebSocket host.")
    feed_id: Annotated[bytes, BeforeValidator(_parse_feed_id)] | None = Field(
        None, description="The feed, where the market's oracle does not tell it."
    )
    max_report_age: Interval = Field(20.0, description="Drop a report that is further from chain time.")
    max_silence: Interval = Field(5.0, description="Reconnect when no usable report has come for this long.")
    poll_interval: Interval = Field(1.0, description="The pause between REST polls, and before a reconnect.")

    @field_validator("rest_url", "ws_url")
    @classmethod
    def _plain_host(cls, url: SecretStr, info: ValidationInfo) -> SecretStr:
        parts, schemes = urlsplit(url.get_secret_value()), _SCHEMES[str(info.field_name)]
        if parts.scheme not in schemes:
            raise ValueError(f"expected a URL that starts with {schemes[0]}://")
        if "@" in parts.netloc or parts.query or "/api/v1" in parts.path:
            raise ValueError("give just the host, without a user, /api/v1 or a query")
        return url


class DenariaSettings(MarketSettings):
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
