"""Play the script against the real daemon, tell what happens, and add up the receipts."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from keeper.chain.types import Receipt
from keeper.devnet import world as worlds
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import DaemonProcess, run_setup
from keeper.devnet.scenario import SCRIPT, Beat, Prices, add_gamblers, streaming_config
from keeper.devnet.streams import StreamServer
from keeper.devnet.world import KEEPER, World, write_config

Tell = Callable[[str, str], None]  # a line and its style


def run_demo(tell: Tell, live: bool) -> dict[str, Any]:
    tell("Starting a local chain with a Derion pool and a Denaria market…", "dim")
    with tempfile.TemporaryDirectory() as folder, run_anvil() as url, StreamServer() as stream:
        world = worlds.stage(DevChain(url))
        add_gamblers(world)
        config = streaming_config(world, stream, max_silence="10m")
        config["denaria"][0]["funding_check"] = "1s"
        path = write_config(Path(folder, "keeper.toml"), config)
        if live:
            run_setup(path)
        prices = Prices(world, stream)
        prices.publish()
        first_block = world.chain.head().number + 1
        with DaemonProcess(path, Path(folder, "daemon.log"), *(["--live"] if live else [])) as daemon:
            daemon.wait_ready()
            narrator = _Narrator(world, daemon, prices, tell)
            for beat in SCRIPT:
                narrator.play(beat)
            status = daemon.status()
            daemon.stop()
        return _summary(world, status, list(narrator.told.values()), first_block)


class _Narrator:
    def __init__(self, world: World, daemon: DaemonProcess, prices: Prices, tell: Tell) -> None:
        self._world, self._daemon, self._prices, self._tell = world, daemon, prices, tell
        self.told: dict[float, dict[str, Any]] = {}  # the daemon's actions, by when they were made

    def play(self, beat: Beat) -> None:
        self._tell(f"\n{beat.story}", "bold")
        self._prices.move(beat.move)
        self._settle()
        if beat.lasts:
            self._world.chain.warp(beat.lasts)
            self._prices.publish()
            self._settle()
        self._tell_state()

    def _settle(self) -> None:
        daemon = self._daemon
        daemon.wait_for(lambda: daemon.market("btc").get("price") == self._prices.btc, "the price report")
        daemon.wait_idle(lambda: self._world.chain.head().number)
        for action in reversed(daemon.status()["recent"]):
            if action["time"] not in self.told and action["outcome"] != "pending":
                self.told[action["time"]] = action
                self._tell_action(action)

    def _tell_action(self, action: dict[str, Any]) -> None:
        dry = action["outcome"] == "dry_run"
        for result in action.get("results") or [action]:
            outcome = "would send" if dry else action["outcome"]
            line = f"  {action['market']:<7} {outcome:<10} {result['kind']:<17} {result['summary']}"
            self._tell(line, "green" if action["outcome"] == "confirmed" else "yellow")

    def _tell_state(self) -> None:
        pool, market = self._daemon.status()["markets"]
        self._tell(f"  {pool} {market}", "dim")


def _summary(
    world: World, status: dict[str, Any], actions: list[dict[str, Any]], first_block: int
) -> dict[str, Any]:
    """Counts come from the node's receipts; the daemon only says which events each one held."""
    numbers = range(first_block, world.chain.head().number + 1)
    blocks = world.chain.batch([("eth_getBlockReceipts", [hex(number)]) for number in numbers])
    receipts = [Receipt.parse(r) for block in blocks for r in block if r["from"] == KEEPER.address]
    results = {action.get("tx"): action.get("results", []) for action in actions}
    kinds = [result["kind"] for r in receipts if r.success for result in results.get(r.tx_hash, [])]
    return {
        "mode": status["mode"],
        "transactions": len(receipts),
        "confirmed": dict(Counter(kinds)),
        "reverted": sum(not receipt.success for receipt in receipts),
        "intended": dict(Counter(action["kind"] for action in actions if action["outcome"] == "dry_run")),
        "profit_usd": sum(market["ledger"]["profit_usd"] for market in status["markets"]),
        "gas_usd": sum(market["ledger"]["gas_usd"] for market in status["markets"]),
        "flat": world.denaria.exposure(KEEPER.address) == 0,
    }
