"""What the operations tests share."""

import socket
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def confirmed(daemon, kind):
    return daemon.metric("keeper_actions_total", kind=kind, outcome="confirmed")


def wait_beating(daemon, beat, condition, what):
    """Like `wait_for`, with a `beat` each second: on a slow machine heads and prices would go stale."""
    due = time.monotonic() + 1

    def check():
        nonlocal due
        if time.monotonic() > due:
            beat()
            due = time.monotonic() + 1
        time.sleep(0.1)  # each look costs the daemon a page
        return condition()

    return daemon.wait_for(check, what, timeout=120)


def wait_priced(fork, daemon, condition, what):
    return wait_beating(daemon, lambda: fork.denaria.set_price(fork.denaria.price()), condition, what)


def raise_the_price(fork, daemon, pool=None):
    """Leave the pool below its target, with the ramp credit for one add."""
    (pool or fork.derion).set_price(3100)
    daemon.wait_idle(lambda: fork.chain.head().number)
    fork.chain.warp(1800)


def start_a_rally(fork, daemon, pool=None):
    raise_the_price(fork, daemon, pool)
    wait_beating(daemon, fork.chain.mine, lambda: confirmed(daemon, "add_liquidity"), "an add")


def sink_an_account(fork):
    account = fork.denaria.open_position("operations/gambler", 10_000, 20)
    fork.denaria.set_price(fork.denaria.price_for_ratio(account, 15_000))
    return account


def wait_liquidated(fork, daemon, account):
    """Until it is gone, and our own position is closed again."""

    def done():
        flat = not fork.denaria.exposure(account) and not fork.denaria.exposure(fork.denaria.keeper)
        return flat and confirmed(daemon, "liquidate") and not daemon.status()["pending"]

    wait_priced(fork, daemon, done, "a liquidation")
