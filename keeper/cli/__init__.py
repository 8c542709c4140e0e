"""The `keeper` command."""

import io
import sys
import traceback

from contracts_abi.codec import BadReply
from keeper.cli.common import say
from keeper.errors import KeeperError


def main() -> None:
    from keeper.cli.app import app  # a protocol's commands import this package in their turn

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII locale has no "×"
    try:
        app(prog_name="keeper")
    except (KeeperError, BadReply) as error:
        say(f"error: {error}", "red", stderr=True)
        sys.exit(getattr(error, "exit_code", 1))
    except Exception:  # a bug of ours; printed here so that it is scrubbed
        say(traceback.format_exc(), stderr=True)
        sys.exit(1)
