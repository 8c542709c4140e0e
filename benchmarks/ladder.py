"""Prices that each sink exactly one account, and the stopwatch on a contender's answer to one."""

import random
import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.proxy import SEND
from benchmarks.rig import MARKET, START_PRICE, Rig
from keeper.denaria.devnet.crowd import Trader, add_traders
from keeper.denaria.devnet.price_stream import StreamServer, encode_report
from keeper.denaria.devnet.staging import PRICE, Parameters, scaled
from keeper.devnet.process import DaemonProcess
from keeper.errors import KeeperError

WARM_UP = 3  # rounds that are not counted
_VICTIM_DOLLARS = 10_000
_REACH = 0.01  # of the price, either way
_LEAST_PAUSE = 0.02  # seconds, for the last round's work to end


class Rung(NamedTuple):
    """A price, and the one account that it sinks once the rungs before it have been dealt with."""

    price: float
    victim: Trader


class Timing(NamedTuple):
    """In milliseconds from the price, as seen at the proxy."""

    simulated: float
    sent: float
    round_trips: int  # that carried the report before the send


def stage_ladder(rig: Rig, count: int) -> Iterator[Rung]:
    """Longs and shorts in turn, so the price swings ever wider and the pool stays even."""
    mmr, rng, rungs = Parameters().MMR / 10**6, random.Random(len(rig.accounts)), []
    height = 2 * _REACH / count
    for i in range(count):
        side, steps = (-1 if i % 2 else 1), i // 2 + 1
        threshold = (steps - 0.5) * height
        margin = threshold + mmr * (1 - side * threshold)
        victim = Trader("0x" + rng.randbytes(20).hex(), side * _VICTIM_DOLLARS, 1 / margin)
        rungs.append(Rung(round(START_PRICE * (1 - side * steps * height), 2), victim))
    rig.market.set_price(START_PRICE)
    rig.market.engine.send("updateFG", b"")  # or the victims would open owing funding
    add_traders(rig.market, [rung.victim for rung in rungs])
    rig.accounts += [rung.victim.address for rung in rungs]
    return iter(rungs)


def report_for(rig: Rig, price: float) -> bytes:
    return encode_report(scaled(price, PRICE), rig.chain.head().timestamp + 1)


def time_liquidation(
    rig: Rig, daemon: DaemonProcess, stream: StreamServer, rung: Rung, spread: float = 0.06
) -> Timing:
    """Of whoever listens to `stream`. Its transaction must then really liquidate the account.

    The price comes at a random moment within `spread` seconds, so that it is in step with nobody's timers.
    """
    proxy, victim = rig.proxy, rung.victim.address
    before = rig.market.engine.call("userVirtualTraderPosition", victim)
    report = report_for(rig, rung.price)
    time.sleep(_LEAST_PAUSE + random.uniform(0, spread))
    proxy.watch_for(report.hex().encode())
    stream.publish_raw(report)
    started = stream.written_at  # our own work before that would pad every contender alike
    if not proxy.sent.wait(30):
        raise KeeperError(f"nothing was sent for {victim}; the daemon said:\n{daemon.output[-3000:]}")
    ours = [request for request in proxy.since(started) if request.is_watched]
    sent = next(request.at for request in ours if request.method == SEND)
    earlier = {request.at for request in ours if request.at < sent}  # a batch arrives all at once
    if not earlier:
        raise KeeperError(f"the liquidation of {victim} was sent without a simulation")

    daemon.wait_for(
        lambda: rig.market.engine.call("userVirtualTraderPosition", victim) != before,
        f"the liquidation of {victim}",
    )
    _wait_until_seen(daemon, rig.chain.head().number)
    return Timing((min(earlier) - started) * 1000, (sent - started) * 1000, len(earlier))


def _wait_until_seen(daemon: DaemonProcess, block: int) -> None:
    def has_seen() -> bool:
        status = daemon.status()
        planned_at = next(market["planned_at"] for market in status["markets"] if market["name"] == MARKET)
        return not status["pending"] and (planned_at or 0) >= block

    daemon.wait_for(has_seen, f"block {block}")
