"""All that the release offered is still there. `test_carrying_on.py` checks the daemon and `history`."""

import keeper as package
from tests.compatibility import surface
from tests.compatibility.release import recorded


def test_every_command_has_its_flags_and_arguments(lost):
    commands = recorded("surface")["commands"]
    assert lost({"command line": surface.command_line(commands)}) == []


def test_every_config_key_is_accepted_and_every_json_field_is_printed(release, lost):
    assert lost(surface.one_off_outputs(release)) == []


def test_contracts_abi_has_every_public_name(lost):
    assert lost({"contracts_abi": surface.library()}) == []


def test_the_package_and_the_command_tell_the_version(keeper):
    assert keeper.command("--version", config=False).stdout.split() == ["keeper", package.__version__]
