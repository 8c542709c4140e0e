import asyncio
from typing import Annotated

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, YesOption, chosen_markets, confirm, say
from keeper.cli.owners import CalldataOption, SafeOption, export, left_to_owners, print_steps, wants_export
from keeper.config.loader import load_settings
from keeper.config.settings import Settings


def command(
    market: Annotated[str | None, typer.Argument(help="The market to set up. Default: all of them.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    yes: YesOption = False,
    safe: SafeOption = None,
    calldata: CalldataOption = False,
) -> None:
    """Show, then send, the one-off transactions: contracts, approvals and collateral. Safe to repeat.

    Examples: `keeper setup -c keeper.toml`, and then for a multisig owner `keeper setup --safe setup.json`
    """
    exporting = wants_export(safe, calldata)
    settings = load_settings(config, signing=not exporting)
    names = chosen_markets(settings, market)
    asyncio.run(export(settings, names, safe, leaving=False) if exporting else _set_up(settings, names, yes))


async def _set_up(settings: Settings, names: list[str], yes: bool) -> None:
    from keeper.assembly import assemble
    from keeper.runtime.oneoff import Errand

    async with assemble(settings, live=True) as parts:
        errand, markets = Errand(parts), [parts.markets[name] for name in names]
        await errand.settle()
        missing = [step for market in markets for step in await market.operator.setup_steps()]
        steps = list({(step.to, step.data): step for step in missing}.values())  # pools share a guard
        if steps:
            print_steps(steps, f"From {parts.ctx.address} on chain {settings.chain.id}")
            confirm(f"Send these {len(steps)} transactions?", yes)
        for step in steps:
            say(f"{step.market}: {step.summary}: confirmed in {(await errand.send(step)).tx_hash}")
        for market in markets:
            if market.set_exited:
                await market.set_exited(False)
        if left := await left_to_owners(parts, names, leaving=False):
            print_steps(left, "Still for the owner")
            say("`keeper setup --safe FILE` writes them for a Safe, and `--calldata` prints them.")
        else:
            say("Everything is set up.")
