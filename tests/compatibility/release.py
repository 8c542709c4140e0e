"""Bring the recorded release back: its chain on a new node, and its files in a keeper's folder."""

import gzip
import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from keeper.devnet.anvil import run_anvil
from tests.compatibility.outside import Node, open_gateway

RECORDED = Path(__file__).parent / "recorded"
RATCHETED, MATURING, STOPPED, MARKET = "eth-8x", "eth-maturing", "eth-stopped", "btc"


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text())


def restore_files(keeper):
    shutil.copytree(RECORDED / "config", keeper.folder, dirs_exist_ok=True)
    (keeper.folder / "keeper.db").write_bytes(gzip.decompress((RECORDED / "store.sqlite.gz").read_bytes()))


def environment(gateway):
    """The configs take their URLs from these, and so are used byte for byte as they were recorded."""
    return {"RPC_URL": gateway.url, "STREAM_URL": gateway.url, "STREAM_WS_URL": "ws" + gateway.url[4:]}


class Release:
    def __init__(self, keeper, gateway, facts):
        self.keeper, self.gateway, self.node, self.facts = keeper, gateway, gateway.node, facts
        self.first_block = self.node.height()

    def sent(self):
        """What the keeper's key has sent since the recording."""
        return self.node.sent_by(self.facts["keeper"], self.first_block)

    def pass_time(self, seconds, eth=1.0, btc=1.0):
        """Then give fresh prices: the recording's last, times these factors."""
        facts = self.facts
        self.node.warp(seconds)
        self.node.send(facts["admin"], facts["feed"], "set(int256)", round(facts["eth"] * eth * 10**8))
        self.gateway.publish(round(facts["btc"] * btc))

    def rally(self, daemon):
        """Long enough for a ramp's credit and a volatility, and far enough to sink the recorded shorts."""
        self.pass_time(4000, eth=1.04, btc=1.08)

        def has_done(market, kind):
            recent = [row for row in daemon.status()["recent"] if row.get("block", 0) > self.first_block]
            return any((row["market"], row["kind"]) == (market, kind) for row in recent)

        def has_added():
            """Only time in which the gap is seen earns credit, so the clock goes on, as on a live chain."""
            daemon.wait_idle(self.node.height)
            return has_done(RATCHETED, "add_liquidity") or self.pass_time(300, eth=1.04, btc=1.08)

        daemon.wait_for(has_added, "an add to the pool")
        daemon.wait_for(lambda: has_done(MARKET, "liquidate"), "a liquidation")
        daemon.wait_for(lambda: daemon.market(MARKET)["liquidatable"] == 0, "the last liquidation")
        daemon.wait_idle(self.node.height)


@contextmanager
def restore(keeper):
    facts = recorded("facts")
    restore_files(keeper)
    # The chain's clock goes on from the recording, however long ago that was.
    with run_anvil("--timestamp", str(facts["time"])) as url:
        node = Node(url)
        node.rpc("anvil_loadState", "0x" + (RECORDED / "chain.json.gz").read_bytes().hex())
        node.rpc("anvil_autoImpersonateAccount", True)
        node.rpc("evm_mine", facts["time"] + 1)  # a loaded block has no state to call
        with open_gateway(node, facts["feed_id"]) as gateway:
            keeper.env |= environment(gateway)
            gateway.publish(facts["btc"])
            yield Release(keeper, gateway, facts)
