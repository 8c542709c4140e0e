"""A protocol is one folder and one entry in the registry, and nothing else knows its name."""

import ast
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import vyper

from keeper.devnet.process import KEEPER, DaemonProcess
from keeper.devnet.world import base_config, write_config
from keeper.protocols import PROTOCOLS

ROOT = Path(__file__).parents[2]
COUNTER = """
count: public(uint256)

@external
def poke():
    self.count += 1
"""


def package_with_the_counter(folder):
    """A copy of the package, which differs by that folder and that entry."""
    shutil.copytree(ROOT / "keeper", folder / "keeper")
    shutil.copytree(Path(__file__).with_name("counter"), folder / "keeper/counter")
    with (folder / "keeper/protocols.py").open("a") as registry:
        registry.write("from keeper import counter\nPROTOCOLS += (counter.PLUGIN,)\n")
    return {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"}


def test_a_third_protocol_is_configured_planned_run_live_and_shown(empty_chain, tmp_path):
    chain, env = empty_chain, package_with_the_counter(tmp_path)
    chain.fund("keeper")
    deployment = {"from": chain.admin, "data": vyper.compile_code(COUNTER)["bytecode"]}
    contract = chain.rpc("eth_sendTransactionSync", deployment)["contractAddress"]
    table = {"name": "tally", "contract": contract, "goal": 3}
    config = write_config(tmp_path / "keeper.toml", base_config(chain) | {"counter": [table]})

    def command(*args):
        return subprocess.run([*KEEPER, *args], env=os.environ | env, capture_output=True, text=True)

    misspelt = write_config(tmp_path / "bad.toml", base_config(chain) | {"counter": [table | {"gaol": 1}]})
    assert "did you mean goal?" in command("plan", "-c", misspelt).stderr
    plan = json.loads(command("plan", "--json", "-c", config).stdout)
    assert [(action["market"], action["summary"]) for action in plan["actions"]] == [("tally", "poke")]

    with DaemonProcess(config, tmp_path / "log", "--live", env=env) as daemon:
        daemon.wait_for(lambda: "at_target" in daemon.holds("tally"), "the goal")
        daemon.wait_idle(lambda: chain.head().number)
        assert int(chain.rpc("eth_getStorageAt", contract, "0x0", "latest"), 16) == 3
        assert daemon.metric("keeper_actions_total", market="tally", outcome="confirmed") == 3
        assert all(text in daemon.get("/")[1] for text in ("Counters", "tally", "3 of 3"))


def code_of(path):
    """Without comments and docstrings."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)


def test_only_the_registry_and_each_protocols_signatures_name_a_protocol():
    names = {plugin.name for plugin in PROTOCOLS}
    files = [
        path.relative_to(ROOT) for top in ("keeper", "contracts_abi") for path in ROOT.glob(f"{top}/**/*.py")
    ]
    shared = [path for path in files if path.parts[1] not in names]
    naming = {str(path) for path in shared if re.search("|".join(names), code_of(ROOT / path), re.IGNORECASE)}
    assert naming - {f"contracts_abi/{name}.py" for name in names} == {"keeper/protocols.py"}
