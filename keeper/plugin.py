"""What a protocol's folder gives the registry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from keeper.config.types import MarketSettings
from keeper.telemetry.cells import MarketView


def late(function: str) -> Callable[..., Any]:
    """`module:function`, imported when it is called, so that a command loads only what it uses."""
    return lambda *args: resolve_name(function)(*args)


@dataclass(frozen=True)
class Plugin:
    name: str  # of its config tables, and the `protocol` in its markets' status
    settings: type[MarketSettings]
    address_key: str  # the setting that holds a market's contract
    open_market: Callable[..., Any]  # async (settings, Context, Head) -> Market; may raise ConfigError
    view: MarketView
    commands: Mapping[str, str] = field(default_factory=dict)  # its own, by name, as `module:function`
    inspector: str | None = None  # what `keeper inspect` hands its contracts to, as `module:name`
    starter_table: Callable[..., Any] | None = None  # async (Chain, address) -> TOML, if the contract is its
    stage: Callable[..., Any] | None = None  # (DevChain, keeper's address) -> its part of the devnet
    story: Callable[..., Any] | None = None  # (that part, ExitStack) -> its Story in the demo
