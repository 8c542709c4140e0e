"""One price that puts a great many accounts under at once."""

import time

from benchmarks.figures import Figure, Results
from benchmarks.rig import START_PRICE, Rig, megabytes, repeating
from contracts_abi.denaria import LIQUIDATED_USER
from keeper.denaria.devnet.crowd import add_crowd
from keeper.devnet.process import DaemonProcess
from keeper.devnet.world import KEEPER
from keeper.errors import KeeperError

CRASH_PRICE = START_PRICE * 97 // 100
_TIME_LIMIT = 600


def measure(rig: Rig) -> Results:
    rig.market.set_price(START_PRICE)
    victims = add_crowd(
        rig.market, rig.sizes.crash, seed=3, leverage=(21, 24), dollars=(1_000, 10_000), long_share=1
    )
    checks: list[tuple[bool, float]] = []
    with rig.daemon() as daemon:
        nonce, block, started = rig.chain.nonce(KEEPER.address), rig.chain.head().number, time.monotonic()
        with (
            repeating(lambda: checks.append(_check_health(daemon)), 0.05),
            repeating(lambda: rig.publish(CRASH_PRICE), 1),
        ):
            _wait_for_liquidations(rig, daemon, set(victims), block)
            seconds = time.monotonic() - started
        rig.catch_up(daemon)
        sent, peak = rig.chain.nonce(KEEPER.address) - nonce, megabytes(daemon.process.pid)
        reverted = daemon.metric("keeper_actions_total", outcome="reverted")
    mmr = rig.market.engine.call("MMR")
    left = sum(rig.market.margin_ratio(who, CRASH_PRICE) <= mmr for who in victims)
    return {
        f"A crash that sinks {len(victims):,} accounts": [
            Figure("time to liquidate them all", seconds, "s"),
            Figure("transactions", sent),
            Figure("reverted", reverted, at_most=0),
            Figure("accounts still under", left, at_most=0),
            Figure.of("/healthz answers in", [taken * 1000 for _, taken in checks], "ms"),
            Figure("/healthz failures", sum(not healthy for healthy, _ in checks), at_most=0),
            Figure("peak memory", peak, "MB", at_most=250),
        ]
    }


def _wait_for_liquidations(rig: Rig, daemon: DaemonProcess, waiting: set[str], seen: int) -> None:
    """Until the engine has logged one for each account, past block `seen`."""
    query = {"address": rig.market.engine.address, "topics": ["0x" + LIQUIDATED_USER.topic.hex()]}
    deadline = time.monotonic() + _TIME_LIMIT
    while waiting:
        if time.monotonic() > deadline:
            raise KeeperError(f"{len(waiting)} accounts are left; the daemon said:\n{daemon.output[-3000:]}")
        time.sleep(0.05)
        if (newest := rig.chain.head().number) > seen:
            logs = rig.chain.rpc("eth_getLogs", query | {"fromBlock": hex(seen + 1), "toBlock": hex(newest)})
            waiting, seen = waiting - {"0x" + log["topics"][1][-40:] for log in logs}, newest


def _check_health(daemon: DaemonProcess) -> tuple[bool, float]:
    started = time.monotonic()
    try:
        healthy = daemon.get("/healthz")[0] == 200
    except OSError:
        healthy = False
    return healthy, time.monotonic() - started
