"""The real daemon on a fork, behind the fault proxy."""

import sqlite3
import time
from contextlib import closing, contextmanager

from keeper.devnet.anvil import run_fork
from keeper.devnet.chain import DevChain
from keeper.devnet.world import KEEPER
from tests.faults.world import MARKET, POOL, sink_account
from tests.support.audit import Audit, read_store
from tests.support.node_rules import Gate, Pool, Sequencer
from tests.support.proxy import FaultProxy

ARBITRUM = 42161
ADDED = {("add_liquidity", "confirmed"): 1}
LIQUIDATED = {("liquidate", "confirmed"): 1, ("unwind", "confirmed"): 1}

_QUICK = {
    "native_usd": 30,  # with anvil's fees, gas then costs cents
    "poll_interval": "100ms",
    "retry_after": "400ms",
    "max_head_age": "10m",  # anvil makes no block unless there is a transaction
}


class Rig:
    def __init__(self, world, keeper, stack, chain_id=None, *anvil_options):
        """With a chain id, on a fork of the world."""
        if chain_id:
            fork = run_fork(world.chain.url, "--chain-id", str(chain_id), *anvil_options)
            world = world.on(DevChain(stack.enter_context(fork)))
        self.world, self.keeper, self._stack = world, keeper, stack
        self.chain, self.pool, self.market = self.world.chain, self.world.derion.pool, self.world.denaria
        self.node = (Sequencer if chain_id == ARBITRUM else Pool)(KEEPER.address)
        self.proxy = self.new_proxy()
        self.store_url = f"sqlite:///{keeper.folder / 'keeper.db'}"
        self.audit, self.daemon, self._price = Audit(self.world), None, 3000

    def new_proxy(self):
        """Another endpoint of the same chain."""
        return self._stack.enter_context(FaultProxy(self.chain.url, self.node))

    def configure(self, *, pool=None, market=None, lease=None, signer=None, limits=None, **chain):
        """A market is served if it is given settings. By default the pool follows a move in one step."""
        at_once = {"strategy": "pin", "base_doubling_time": 0, "max_step": "100%"}
        no_funding = {"funding_interval": "1000d"}
        self.keeper.configure(
            self.chain,
            chain=_QUICK | {"rpc": [self.proxy.url]} | chain,
            store={"url": self.store_url, "lease": lease},
            signer=signer or {},
            limits=limits or {},
            derion=[] if pool is None else [self.pool.settings(**at_once | no_funding | pool)],
            denaria=[] if market is None else [self.market.settings(**no_funding | market)],
        )

    def start(self, **settings):
        """With no settings, on the last config."""
        if settings:
            self.configure(**settings)
        self.daemon = self.keeper.start()
        return self.daemon

    def raise_price(self):
        """It calls for one add."""
        self._price *= 1.02
        self.pool.set_price(self._price)

    def sink_account(self):
        """It calls for a liquidation and an unwind."""
        return sink_account(self.world)

    def fork_point(self):
        return self.chain.rpc("evm_snapshot")

    def reorg(self, fork_point):
        """Replace the blocks since then with more, empty ones. On a fork, `anvil_reorg` undoes no state."""
        old = self.chain.head()
        with self.proxy.applying(Gate()) as meanwhile:
            assert self.chain.rpc("evm_revert", fork_point)
            self.chain.rpc("evm_setNextBlockTimestamp", old.timestamp + 1)
            self.chain.mine(old.number - self.chain.head().number + 1)
            meanwhile.opened.set()

    def mine_pool(self):
        self.node.mining = True
        self.proxy.run(self.node.mine(self.proxy.ask_node))

    def journal(self):
        return read_store(self.store_url)[0]

    @contextmanager
    def store_locked(self):
        with closing(sqlite3.connect(self.keeper.folder / "keeper.db", timeout=60)) as store:
            store.execute("BEGIN IMMEDIATE")
            yield store

    def wait(self, condition, what):
        return self.daemon.wait_for(condition, what)

    def wait_offered(self, count=1):
        """Until so many distinct transactions have reached the node. Returns the last of them."""
        self.wait(lambda: len(self.node.offered) >= count, f"{count} transactions to be offered")
        return self.node.offered[count - 1]

    def wait_pooled(self):
        return self.wait(lambda: list(self.node.pooled.values()), "a pooled transaction")[0]

    def wait_more(self, method, count):
        goal = self.proxy.count(method) + count
        self.wait(lambda: self.proxy.count(method) >= goal, f"{count} more of {method}")

    def wait_hold(self, reason, market=POOL):
        return self.wait(lambda: self.daemon.holds(market).get(reason) is not None, f"the hold {reason}")

    def wait_log(self, event, **fields):
        return self.wait(lambda: self.daemon.logs(event, **fields), f"the log line {event!r}")[0]

    def settle(self):
        """Until the daemon has nothing left to do at the newest block."""
        at_rest = {POOL: "at_target", MARKET: "all_healthy"}

        def done():
            status, block = self.daemon.status(), self.chain.head().number
            return not status["pending"] and all(
                each["planned_at"] == block
                and at_rest[each["name"]] in [hold["reason"] for hold in each["holds"]]
                for each in status["markets"]
            )

        self.wait(done, "it to come to rest")

    def outcomes(self, foreign=()):
        """Settle, audit, and count the journal by kind and outcome."""
        self.settle()
        return self.audit.check(self.store_url, foreign)

    def keep_mining_until(self, condition, what):
        def mine_and_look():
            self.chain.mine()
            time.sleep(0.05)
            return condition()

        return self.wait(mine_and_look, what)

    def drift(self):
        """Accounts that the sweep has had to correct."""
        assert "keeper_account_drift_total{" in self.daemon.get("/metrics")[1]
        return self.daemon.metric("keeper_account_drift_total")
