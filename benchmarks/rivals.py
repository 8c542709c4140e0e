"""Run the floor, the peer and the scan, each in a process and on a price stream of its own."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.contenders.orders import ANSWER
from benchmarks.rig import OWNER, START_PRICE, Rig
from contracts_abi.denaria import EXECUTOR_LIQUIDATE
from keeper.denaria.devnet.crowd import Trader
from keeper.denaria.devnet.price_stream import FEED_ID, StreamServer
from keeper.denaria.devnet.staging import PRICE
from keeper.errors import KeeperError

SCRIPTS = Path(__file__).with_name("contenders")
TRANSPORTS = "http", "ws"
_GWEI = 10**9


@dataclass(frozen=True)
class Rival:
    rig: Rig
    setup: dict[str, Any]
    stream: StreamServer
    process: subprocess.Popen[str]

    def aim_at(self, victim: Trader, transport: str) -> None:
        """Name the account that the next price will sink. Half of it is to be taken, as the keeper will."""
        takes = [(victim.address, abs(victim.asset(START_PRICE * PRICE)) // 2)]
        up_to_the_report = EXECUTOR_LIQUIDATE(takes, 0, b"")[:-32]
        nonce = self.rig.chain.nonce(self.setup["operator"])
        self.tell({"nonce": nonce, "call": "0x" + up_to_the_report.hex(), "transport": transport})

    def tell(self, order: dict[str, Any]) -> None:
        """Returns once the rival is ready for the price."""
        with suppress(BrokenPipeError):  # its last words will say why
            print(json.dumps(order), file=self.process.stdin, flush=True)
        self.hear()

    def hear(self) -> Any:
        said = []
        for line in self.process.stdout or ():
            if line.startswith(ANSWER):
                return json.loads(line.removeprefix(ANSWER))
            said.append(line)
        raise KeeperError(f"a rival ended; it said:\n{''.join(said[-40:])}")


@contextmanager
def floor(rig: Rig) -> Iterator[Rival]:
    who = rig.chain.fund("floor")
    setup = _liquidator(rig, who.address) | {"key": who.key}
    with _run(rig, [sys.executable, SCRIPTS / "floor.py"], setup) as rival:
        yield rival


@contextmanager
def peer(rig: Rig) -> Iterator[Rival]:
    """It signs with Ape's first test account, which is also anvil's."""
    network = ["--network", "ethereum:local:foundry", "--account", "TEST::0"]
    command = [peer_environment() / "bin" / "silverback", "run", *network, "peer:bot"]
    env = {
        "APE_FOUNDRY_HOST": rig.proxy.url,
        "APE_FOUNDRY_MANAGE_PROCESS": "false",
        "APE_DATA_FOLDER": str(rig.folder / "ape"),
        "PYTHONPATH": str(SCRIPTS),
    }
    with _run(rig, command, _liquidator(rig, rig.chain.rpc("eth_accounts")[0]), **env) as rival:
        yield rival


@contextmanager
def scanner(rig: Rig) -> Iterator[Rival]:
    market, listed = rig.market, rig.folder / "accounts.json"
    listed.write_text(json.dumps(rig.accounts))
    selector = market.batcher.encode("batchCalcMR", [], 0, market.engine.address)[:4]
    setup = {"accounts": str(listed), "selector": "0x" + selector.hex(), "mmr": market.engine.call("MMR")}
    setup |= {"batcher": market.batcher.address, "engine": market.engine.address}
    with _run(rig, [sys.executable, SCRIPTS / "scan.py"], setup) as rival:
        yield rival


def peer_environment() -> Path:
    """Installed once into the user's cache: Silverback needs another web3 than ours."""
    requirements = SCRIPTS / "peer-requirements.txt"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "perp-keeper" / f"peer-{hashlib.sha256(requirements.read_bytes()).hexdigest()[:12]}"
    if not (folder / "installed").exists():
        print(f"installing Silverback into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        install = [
            folder / "bin" / "pip",
            "install",
            "-q",
            "--require-hashes",
            "--no-deps",
            "-r",
            requirements,
        ]
        if subprocess.run(install, stdout=sys.stderr).returncode:
            raise KeeperError("Silverback could not be installed; --no-peer leaves it out")
        (folder / "installed").touch()
    return folder


@contextmanager
def _run(rig: Rig, command: Sequence[str | Path], setup: dict[str, Any], **env: str) -> Iterator[Rival]:
    with StreamServer() as stream:
        setup = setup | stream.settings(
            feed_id="0x" + FEED_ID.hex(), rpc=rig.proxy.url, ws_rpc=rig.proxy.ws_url
        )
        with subprocess.Popen(
            command,
            cwd=rig.folder,
            env=os.environ | env | {"BENCH_SETUP": json.dumps(setup)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            try:
                yield Rival(rig, setup, stream, process)
            finally:
                process.kill()


def _liquidator(rig: Rig, operator: str) -> dict[str, Any]:
    """An executor like the daemon's, so that the node has the same work to simulate for everyone."""
    executor = rig.chain.deploy("DenariaExecutor", rig.market.engine.address, operator, OWNER)
    tokens = rig.market.mint(operator, 20_000)
    rig.chain.at("Token", rig.market.stablecoins[0]).send(
        "approve", executor.address, tokens, sender=operator
    )
    executor.send("deposit", [tokens], sender=operator)
    terms = {"chain_id": int(rig.chain.rpc("eth_chainId"), 16), "gas": 2_000_000, "max_fee": 10 * _GWEI}
    return terms | {"tip": _GWEI, "operator": operator, "executor": executor.address}
