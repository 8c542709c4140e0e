"""The gauges that exist only for alerts follow the chain."""

from keeper.devnet.world import KEEPER
from tests.operations.support import confirmed, raise_the_price, wait_beating
from tests.support.node_rules import Gate
from tests.support.proxy import FaultProxy


def test_a_revert_counts_until_the_next_success_and_an_empty_wallet_shows(fork, keeper):
    with FaultProxy(fork.chain.url) as node:
        chain = {"rpc": node.url, "refresh_interval": "1s", "request_timeout": "2m"}
        daemon = keeper.configure(fork.chain, chain=chain, derion=[fork.derion.settings()]).setup().start()
        assert daemon.metric("keeper_gas_runway_transactions") > 20

        node.rules.append(gate := Gate("eth_sendRawTransaction"))
        raise_the_price(fork, daemon)
        daemon.wait_for(gate.reached.is_set, "an add")
        fork.derion.set_price(3300)  # past the add's slippage
        fork.derion.set_price(3500, settle=False)  # spot leaves TWAP, so that no other add follows
        gate.opened.set()
        daemon.wait_for(lambda: daemon.metric("keeper_reverts_in_a_row", market="eth-8x") == 1, "the revert")

        raise_the_price(fork, daemon)
        wait_beating(daemon, fork.chain.mine, lambda: confirmed(daemon, "add_liquidity"), "the next add")
        assert daemon.metric("keeper_reverts_in_a_row") == 0

        fork.chain.rpc("anvil_setBalance", KEEPER.address, hex(10**9))
        wait_beating(daemon, fork.chain.mine, lambda: "No gas money" in daemon.get("/")[1], "the page")
        assert "\nkeeper_gas_runway_transactions 0.0\n" in daemon.get("/metrics")[1]
        assert daemon.stop() == 0
