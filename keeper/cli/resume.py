import asyncio

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, parsed, say
from keeper.cli.pause import WaitOption
from keeper.config.types import parse_duration


def command(config: ConfigOption = DEFAULT_CONFIG, wait: WaitOption = "10s") -> None:
    """End a pause, and any hold that waits for an operator.

    Example: `keeper resume -c keeper.toml`
    """
    from keeper.operations.pausing import order

    say(f"Resumed. {asyncio.run(order(config, False, parsed(parse_duration, wait, '--wait')))}")
