"""Field types for settings, which read values as people write them."""

import re
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any
from urllib.parse import urlsplit

from eth_utils.address import is_checksum_address
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class Section(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, str_strip_whitespace=True, hide_input_in_errors=True
    )


# Messages never repeat the value: a secret pasted into the wrong setting must not be echoed.


def parse_address(value: Any) -> str:
    text = value.strip() if isinstance(value, str) else ""
    if not re.fullmatch(r"(0[xX])?[0-9a-fA-F]{40}", text):
        raise ValueError("expected an address in quotes: 0x and 40 hex digits")
    digits = text[-40:]
    if digits not in (digits.lower(), digits.upper()) and not is_checksum_address("0x" + digits):
        raise ValueError("the address has a bad checksum, so a character is probably wrong; copy it again")
    return "0x" + digits.lower()


def parse_duration(value: Any) -> float:
    """Seconds, from a number of seconds or from text such as `90s`, `1.5h` or `1h 30m`."""
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e12:
        return float(value)
    text = value.replace(" ", "").lower() if isinstance(value, str) else ""
    if re.fullmatch(r"\d{1,12}(\.\d+)?", text):
        return float(text)
    part = r"(\d{1,12}(?:\.\d+)?)(ms|min|s|m|h|d)"
    if not re.fullmatch(f"(?:{part})+", text):
        raise ValueError('expected a duration such as "250ms", "90s", "15m", "1h" or "2d"')
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(part, text))


def parse_number(value: Any) -> Decimal:
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite():
        raise ValueError("expected a number such as 25000 or 0.5, without commas or units")
    return number


def parse_share(value: Any) -> float:
    """A fraction, from `5%` or `0.05`."""
    text = str(value).strip()
    try:
        number = parse_number(text.removesuffix("%"))
    except ValueError:
        raise ValueError('expected a percentage such as "5%"') from None
    if text.endswith("%"):
        return float(number / 100)
    if abs(number) >= 1:
        raise ValueError('a bare number of 1 or more is ambiguous here; write a percentage such as "5%"')
    return float(number)


def _check_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https", "ws", "wss") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("expected a URL that starts with http://, https://, ws:// or wss://")
    return SecretStr(text)


def to_base_units(amount: Decimal, decimals: int) -> int:
    """Whole tokens or dollars as an integer, rounded down."""
    numerator, denominator = amount.as_integer_ratio()
    return int(numerator * 10**decimals // denominator)


Address = Annotated[str, BeforeValidator(parse_address)]  # lower-case
Duration = Annotated[float, BeforeValidator(parse_duration)]  # seconds
Interval = Annotated[Duration, Field(gt=0)]
Share = Annotated[float, BeforeValidator(parse_share), Field(ge=0)]  # 0.05 for "5%"
SignedAmount = Annotated[Decimal, BeforeValidator(parse_number)]  # whole tokens or dollars
Amount = Annotated[SignedAmount, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(parse_number)]
MarketName = Annotated[str, Field(min_length=1, max_length=64)]
SecretUrl = Annotated[SecretStr, AfterValidator(_check_url)]


class MarketSettings(Section):
    """One of a protocol's tables."""

    name: MarketName
