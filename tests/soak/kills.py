"""SIGKILL at seeded random moments, while both markets have work and the node delays and drops sends."""

import random
import time
from collections import Counter
from contextlib import nullcontext
from typing import NamedTuple

from tests.soak.load import MAX_STEP, POOL_SETTINGS, RAMP_RATE, Load
from tests.soak.verdict import finish
from tests.soak.witness import Witness
from tests.support.node_rules import RECEIPT, SEND, Gate, Signed, is_simulation, refusing

_PATIENCE = 180
_LONGEST_STALL = 3.0


class _Moment(NamedTuple):
    gate: Gate  # at which the daemon is caught
    run_on: float | None = None  # the most seconds that it may run on from there
    simulations_fail: bool = False
    stalls: bool = False  # nothing is mined meanwhile, and accounts keep sinking


def _moments(rig):
    def is_rehearsal(call):
        return is_simulation(call) and call.params[0]["to"] != rig.pool.address

    def follows_another(call):
        nonce = Signed.parse(call.params[0]).nonce
        return nonce - 1 in rig.node.pooled and nonce not in rig.node.pooled

    return {
        "while starting": _Moment(Gate("eth_chainId"), 0.3),
        "at any time": _Moment(Gate(SEND, after=True), 1.0),
        "around the journal's write": _Moment(Gate(after=True, when=is_simulation), 0.015),
        "journalled, its simulation unanswered": _Moment(Gate(when=is_rehearsal), simulations_fail=True),
        "its simulation just failed": _Moment(Gate(when=is_rehearsal), 0.005, simulations_fail=True),
        "journalled, not broadcast": _Moment(Gate(SEND)),
        "broadcast, not answered": _Moment(Gate(SEND, after=True)),
        "behind another in flight": _Moment(Gate(SEND, after=True, when=follows_another), 0.05, stalls=True),
        "reading receipts": _Moment(Gate(RECEIPT, after=True), 0.015),
    }, refusing(None, "execution reverted", 3, when=is_rehearsal)


def run_kills(rig, count, seed, tell, route):
    rng, load, witness = random.Random(f"kills/{seed}"), Load(rig, seed), Witness(rig)
    rig.proxy.rules.append(witness)
    rig.configure(pool=POOL_SETTINGS, market=route, rpc=[rig.proxy.url, rig.proxy.ws_url], confirmations=6)
    kills, left = Counter(), Counter()
    load.swing_price()
    for number in range(1, count + 1):
        moments, failing = _moments(rig)
        name = rng.choice(list(moments))
        # From a generator of its own, so that the machine's pace does not change the next moments.
        moment, its_rng = moments[name], random.Random(rng.random())
        with rig.proxy.applying(failing) if moment.simulations_fail else nullcontext():
            _live_and_die(rig, load, moment, witness, its_rng)
        kills[name] += 1
        left.update(witness.after_a_kill(moment.simulations_fail))
        for _ in range(its_rng.randrange(3)):  # the world goes on while it is down
            _stir(rig, load, its_rng)
        if number % 10 == 0:
            tell(f"{number} of {count} kills")
    rig.start()
    _leave_it_to_work(rig, load)
    report = finish(rig, load)
    return {"kills": dict(kills), **witness.verdict(left), **report}


def _leave_it_to_work(rig, load):
    """Each kill erases the ramp's credit, so a short run may otherwise end with no step to check."""
    rig.mine_pool()
    load.sink_account()
    load.swing_price(high=True)  # back at its first price, the pool may need nothing

    def has_stepped():
        load.pass_time()
        rig.mine_pool()
        time.sleep(0.25)
        return rig.audit.check_ramp(RAMP_RATE, MAX_STEP)

    rig.daemon.wait_for(has_stepped, "a step of R", timeout=_PATIENCE)


def _live_and_die(rig, load, moment, witness, rng):
    rig.proxy.calls.clear()
    gate, began = moment.gate, time.monotonic()
    with rig.proxy.applying(gate):
        rig.daemon = daemon = rig.keeper.start(ready=False)
        if not load.waiting_to_be_liquidated():
            load.sink_account()
        rig.wait(lambda: rig.proxy.calls, "its first request")
        while not gate.reached.wait(0.1):
            assert daemon.process.poll() is None and time.monotonic() < began + _PATIENCE, daemon.output[
                -6000:
            ]
            if not moment.stalls:
                _stir(rig, load, rng)
            elif time.monotonic() < began + _LONGEST_STALL:
                _stall(rig, load)
            else:
                break
        if moment.simulations_fail:
            witness.wait_for_a_draft(0.1)
        if moment.run_on:
            gate.opened.set()
            end = time.monotonic() + rng.uniform(0, moment.run_on)
            while end - time.monotonic() > 0.2:
                _stir(rig, load, rng)
                time.sleep(0.1)
            time.sleep(max(end - time.monotonic(), 0))
        assert daemon.process.poll() is None, daemon.output[-6000:]
        daemon.kill()
        gate.lose()


def _stall(rig, load):
    rig.node.mining = False
    if rig.node.pooled and len(load.waiting_to_be_liquidated()) < 5:
        load.sink_account()


def _stir(rig, load, rng):
    load.pass_time()
    if rng.random() < 0.15:
        load.swing_price()
    if rng.random() < 0.2 and len(load.waiting_to_be_liquidated()) < 3:
        load.sink_account()
    if rng.random() < 0.04:
        load.let_the_rival_cut_in()
    if rng.random() < 0.05:
        rig.node.pooled.clear()
    if rng.random() < 0.5:
        rig.mine_pool()
    rig.node.mining = rng.random() < 0.4
