"""The owner's part of `setup` and `exit`, for a wallet whose key never enters a config."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keeper.actions import Action
from keeper.cli.common import print_json, print_table, say, write_new
from keeper.config.settings import Settings
from keeper.errors import ConfigError

if TYPE_CHECKING:
    from keeper.assembly import Parts

SafeOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Send nothing: write the owner's steps as a Safe transaction file."),
]
CalldataOption = Annotated[
    bool, typer.Option("--calldata", help="Send nothing: print the owner's steps as JSON with calldata.")
]


def _owners(settings: Settings, names: Sequence[str]) -> dict[str, str]:
    """By market, for those that have one."""
    given = {table.name: getattr(table, "owner", None) for _, table in settings.markets()}
    return {name: owner for name in names if (owner := given[name])}


async def _steps(parts: "Parts", names: Sequence[str], leaving: bool) -> list[Action]:
    asked = [parts.markets[name].owner_steps for name in names]
    return [step for steps_of in asked if steps_of for step in await steps_of(leaving)]


async def left_to_owners(parts: "Parts", names: Sequence[str], leaving: bool) -> list[Action]:
    """What the configured key cannot do itself."""
    others = [name for name, owner in _owners(parts.settings, names).items() if owner != parts.ctx.address]
    return await _steps(parts, others, leaving)


def print_steps(steps: Sequence[Action], title: str) -> None:
    print_table(("market", "step", "contract"), [(s.market, s.summary, s.to) for s in steps], title)


async def export(settings: Settings, names: Sequence[str], safe: Path | None, leaving: bool) -> None:
    """To the file `safe`, or else as calldata."""
    from keeper.assembly import assemble
    from keeper.operations.safe_batch import plain_calls, safe_batch

    owner_of = _owners(settings, names)
    if not owner_of:
        raise ConfigError(f"there is nothing to export: `owner` is not set for {', '.join(names)}")
    if safe and len(set(owner_of.values())) > 1:
        raise ConfigError("--safe: a file is for one Safe, and these markets' owners differ; name one market")
    async with assemble(settings, live=False) as parts:
        steps = await _steps(parts, list(owner_of), leaving)
    if not safe:
        print_json(plain_calls(settings.chain.id, owner_of, steps))
    elif not steps:
        say("The owner has nothing to do, so no file was written.")
    else:
        owner, name = owner_of[steps[0].market], f"keeper {'exit' if leaving else 'setup'}"
        write_new(safe, json.dumps(safe_batch(settings.chain.id, owner, name, steps), indent=2) + "\n")
        print_steps(steps, f"From {owner} on chain {settings.chain.id}")
        say(f"Wrote {safe}. Open it in the Safe's Transaction Builder, and check each step before signing.")


def wants_export(safe: Path | None, calldata: bool) -> bool:
    if safe and calldata:
        raise ConfigError("give either --safe or --calldata")
    return bool(safe or calldata)
