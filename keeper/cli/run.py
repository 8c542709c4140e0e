from enum import StrEnum
from typing import Annotated

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption
from keeper.config.loader import load_settings
from keeper.telemetry.logs import configure_logging


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    live: Annotated[bool, typer.Option("--live", help="Sign and send transactions.")] = False,
    log_level: Annotated[
        Level, typer.Option(envvar="KEEPER_LOG_LEVEL", help="Least level to log.")
    ] = Level.INFO,
) -> None:
    """Run the daemon. It is a dry run unless --live is given.

    Example: `keeper run -c keeper.toml --live`
    """
    import uvloop

    from keeper.daemon import run_until_signalled

    settings = load_settings(config, signing=live)
    configure_logging(log_level, never_wait=True)
    uvloop.run(run_until_signalled(settings, live=live))
