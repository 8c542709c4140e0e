import json
import re
import stat
import unicodedata

import pytest
from eth_account import Account

from keeper.cli.app import COMMANDS
from keeper.devnet.world import KEEPER


def test_a_new_keystore_is_private_is_never_overwritten_and_opens_with_eth_account(keeper):
    assert "KEYSTORE_PASSWORD" in keeper.command("key", "new", config=False, expect=2).stderr
    keeper.env["KEYSTORE_PASSWORD"] = "short"
    assert "at least 8" in keeper.command("key", "new", config=False, expect=2).stderr
    assert not list(keeper.folder.iterdir())

    keeper.env["KEYSTORE_PASSWORD"] = "open sesame"
    said, file = keeper.command("key", "new", config=False), keeper.folder / "keystore.json"
    written = file.read_text()
    key = Account.decrypt(written, "open sesame")
    assert f'address = "{Account.from_key(key).address}"' in said.stdout
    assert key.hex() not in said.stdout + said.stderr + written
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "left alone" in keeper.command("key", "new", config=False, expect=2).stderr
    assert file.read_text() == written


@pytest.mark.parametrize("form", ["NFKC", "NFD"])
def test_a_keystore_opens_however_its_maker_normalised_the_password(fork, keeper, form):
    typed = "ﬁancée №1"
    keystore = Account.encrypt(KEEPER.key, unicodedata.normalize(form, typed), kdf="pbkdf2", iterations=2)
    (keeper.folder / "key.json").write_text(json.dumps(keystore))
    signer = {"private_key": None, "keystore": "key.json", "password": typed}
    keeper.configure(fork.chain, signer=signer, derion=[fork.derion.settings()]).setup().start()


def test_no_help_shows_a_flag_with_a_value(keeper):
    for command in ([], *([name] for names in COMMANDS.values() for name in names)):
        text = keeper.command(*command, "--help", config=False).stdout
        assert "--help" in text and not re.search(r"<bool>|BOOLEAN", text), command
