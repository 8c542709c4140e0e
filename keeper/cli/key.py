import json
import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from keeper.cli.common import say, write_new
from keeper.config.loader import from_environment
from keeper.errors import ConfigError

_VARIABLE = "KEYSTORE_PASSWORD"
_SHORTEST = 8


def command(
    _: Annotated[Literal["new"], typer.Argument(metavar="new", help="Make a key.")],
    file: Annotated[Path, typer.Argument(help="The keystore to write.")] = Path("keystore.json"),
) -> None:
    """Make a new key, in an encrypted keystore. It never overwrites, and never shows the key.

    The password is asked for, or read from KEYSTORE_PASSWORD. Example: `keeper key new`
    """
    from eth_account import Account

    if os.path.lexists(file):
        raise ConfigError(f"{file} exists and is left alone; name another file")
    account = Account.create()
    write_new(file, json.dumps(account.encrypt(_password())) + "\n", mode=0o600)
    say(f"Wrote {file}. Back it up with its password, and put this in the config:\n", "bold")
    say(f'[signer]\naddress = "{account.address}"\nkeystore = {json.dumps(str(file.resolve()))}')
    say(f'password = "${{{_VARIABLE}}}"')


def _password() -> str:
    if (password := from_environment(_VARIABLE)) is None:
        if not sys.stdin.isatty():
            raise ConfigError(f"there is no terminal to ask for a password on, so set {_VARIABLE}")
        # As a config will read it.
        password = str(typer.prompt("Password", hide_input=True, confirmation_prompt=True)).strip()
    if len(password) < _SHORTEST:
        raise ConfigError(f"the password needs at least {_SHORTEST} characters")
    return password
