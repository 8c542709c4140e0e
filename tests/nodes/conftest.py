import gzip
import json
from dataclasses import replace

import pytest

from keeper.denaria.devnet import staging as denaria
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from tests.nodes.running import Geth, Hardhat


@pytest.fixture(scope="session")
def first_state():
    """An empty market, and its accounts. Its engine is larger than a real node lets anyone deploy."""
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        chain.rpc("anvil_setBalance", chain.admin, hex(10**27))
        market = denaria.deploy(chain, max_report_age=10**7)
        dump = json.loads(gzip.decompress(bytes.fromhex(chain.rpc("anvil_dumpState")[2:])))
    return market, {
        address: {
            "balance": account["balance"],
            "code": account["code"],
            "nonce": hex(account["nonce"]),
            "storage": {
                f"0x{int(k, 16):064x}": f"0x{int(v, 16):064x}" for k, v in account["storage"].items()
            },
        }
        for address, account in dump["accounts"].items()
        if account["code"] != "0x" or address == chain.admin
    }


@pytest.fixture(params=[Geth, Hardhat], ids=["geth", "hardhat"])
def node(request, first_state, tmp_path_factory, monkeypatch):
    """Running, with its driver as `chain`. Staging a market on it fills the empty one."""
    market, accounts = first_state
    node = request.param(tmp_path_factory.mktemp("node"), accounts)
    try:
        node.chain = node.start()
        monkeypatch.setattr(
            denaria, "deploy", lambda chain, *_, **__: replace(market.on(chain), first_block=0)
        )
        yield node
    finally:
        node.stop()
