import asyncio
from typing import Annotated

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, parsed, say
from keeper.config.types import parse_duration

WaitOption = Annotated[str, typer.Option(metavar="TIME", help="How long a running keeper has to obey.")]


def command(config: ConfigOption = DEFAULT_CONFIG, wait: WaitOption = "10s") -> None:
    """Stop taking new risk, until `keeper resume`. Unwinding goes on, and restarts keep the pause.

    Fails if a running keeper does not obey. Example: `keeper pause -c keeper.toml`
    """
    from keeper.operations.pausing import order

    say(f"Paused. {asyncio.run(order(config, True, parsed(parse_duration, wait, '--wait')))}")
    say("Open positions are still unwound. A pending transaction is cancelled, unless it is mined first.")
