"""Flags checked by a model, as settings are. Every refusal names its flag."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import typer
from pydantic import ValidationError

from keeper.config.types import Section
from keeper.errors import ConfigError

S = TypeVar("S", bound=Section)

Flags = Mapping[str, Any]  # by field name; None where the flag was not given
Text = str | None


def flag(panel: str, metavar: str, meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel=panel)


def from_flags(model: type[S], flags: Flags, prefix: str = "--") -> S:
    try:
        return model.model_validate({n: flags[n] for n in model.model_fields if flags.get(n) is not None})
    except ValidationError as failure:
        error = failure.errors()[0]
        name = str(error["loc"][0]) if error["loc"] else ""
        named = prefix + (name.replace("_", "-") if prefix == "--" else name)
        cause = error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        raise ConfigError(f"{named.strip()}: {cause}") from None


def refuse(flags: Flags, names: Iterable[str], why: str) -> None:
    """A flag that would be ignored is a mistake."""
    if given := [f"--{name.replace('_', '-')}" for name in names if flags[name] is not None]:
        raise ConfigError(f"{', '.join(given)}: {why}")
