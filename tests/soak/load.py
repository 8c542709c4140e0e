"""A seeded, busy market: the pool's price swings, and accounts open, close and sink."""

import random
from collections import deque
from contextlib import suppress
from math import log

from keeper.denaria.devnet.crowd import Trader, add_traders
from keeper.devnet.chain import Reverted
from tests.denaria.rig import new_rival
from tests.faults.world import SUNK

DOUBLING_TIME, LEVERAGE, MAX_STEP = 60, 8, 0.02
RAMP_RATE = log(2) / (LEVERAGE * DOUBLING_TIME)
POOL_SETTINGS = {"base_doubling_time": DOUBLING_TIME, "max_step": MAX_STEP}


class Load:
    def __init__(self, rig, seed):
        self._rig, self._rng = rig, random.Random(f"load/{seed}")
        self._open, self._high, self._waiting = deque(), False, []
        self.sunk, self.opened, self.closed = [], 0, 0
        self._rival, self.lost_to_the_rival = new_rival(rig.market), 0

    def pass_time(self):
        self._rig.chain.warp(self._rng.randint(2, 12))

    def swing_price(self, high=False):
        self._high = high or not self._high
        self._rig.pool.set_price(3000 * (1 + self._rng.uniform(0.03, 0.05) * self._high))

    def sink_account(self):
        trader = self._trader(self._rng.randint(2_000, 6_000), SUNK)
        add_traders(self._rig.market, [trader])
        self.sunk.append(trader.address)
        self._waiting.append(trader.address)

    def let_the_rival_cut_in(self):
        """It takes an account at once, whatever the keeper has signed or sent for it."""
        for who in self.waiting_to_be_liquidated()[:1]:
            with suppress(Reverted):  # the keeper was first
                self._rig.market.liquidate(who, self._rival)
                self.lost_to_the_rival += 1
                self._rig.market.close(self._rival)

    def open_accounts(self, count):
        traders = [self._trader(self._rng.randint(100, 500), self._rng.uniform(2, 8)) for _ in range(count)]
        add_traders(self._rig.market, traders)
        self._open.extend(trader.address for trader in traders)
        self.opened += count

    def close_oldest(self):
        self._rig.chain.rpc("anvil_setBalance", who := self._open.popleft(), hex(1000 * 10**18))
        self._rig.market.close(who)
        self.closed += 1

    def waiting_to_be_liquidated(self):
        self._waiting = [who for who in self._waiting if self._rig.market.exposure(who)]
        return self._waiting

    def check_all_liquidated(self):
        missed = [who for who in self.sunk if self._rig.market.exposure(who)]
        assert not missed, f"never liquidated: {missed}"

    def _trader(self, dollars, leverage):
        return Trader("0x" + self._rng.randbytes(20).hex(), dollars, leverage)
