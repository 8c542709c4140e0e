"""SIGKILL at seeded random moments, while both markets have work and the node delays and drops sends."""

import random
import time
from collections import Counter

from tests.soak.load import POOL_SETTINGS, Load
from tests.soak.verdict import finish
from tests.support.node_rules import RECEIPT, SEND, Gate, is_simulation

_PATIENCE = 180
# Each gives a gate at which the daemon is caught, and the most seconds that it may run on from there.
_MOMENTS = {
    "while starting": lambda: (Gate("eth_chainId"), 0.5),
    "at any time": lambda: (Gate(SEND, after=True), 1.5),
    "around the journal's write": lambda: (Gate(after=True, when=is_simulation), 0.015),
    "journalled, not broadcast": lambda: (Gate(SEND), None),
    "broadcast, not answered": lambda: (Gate(SEND, after=True), None),
    "reading receipts": lambda: (Gate(RECEIPT, after=True), 0.015),
}


def run_kills(rig, count, seed, tell):
    rng, load = random.Random(f"kills/{seed}"), Load(rig, seed)
    rig.configure(pool=POOL_SETTINGS, market={}, rpc=[rig.proxy.url, rig.proxy.ws_url], confirmations=6)
    moments, with_pending = Counter(), 0
    for number in range(1, count + 1):
        moment = rng.choice(list(_MOMENTS))
        # From a generator of its own, so that the machine's pace does not change the next moments.
        _live_and_die(rig, load, *_MOMENTS[moment](), random.Random(rng.random()))
        moments[moment] += 1
        if moment != "while starting":
            with_pending += any(tx.inclusion is None for tx in rig.journal())
        if number % 10 == 0:
            tell(f"{number} of {count} kills")
    rig.start()
    return {"kills": dict(moments), "kills_with_a_pending_transaction": with_pending, **finish(rig, load)}


def _live_and_die(rig, load, gate, run_on, rng):
    rig.proxy.calls.clear()
    with rig.proxy.applying(gate):
        rig.daemon = daemon = rig.keeper.start(ready=False)
        rig.wait(lambda: rig.proxy.calls, "its first request")
        deadline = time.monotonic() + _PATIENCE
        while not gate.reached.wait(0.1):
            assert daemon.process.poll() is None and time.monotonic() < deadline, daemon.output[-6000:]
            _stir(rig, load, rng)
        if run_on:
            gate.opened.set()
            end = time.monotonic() + rng.uniform(0, run_on)
            while end - time.monotonic() > 0.2:
                _stir(rig, load, rng)
                time.sleep(0.1)
            time.sleep(max(end - time.monotonic(), 0))
        assert daemon.process.poll() is None, daemon.output[-6000:]
        daemon.kill()
        gate.lose()
    for _ in range(rng.randrange(3)):  # the world goes on while it is down
        _stir(rig, load, rng)


def _stir(rig, load, rng):
    load.pass_time()
    if rng.random() < 0.08:
        load.swing_price()
    if rng.random() < 0.2 and len(load.waiting_to_be_liquidated()) < 3:
        load.sink_account()
    if rng.random() < 0.05:
        rig.node.pooled.clear()
    if rng.random() < 0.5:
        rig.mine_pool()
    rig.node.mining = rng.random() < 0.4
