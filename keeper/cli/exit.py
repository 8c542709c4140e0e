import asyncio
from typing import Annotated

import typer

from keeper.actions import Decision
from keeper.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    YesOption,
    chosen_markets,
    confirm,
    print_table,
    say,
)
from keeper.cli.owners import CalldataOption, SafeOption, export, left_to_owners, wants_export
from keeper.config.loader import load_settings
from keeper.config.settings import Settings
from keeper.errors import KeeperError

_MOST_STEPS = 100


def command(
    market: Annotated[str | None, typer.Argument(help="The market to leave. Default: all of them.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    yes: YesOption = False,
    safe: SafeOption = None,
    calldata: CalldataOption = False,
) -> None:
    """Withdraw from a pool, or close out and withdraw from a market, after showing what that takes.

    Stop the daemon first. Example: `keeper exit eth-8x -c keeper.toml`
    """
    exporting = wants_export(safe, calldata)
    settings = load_settings(config, signing=not exporting)
    names = chosen_markets(settings, market)
    asyncio.run(export(settings, names, safe, leaving=True) if exporting else _leave(settings, names, yes))


async def _leave(settings: Settings, names: list[str], yes: bool) -> None:
    from keeper.assembly import assemble
    from keeper.profit.earnings import Earnings
    from keeper.runtime.oneoff import Errand, read_market

    async with assemble(settings, live=True) as parts:
        errand = Errand(parts)

        async def remaining(name: str) -> Decision:
            await errand.settle()
            await read_market(parts, parts.markets[name], parts.ctx.chain.head)
            return await parts.markets[name].operator.exit_steps()

        if steps := [step for name in names for step in (await remaining(name)).actions]:
            print_table(("market", "step"), [(step.market, step.summary) for step in steps], "To exit")
            confirm("Send these, and whatever then withdraws the proceeds?", yes)
        for name in names:  # first, so that an exit which is cut short is not undone by the next run
            if set_exited := parts.markets[name].set_exited:
                await set_exited(True)

        async def finish(name: str) -> list[str]:
            """Returns what is left."""
            # Planned afresh after each step, since a close decides how much there is to withdraw.
            for _ in range(_MOST_STEPS if steps else 0):
                if not (actions := (await remaining(name)).actions):
                    break
                mined = await errand.send(actions[0])
                result = "; ".join(entry.summary for entry in mined.entries) or actions[0].summary
                say(f"{name}: {result}: confirmed in {mined.tx_hash}")
            left = await remaining(name)
            holds = [f"{name}: {hold.reason}: {hold.detail}" for hold in left.holds]
            return holds + [f"{name}: still to {step.summary}" for step in left.actions]

        try:
            unfinished = [line for name in names for line in await finish(name)]
        finally:
            await Earnings(parts).close()  # `history` values what is left by the last marks
        if unfinished:
            if await left_to_owners(parts, names, leaving=True):
                unfinished.append("`keeper exit --safe FILE` or `--calldata` exports the owner's steps")
            raise KeeperError("\n  ".join(["the exit is not complete:", *unfinished]))
        say("Nothing is left to withdraw.")
