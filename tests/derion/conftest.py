import pytest

from keeper.devnet.world import KEEPER
from tests.derion.others import Sandwich


class Rig:
    """The real daemon on a fork. Each change to the chain waits until the daemon has dealt with it."""

    def __init__(self, fork, keeper):
        self.chain, self.stage, self.keeper = fork.chain, fork.derion, keeper
        self.daemon, self._first_nonce = None, fork.chain.nonce(KEEPER.address)
        self.sections = {}

    def configure(self, *tables, **sections):
        return self.keeper.configure(self.chain, derion=list(tables), **self.sections | sections)

    def start(self, *tables, live=True, setup=True, **sections):
        self.configure(*tables, **sections)
        if live and setup:
            self.keeper.setup()
        self.daemon = self.keeper.start(live=live)
        self.settle()
        return self.daemon

    def settle(self):
        self.daemon.wait_idle(lambda: self.chain.head().number)

    def wait(self, seconds, blocks=1):
        for _ in range(blocks):
            self.chain.warp(seconds)
            self.settle()

    def set_price(self, price, pool=None, settle=True):
        (pool or self.stage).set_price(price, settle)
        self.settle()

    def confirmed(self, kind, **labels):
        return self.daemon.metric("keeper_actions_total", kind=kind, outcome="confirmed", **labels)

    def failures(self):
        """Transactions that reverted, and plans that would have."""
        reverted = self.daemon.metric("keeper_actions_total", outcome="reverted")
        return reverted + self.daemon.metric("keeper_holds_total", reason="simulation_reverted")

    def sent(self):
        return self.chain.nonce(KEEPER.address) - self._first_nonce

    def balance(self, asset):
        return self.chain.at("Token", asset.address).call("balanceOf", KEEPER.address)

    def allowance(self, pool):
        return self.chain.at("Token", pool.asset.address).call("allowance", KEEPER.address, pool.address)


@pytest.fixture
def rig(fork, keeper):
    return Rig(fork, keeper)


@pytest.fixture
def sandwich(rig):
    """The rig's daemon reaches the chain through this."""
    with Sandwich(rig.chain) as proxy:
        rig.sections = {"chain": {"rpc": [proxy.url, proxy.ws_url]}}
        yield proxy
        if rig.daemon:
            rig.daemon.kill()
