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
    api_key: Credential
    api_secret: Credential
    rest_url: SecretUrl
    ws_url: SecretUrl
    feed_id: Annotated[bytes, BeforeValidator(_parse_feed_id)] | None = None
    max_report_age: Interval = 20.0
    max_silence: Interval = 5.0
    poll_interval: Interval = 1.0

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
    """Amounts are in dollars. docs/denaria.md explains each setting."""

    engine: Address
    from_block: int = Field(ge=0)
    max_position: Annotated[Amount, Field(gt=0)]
    owner: Address | None = None
    executor: Address | None = None
    collateral: Amount | None = None
    min_margin: Annotated[Share, Field(gt=0, le=1)] = 0.1
    min_profit: SignedAmount = Decimal(0)
    max_bid: Annotated[Share, Field(ge=0, le=1)] = 0.9
    max_batches: Annotated[int, Field(ge=1, le=16)] = 12
    max_daily_loss: Annotated[Amount, Field(gt=0)] = Decimal(100)
    max_slippage: Annotated[Share, Field(gt=0, le=0.5)] = 0.02
    auto_close: bool = True
    frontend: Address = ZERO_ADDRESS
    funding_interval: Interval = 3600.0
    max_upkeep_gas: Amount = Decimal(2)
    sweep_interval: Interval = 60.0
    streams: StreamsSettings | None = None

    @model_validator(mode="after")
    def _executor_has_an_owner(self) -> Self:
        if self.owner == ZERO_ADDRESS:
            raise ValueError("`owner` is the zero address, so nobody could ever withdraw")
        if self.executor and not self.owner:
            raise ValueError("`executor` needs `owner` too, so that we can check whose it is")
        return self
