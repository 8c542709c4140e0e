from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from keeper.cli.common import say, stop_on_sigterm


def command(
    folder: Annotated[Path, typer.Option("--dir", help="Where to write keeper.toml.")] = Path("devnet"),
    port: Annotated[int, typer.Option(min=0, max=65535, help="The node's port. Default: a free one.")] = 0,
    still: Annotated[bool, typer.Option("--still", help="Keep the prices constant.")] = False,
) -> None:
    """Run the demo's chain until stopped, with DIR/keeper.toml ready to use.

    Example: `keeper devnet --dir devnet`, then `keeper run -c devnet/keeper.toml --live`
    """
    from keeper.devnet.standing import run_devnet

    def announce(url: str, config: Path) -> None:
        say(f"The devnet is ready at {url}. In another terminal:")
        say(f"  keeper run -c {config} --live", "bold")
        say("Ctrl-C stops it.")

    stop_on_sigterm()
    with suppress(KeyboardInterrupt):
        run_devnet(folder, port, still, announce)
