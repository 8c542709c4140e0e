"""Play the script against the real daemon, tell what happens, and add up the receipts."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from keeper.actions import Reason
from keeper.chain.types import Receipt
from keeper.devnet import world as worlds
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import DaemonProcess, run_setup
from keeper.devnet.scenario import SCRIPT, Beat, Prices, add_gamblers, streaming_config
from keeper.devnet.streams import StreamServer
from keeper.devnet.world import KEEPER, World, write_config

Tell = Callable[[str, str], None]  # a line and its style

_NEAR = 0.05
_PLAIN_FROM_THE_STATE = (Reason.AT_TARGET, Reason.RAMPING, Reason.ALL_HEALTHY)


def run_demo(tell: Tell, live: bool) -> dict[str, Any]:
    tell("Starting a local chain with a Derion pool and a Denaria market…", "dim")
    with tempfile.TemporaryDirectory() as folder, run_anvil() as url, StreamServer() as stream:
        world = worlds.stage(DevChain(url))
        add_gamblers(world)
        config = streaming_config(world, stream, max_silence="10m")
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
        self._holds: set[tuple[str, str]] = set()

    def play(self, beat: Beat) -> None:
        self._tell(f"\n{beat.story}", "bold")
        self._prices.move(beat.move)
        self._settle()
        for _ in range(beat.repeats if beat.lasts else 0):
            self._world.chain.warp(beat.lasts)
            self._prices.publish()
            if beat.funding_falls_due:  # the daemon looks for that on a timer, not at each block
                self._daemon.wait_for(lambda: len(_funded(self._settle())) == 2, "funding to be settled")
            self._settle()
        self._tell_state()

    def _settle(self) -> Iterable[dict[str, Any]]:
        """Wait until the daemon has done all it wants to, and tell of it. Returns all actions so far."""
        daemon = self._daemon
        daemon.wait_for(lambda: daemon.market("btc").get("price") == self._prices.btc, "the price report")
        daemon.wait_idle(lambda: self._world.chain.head().number)
        for action in reversed(daemon.status()["recent"]):
            if (
                action["time"] not in self.told
                and action["outcome"] != "pending"
                and action["reason"] != "setup"
            ):
                self.told[action["time"]] = action
                self._tell_action(action)
        return self.told.values()

    def _tell_action(self, action: dict[str, Any]) -> None:
        dry = action["outcome"] == "dry_run"
        for result in action.get("results") or [action]:
            outcome = "would send" if dry else action["outcome"]
            line = f"  {action['market']:<7} {outcome:<10} {result['kind']:<17} {result['summary']}"
            self._tell(line, "green" if action["outcome"] == "confirmed" else "yellow")

    def _tell_state(self) -> None:
        pool, market = self._daemon.status()["markets"]
        leverage = pool["long"]["effective_leverage"]
        holds = {(m["name"], hold["reason"]): hold["detail"] for m in (pool, market) for hold in m["holds"]}
        for (name, reason), detail in holds.items():
            if reason not in _PLAIN_FROM_THE_STATE and (name, reason) not in self._holds:
                self._tell(f"  {name:<7} holds      {reason:<17} {detail}", "dim")
        self._holds = set(holds)
        self._tell(
            f"  {pool['name']:<7} ETH ${pool['price']:,.0f}: R is {pool['reserve']:,.0f} {pool['symbol']}, "
            f"its target {pool['target']:,.0f}; longs have {leverage:.1f}× leverage",
            "cyan",
        )
        near = next(band for band in market["at_risk"] if band["move"] == _NEAR)
        self._tell(
            f"  {market['name']:<7} BTC ${market['price']:,.0f}: of {market['accounts']} accounts, "
            f"{market['liquidatable']} can be liquidated and {near['accounts']} are within {_NEAR:.0%} of it",
            "cyan",
        )


def _funded(actions: Iterable[dict[str, Any]]) -> list[str]:
    done = [action for action in actions if action["outcome"] in ("confirmed", "dry_run")]
    return sorted({action["market"] for action in done if action["kind"] == "settle_funding"})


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
        "funding_settled_on": _funded(actions),
        "profit_usd": sum(market["ledger"]["profit_usd"] for market in status["markets"]),
        "gas_usd": sum(market["ledger"]["gas_usd"] for market in status["markets"]),
        "flat": not any(map(world.denaria.exposure, (KEEPER.address, status["markets"][1]["executor"]))),
    }
