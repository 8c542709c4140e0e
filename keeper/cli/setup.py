import asyncio

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, YesOption, confirm, print_table, say
from keeper.config.loader import load_settings
from keeper.config.settings import Settings


def command(config: ConfigOption = DEFAULT_CONFIG, yes: YesOption = False) -> None:
    """Show, then send, the one-off transactions: contracts, approvals and collateral. Safe to repeat.

    Example: `keeper setup -c keeper.toml`
    """
    asyncio.run(_set_up(load_settings(config, signing=True), yes))


async def _set_up(settings: Settings, yes: bool) -> None:
    from keeper.assembly import assemble
    from keeper.runtime.oneoff import Errand

    async with assemble(settings, live=True) as parts:
        errand = Errand(parts)
        await errand.settle()
        missing = [step for market in parts.markets.values() for step in await market.operator.setup_steps()]
        steps = list({(step.to, step.data): step for step in missing}.values())  # pools share a guard
        if steps:
            rows = [(step.market, step.summary, step.to) for step in steps]
            print_table(
                ("market", "step", "contract"), rows, f"From {parts.ctx.address} on chain {settings.chain.id}"
            )
            confirm(f"Send these {len(steps)} transactions?", yes)
        for step in steps:
            say(f"{step.market}: {step.summary}: confirmed in {(await errand.send(step)).tx_hash}")
        for market in parts.markets.values():
            if market.set_exited:
                await market.set_exited(False)
        say("Everything is set up.")
