"""Play the script against the real daemon, tell what happens, and add up the receipts."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from keeper.actions import Reason
from keeper.chain.types import Receipt
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import DaemonProcess, run_setup
from keeper.devnet.scenario import SCRIPT, Beat, Story, begin
from keeper.devnet.world import KEEPER, World, stage, write_config

Tell = Callable[[str, str], None]  # a line and its style

_PLAIN_FROM_THE_STATE = (Reason.AT_TARGET, Reason.RAMPING, Reason.ALL_HEALTHY)


def run_demo(tell: Tell, live: bool) -> dict[str, Any]:
    tell("Starting a local chain with a market of each protocol…", "dim")
    with tempfile.TemporaryDirectory() as folder, run_anvil() as url, ExitStack() as stack:
        world = stage(DevChain(url))
        stories, config = begin(world, stack, standing=False)
        config["chain"]["quiet_interval"] = 0  # the story waits for a pass at each block
        path = write_config(Path(folder, "keeper.toml"), config)
        if live:
            run_setup(path)
        for story in stories:
            story.publish()
        first_block = world.chain.head().number + 1
        with DaemonProcess(path, Path(folder, "daemon.log"), *(["--live"] if live else [])) as daemon:
            daemon.wait_ready()
            narrator = _Narrator(world, daemon, stories, tell)
            for beat in SCRIPT:
                narrator.play(beat)
            status, flat = daemon.status(), all(story.is_flat(m) for story, m in narrator.markets())
            daemon.stop()
        return _summary(world, status, list(narrator.told.values()), first_block) | {"flat": flat}


class _Narrator:
    def __init__(self, world: World, daemon: DaemonProcess, stories: list[Story], tell: Tell) -> None:
        self._world, self._daemon, self._stories, self._tell = world, daemon, stories, tell
        self.told: dict[float, dict[str, Any]] = {}  # the daemon's actions, by when they were made
        self._holds: set[tuple[str, str]] = set()

    def markets(self) -> list[tuple[Story, dict[str, Any]]]:
        return list(zip(self._stories, self._daemon.status()["markets"], strict=True))

    def play(self, beat: Beat) -> None:
        self._tell(f"\n{beat.story}", "bold")
        for story in self._stories:
            story.move(beat.move)
        self._settle()
        for _ in range(beat.repeats if beat.lasts else 0):
            self._world.chain.warp(beat.lasts)
            for story in self._stories:
                story.publish()
            if beat.funding_falls_due:  # the daemon looks for that on a timer, not at each block
                self._daemon.wait_for(lambda: len(_funded(self._settle())) == len(self._stories), "funding")
            self._settle()
        self._tell_state()

    def _settle(self) -> Iterable[dict[str, Any]]:
        """Wait until the daemon has done all it wants to, and tell of it. Returns all actions so far."""
        daemon = self._daemon
        daemon.wait_for(lambda: all(story.is_seen(market) for story, market in self.markets()), "the prices")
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
        markets = self.markets()
        holds = {(m["name"], hold["reason"]): hold["detail"] for _, m in markets for hold in m["holds"]}
        for (name, reason), detail in holds.items():
            if reason not in _PLAIN_FROM_THE_STATE and (name, reason) not in self._holds:
                self._tell(f"  {name:<7} holds      {reason:<17} {detail}", "dim")
        self._holds = set(holds)
        for story, market in markets:
            self._tell(f"  {market['name']:<7} {story.describe(market)}", "cyan")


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
        "profit": status["profit"],
        "paper": status["paper"],
    }
