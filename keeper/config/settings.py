"""The config file's tables, but for the markets' own."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from keeper.config.types import (
    Address,
    Amount,
    Duration,
    Interval,
    MarketSettings,
    SecretUrl,
    Section,
    Whole,
    parse_address,
    parse_number,
)
from keeper.plugin import Plugin
from keeper.protocols import PROTOCOLS

M = TypeVar("M", bound=MarketSettings)
_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def parse_private_key(key: SecretStr) -> SecretStr:
    digits = key.get_secret_value().strip().lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{64}", digits) or not 0 < int(digits, 16) < _CURVE_ORDER:
        raise ValueError("expected a private key: 64 hex digits, with or without 0x")
    return SecretStr(digits)


def _config_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return _config_folder(info) / path.expanduser()


def _price_or_feed(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower().startswith("0x"):
        return parse_address(value)
    if not 0 < (price := parse_number(value)) < 10**9:
        raise ValueError("expected a price in dollars, or a feed's address in quotes")
    return price


def _some_urls(value: Any) -> Any:
    if value == []:
        raise ValueError("give at least one URL")
    return [value] if isinstance(value, str) else value


File = Annotated[Path, AfterValidator(_beside_config)]


class ChainSettings(Section):
    """Settings left at None come from the chain's profile."""

    id: Annotated[Whole, Field(gt=0)]
    rpc: Annotated[tuple[SecretUrl, ...], BeforeValidator(_some_urls)]
    native_usd: Annotated[Amount | Address, PlainValidator(_price_or_feed)]
    private_rpc: SecretUrl | None = None
    sequencer_rpc: SecretUrl | None = None  # takes sends only, beside `rpc`
    poll_interval: Interval = 1.0
    read_interval: Duration = 0.0
    quiet_interval: Duration = 20.0
    health_interval: Interval = 5.0
    refresh_interval: Interval = 60.0
    request_timeout: Interval = 15.0
    max_head_age: Interval = 60.0
    confirmations: Annotated[Whole, Field(ge=1)] | None = None
    retry_after: Interval | None = None
    max_fee_gwei: Amount | None = None
    min_tip_gwei: Amount | None = None
    sequencer_feed: Address | None = None
    sequencer_grace: Duration = 3600.0


class SignerSettings(Section):
    address: Address | None = None
    private_key: Annotated[SecretStr, AfterValidator(parse_private_key)] | None = None
    key_file: File | None = None
    keystore: File | None = None
    password: SecretStr | None = None
    remote: SecretUrl | None = None
    kms: Annotated[str, Field(min_length=1)] | None = None  # an AWS KMS key's id, alias or ARN

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in KEY_SOURCES if getattr(self, name)]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if not given and not self.address:
            raise ValueError("give private_key, key_file, keystore, remote or kms; or address for a dry run")
        if self.remote and not self.address:
            raise ValueError("remote needs address, to say which of its keys to use")
        return self


KEY_SOURCES = ("private_key", "key_file", "keystore", "remote", "kms")


class HttpSettings(Section):
    listen: str = Field(
        default_factory=lambda: os.environ.get("KEEPER_LISTEN") or "127.0.0.1:9464", validate_default=True
    )

    @field_validator("listen", mode="before")
    @classmethod
    def _host_and_port(cls, value: Any) -> str:
        found = re.fullmatch(r"(?:(\[[0-9a-fA-F:]+\]|[\w.-]+)?:)?(\d{1,5})", str(value).strip())
        if not found or int(found[2]) > 65535:
            raise ValueError('expected a host and port such as "127.0.0.1:9464"')
        return f"{found[1] or '127.0.0.1'}:{found[2]}"

    @property
    def host_and_port(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


def _hosts_as_query(rest: str) -> str:
    """libpq's `user@one:5432,two:5433/database`, in the form that SQLAlchemy reads."""
    if not (found := re.fullmatch(r"(.*@)?([^/@?]*,[^/@?]*)(/[^?@]*)?(?:\?([^@]*))?", rest)):
        return rest
    pairs = [re.split(r":(?=\d+$)", each) for each in found[2].split(",")]
    hosts, ports = (",".join(column) for column in zip(*[(*pair, "5432")[:2] for pair in pairs], strict=True))
    query = "&".join(filter(None, (f"host={re.sub(r'[][]', '', hosts)}&port={ports}", found[4])))
    return f"{found[1] or ''}{found[3] or '/'}?{query}"


class StoreSettings(Section):
    url: SecretStr = Field(SecretStr("sqlite:///keeper.db"), validate_default=True)
    lease: Annotated[Interval, Field(ge=1)] = 5.0

    @field_validator("url")
    @classmethod
    def _supported(cls, url: SecretStr, info: ValidationInfo) -> SecretStr:
        text = url.get_secret_value().strip()
        if found := re.fullmatch(r"postgres(?:ql)?(?:\+psycopg)?://(.+)", text):
            return SecretStr(f"postgresql+psycopg://{_hosts_as_query(found[1])}")
        if (found := re.fullmatch(r"sqlite:///(.+)", text)) and ":memory:" not in text:
            # Not the working directory: starting from elsewhere must not open an empty journal.
            folder = Path(os.environ.get("KEEPER_DATA_DIR") or _config_folder(info))
            return SecretStr(f"sqlite:///{(folder / Path(found[1]).expanduser()).absolute()}")
        raise ValueError("expected sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE")


NO_STORE = {"url": f"sqlite:///{os.devnull}/none"}  # it cannot exist, and so reads as empty


class LimitSettings(Section):
    gas_per_day: Amount | None = None  # dollars


class LocalSettings(Section):
    """Where a keeper on this config can be found."""

    http: HttpSettings = Field(default_factory=dict, validate_default=True)
    store: StoreSettings = Field(default_factory=dict, validate_default=True)


class _Settings(LocalSettings):
    chain: ChainSettings
    signer: SignerSettings
    limits: LimitSettings = LimitSettings()

    def markets(self) -> list[tuple[Plugin, MarketSettings]]:
        return [(plugin, table) for plugin in PROTOCOLS for table in getattr(self, plugin.name)]

    def tables(self, kind: type[M]) -> list[M]:
        return [table for _, table in self.markets() if isinstance(table, kind)]

    def contracts(self) -> Iterator[tuple[str, str]]:
        """Each market's name and address."""
        return ((table.name, getattr(table, plugin.address_key)) for plugin, table in self.markets())

    def with_only(self, table: MarketSettings) -> Self:
        tables = {each.name: (table,) if isinstance(table, each.settings) else () for each in PROTOCOLS}
        return self.model_copy(update=tables)


if TYPE_CHECKING:
    Settings = _Settings
else:  # with a list of tables for each protocol
    _tables = {plugin.name: (tuple[plugin.settings, ...], ()) for plugin in PROTOCOLS}
    Settings = create_model("Settings", __base__=_Settings, **_tables)
