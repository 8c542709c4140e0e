"""Turn the command line's text into checked values. Every refusal names its flag."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import Field, ValidationError

from keeper.config.types import Section, Share, parse_duration
from keeper.derion.backtest.study import FIXED, STRATEGIES, Trial
from keeper.derion.settings import StrategySettings
from keeper.errors import ConfigError

S = TypeVar("S", bound=Section)

Flags = Mapping[str, Any]  # by field name; None where the flag was not given


class Exchange(Section):
    cex_funding: Share = Field(0.0001, le=1)


def from_flags(model: type[S], flags: Flags, prefix: str = "--") -> S:
    try:
        return model.model_validate({name: value for name, value in flags.items() if value is not None})
    except ValidationError as failure:
        error = failure.errors()[0]
        name = str(error["loc"][0]) if error["loc"] else ""
        flag = prefix + (name.replace("_", "-") if prefix == "--" else name)
        cause = error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        raise ConfigError(f"{flag.strip()}: {cause}") from None


def refuse(flags: Flags, why: str) -> None:
    """A flag that would be ignored is a mistake."""
    if given := [f"--{name.replace('_', '-')}" for name, value in flags.items() if value is not None]:
        raise ConfigError(f"{', '.join(given)}: {why}")


def with_overrides(settings: StrategySettings, assignments: Sequence[str]) -> StrategySettings:
    """`assignments` are KEY=VALUE, with the keys of a `[[derion]]` table."""
    known = [name for name in StrategySettings.model_fields if name != "strategy"]
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if key not in known or not equals:
            nearest = get_close_matches(key, known, n=1) or known
            raise ConfigError(f"--set {assignment}: expected KEY=VALUE; try {', '.join(nearest)}")
        changes[key] = value.strip("\"'")
    # The model checks a few settings against each other, so these go in with the changes.
    related = {"preserve": settings.preserve, "max_gift": settings.max_gift and f"{settings.max_gift:%}"}
    checked = from_flags(StrategySettings, related | changes, prefix="--set ")
    return settings.model_copy(update=checked.model_dump(include=set(changes)))


def plan_trials(strategies: str, sweep: str | None, own_time: float) -> list[Trial]:
    """By default T₀ is tried at a quarter of the settings' own, at that, and at four times it."""
    names = [name.strip().lower() for name in strategies.split(",")]
    if not set(names) <= set(STRATEGIES):
        raise ConfigError(f"--strategy: expected some of {','.join(STRATEGIES)}")
    try:
        given = None if sweep is None else [parse_duration(time) for time in sweep.split(",")]
    except ValueError as error:
        raise ConfigError(f"--sweep: {error}, or several with commas between") from None
    times = given or [own_time / 4, own_time, own_time * 4]
    return list(dict.fromkeys(Trial(name, None if name == FIXED else t) for name in names for t in times))
