"""Make `recorded/`. It uses the release's insides, so it runs only in a checkout of the release:

    git worktree add ../release dc8c33d && cp -r tests/compatibility ../release/tests/
    cd ../release && make install && .venv/bin/python -m tests.compatibility.record

Every key in the recording derives from a label, and so is public.
"""

import ast
import gzip
import inspect
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import tomllib
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import get_args
from unittest.mock import Mock

import typer
from eth_account import Account
from prometheus_client import CollectorRegistry
from pydantic import BaseModel

import keeper as package
from contracts_abi.common import CREATE2_FACTORY
from contracts_abi.derion import guard_address, holder_address, share_id
from keeper.cli import app
from keeper.config.deployments import Version
from keeper.config.settings import Settings
from keeper.denaria.deployment import Deployment
from keeper.denaria.routes import ExecutorRoute
from keeper.devnet import denaria, derion
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain, actor
from keeper.devnet.streams import FEED_ID
from keeper.devnet.world import KEEPER, write_config
from keeper.telemetry.http import _application
from tests.compatibility import surface
from tests.compatibility.outside import Node, open_gateway
from tests.compatibility.release import MARKET, MATURING, RATCHETED, RECORDED, STOPPED, environment, restore
from tests.support.daemon import Keeper

RELEASE = "dc8c33d"
CONFIGS = RECORDED / "config"
OWNER = actor("owner")
START = 1_735_689_600  # long past, so that nothing can come to rely on the chain's clock being the wall's
DAY = 86400
ETH, BTC = 3090, 96_000  # where the recording leaves them
QUIET_BLOCKS = 600  # more than a keeper reads again for fear of a reorg
HOLDERS = 2


def main():
    source = Path(package.__file__).parent.parent
    if subprocess.run(["git", "diff", "--quiet", RELEASE, "keeper", "contracts_abi"], cwd=source).returncode:
        sys.exit(f"{source} is not commit {RELEASE}")
    shutil.rmtree(RECORDED, ignore_errors=True)
    CONFIGS.mkdir(parents=True)
    with new_keeper() as keeper, run_anvil("--timestamp", str(START)) as url:
        facts = record_a_run(keeper, DevChain(url))
    save("facts", facts)
    parts = record_the_surface(facts)
    save("facts", facts)
    save("surface", {part: sorted(lines) for part, lines in parts.items()})


@contextmanager
def new_keeper():
    with tempfile.TemporaryDirectory() as folder, closing(Keeper(Path(folder))) as keeper:
        yield keeper


def save(name, document):
    (RECORDED / f"{name}.json").write_text(json.dumps(document, indent=1) + "\n")


def save_packed(name, data):
    (RECORDED / name).write_bytes(gzip.compress(data, mtime=0))


# The chain and the store


def record_a_run(keeper, chain):
    chain.prepare()
    for label in ("keeper", "owner"):
        chain.fund(label)
    shared = derion.stage(chain, KEEPER.address)
    pools = [
        shared.add_pool(RATCHETED, source=shared.feed),
        shared.add_pool(MATURING, source=shared.feed, maturity=DAY),
        shared.add_pool(STOPPED),
    ]
    market = denaria.stage(chain, KEEPER.address, traders=0, lps=1, keeper_collateral=0, max_report_age=3600)
    positions = {"sunk": (12_000, 22), "sunk late": (6_000, 14), "safe": (3_000, 2), "short": (-9_000, 18)}
    accounts = {name: market.open_position(name, *position) for name, position in positions.items()}
    opened_by = chain.head().number
    chain.mine(QUIET_BLOCKS)
    write_configs(pools, market, sequencer_feed=chain.deploy("Feed", 0).address)
    shutil.copytree(CONFIGS, keeper.folder, dirs_exist_ok=True)

    node = Node(chain.url)
    with open_gateway(node, FEED_ID.hex()) as gateway:
        keeper.env |= environment(gateway)
        gateway.publish(100_000)
        daemon = keeper.setup().start()

        def move(eth, btc):
            chain.warp(900)
            for source in (shared.feed, shared.pair):
                source.set_price(chain, eth)
            gateway.publish(btc)
            daemon.wait_for(lambda: daemon.market(MARKET).get("price") == btc, "the price")
            daemon.wait_idle(node.height)

        daemon.wait_idle(node.height)
        for eth, btc in [(2900, 98_000), (3050, 98_000), *[(ETH, 98_000)] * 4]:
            move(eth, btc)
        status = {name: daemon.market(name) for name in (RATCHETED, MATURING, STOPPED, MARKET)}
        assert status[STOPPED]["stopped"] and status[MARKET]["ledger"]["profit_usd"] > 0

        chain.warp(1)
        daemon.wait_idle(node.height)
        chain.rpc("evm_setAutomine", False)
        gateway.publish(BTC)
        daemon.wait_for(lambda: int(chain.rpc("txpool_status")["pending"], 16), "a liquidation in flight")
        assert daemon.stop() == 0
    chain.mine()
    chain.rpc("evm_setAutomine", True)
    latecomer = market.open_position("short late", -5_000, 18)  # in no checkpoint

    history = keeper.json("history")
    (in_flight,) = [row for row in history["transactions"] if row["outcome"] == "pending"]
    save("history", history)
    with closing(sqlite3.connect(keeper.folder / "keeper.db")) as store:
        store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    save_packed("store.sqlite.gz", (keeper.folder / "keeper.db").read_bytes())
    save_packed("chain.json.gz", dump_without_traces(chain))
    kept = ("pool", "net_deposits", "budget", "buffer", "profit")
    return {
        "time": node.time(),
        "eth": ETH,
        "btc": BTC,
        "admin": chain.admin,
        "keeper": KEEPER.address,
        "owner": OWNER.address,
        "factory": CREATE2_FACTORY,
        "deployer": shared.deployers[Version.V2],
        "feed": shared.feed.address,
        "reserve_token": shared.usdc.address,
        "guard": guard_address(),
        "holders": [holder_address(KEEPER.address, index) for index in range(HOLDERS)],
        "share_token": shared.token,
        "share_id": hex(share_id(pools[1].address)),
        "maturity": DAY,
        "pools": {pool.name: {key: status[pool.name][key] for key in kept} for pool in pools},
        "engine": market.engine.address,
        "vault": market.vault.address,
        "stablecoin": market.stablecoins[0],
        "feed_id": FEED_ID.hex(),
        "executor": status[MARKET]["executor"],
        "accounts_opened_by": opened_by,
        "shorts": [accounts["short"], latecomer],
        "in_flight": in_flight["tx"],
    }


def dump_without_traces(chain):
    """Nothing reads the traces of old transactions, and they are most of a dump."""
    state = json.loads(gzip.decompress(bytes.fromhex(chain.rpc("anvil_dumpState")[2:])))
    for tx in state["transactions"]:
        tx["info"]["traces"] = []
    return json.dumps(state, separators=(",", ":")).encode()


# The configs


def write_configs(pools, market, sequencer_feed):
    brisk = {"base_doubling_time": "15m", "reserve_usd": 1}
    streams = {"api_key": "recorded-key", "api_secret": "recorded-secret", "poll_interval": "100ms"}
    streams |= {"rest_url": "${STREAM_URL}", "ws_url": "${STREAM_WS_URL}", "max_report_age": "1h"}
    config = {
        "chain": {"id": 31337, "rpc": ["${RPC_URL}"], "native_usd": 3000, "poll_interval": "100ms"},
        "signer": {"private_key": KEEPER.key},
        "http": {"listen": "127.0.0.1:0"},
        "store": {"url": "sqlite:///keeper.db"},
        "derion": [
            pools[0].settings(**brisk),
            pools[1].settings(**brisk, holding_addresses=HOLDERS),
            pools[2].settings(**brisk, stop_loss=100),
        ],
        "denaria": [market.settings(owner=OWNER.address, funding_interval="1d", streams=streams)],
    }
    write_config(CONFIGS / "keeper.toml", config)
    remote = {"address": KEEPER.address, "remote": "${RPC_URL}"}
    write_config(CONFIGS / "remote-signer.toml", config | {"signer": remote})

    (CONFIGS / "owner.key").write_text(OWNER.key + "\n")
    keystore = Account.encrypt(KEEPER.key, "recorded-password", kdf="pbkdf2", iterations=2)
    (CONFIGS / "keystore.json").write_text(json.dumps(keystore) + "\n")
    executor = derived_executor(market)
    by_name = config["denaria"][0] | {"executor": executor}
    owner = {"signer": {"key_file": "owner.key"}, "store": {"url": "sqlite:///owner.db"}}
    write_config(CONFIGS / "owner.toml", {"chain": config["chain"], **owner, "denaria": [by_name]})

    every_key = config | {
        "signer": {"keystore": "keystore.json", "password": "recorded-password"},
        "limits": {"gas_per_day": 500},
    }
    every_key["chain"] = config["chain"] | {"private_rpc": "${RPC_URL}", "sequencer_feed": sequencer_feed}
    every_key["chain"] |= {"confirmations": 3, "retry_after": "30s", "max_fee_gwei": 500, "min_tip_gwei": 0}
    every_key["derion"] = [*config["derion"][:2], config["derion"][2] | {"max_gift": "25%"}]
    every_key["denaria"] = [by_name | {"collateral": 5000, "streams": streams | {"feed_id": FEED_ID.hex()}}]
    write_config(CONFIGS / "every-key.toml", with_defaults(Settings, every_key))


def derived_executor(market):
    deployment = Deployment(market.engine.address, market.vault.address, market.oracle.address, FEED_ID, ())
    return ExecutorRoute(deployment, KEEPER.address, OWNER.address, None).account


def table_of(field):
    options = (field.annotation, *get_args(field.annotation))
    return next((each for each in options if isinstance(each, type) and issubclass(each, BaseModel)), None)


def with_defaults(model, table):
    if isinstance(table, list):
        return [with_defaults(model, each) for each in table]
    filled = {}
    for name, field in model.model_fields.items():
        if inner := table_of(field):
            filled[name] = with_defaults(inner, table[name])
        elif (value := table.get(name, field.default)) is not None:
            filled[name] = value
    return filled


def config_keys(model, path=""):
    keys = set()
    for name, field in model.model_fields.items():
        keys |= config_keys(inner, f"{path}.{name}") if (inner := table_of(field)) else {f"{path}.{name}"}
    return keys


# The surface


def record_the_surface(facts):
    """On the restored recording, as the tests see it. Each part is held to the release's own declarations."""
    commands = typer.main.get_command(app).commands
    parts = {"commands": set(commands), "command line": surface.command_line(commands)}
    parts["contracts_abi"] = {line for line in surface.library() if not is_only_imported(line)}
    routes = {route.resource.canonical for route in _application(Mock(), CollectorRegistry()).router.routes()}

    with new_keeper() as keeper, restore(keeper) as release:
        parts |= surface.history_outputs(keeper.json("history"), keeper.command("history", "--csv").stdout)
        parts |= surface.one_off_outputs(release)
    with new_keeper() as keeper, restore(keeper) as release:
        daemon = keeper.start()
        daemon.wait_idle(release.node.height)
        assert not release.sent(), "the recording should leave the keeper nothing to do"
        facts["accounts"] = daemon.market(MARKET)["accounts"]
        facts["ledgers"] = {market["name"]: market["ledger"] for market in daemon.status()["markets"]}
        release.rally(daemon)
        parts |= surface.daemon_outputs(release, daemon, routes)
        declared = re.findall(r"^# TYPE (\w+)", daemon.get("/metrics")[1], re.MULTILINE)

    assert parts["routes"] == routes
    for name in declared:
        assert any(re.match(rf"{name}(_count)? is a", line) for line in parts["metrics"]), name
    for name, command in commands.items():
        for parameter in command.params:
            flags = parameter.opts
            line = f"{name} {flags[0]}" if flags[0].startswith("-") else f"{name} takes argument 1"
            assert f"keeper {line}" in parts["command line"], line
            assert "--json" not in flags or f"{name} --json" in parts, name
    written = [surface.json_paths(tomllib.loads(path.read_text())) for path in CONFIGS.glob("*.toml")]
    unwritten = config_keys(Settings) - {path.replace("[]", "") for paths in written for path in paths}
    assert not unwritten, unwritten
    return parts


def is_only_imported(line):
    if not (found := re.match(r"([\w.]+):(\w+)", line)):
        return False
    statements = ast.parse(inspect.getsource(import_module(found[1]))).body
    imports = [each for each in statements if isinstance(each, ast.ImportFrom)]
    return found[2] in {alias.name for each in imports for alias in each.names}


if __name__ == "__main__":
    main()
