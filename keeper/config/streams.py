"""Settings of a market's Chainlink Data Streams client: a `[denaria.streams]` table."""

import re
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationInfo, field_validator

from keeper.config.types import Interval, SecretUrl, Section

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
