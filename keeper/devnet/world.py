"""A local chain with a market of each protocol, and the config that works them."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import tomli_w

from keeper.devnet.chain import DevChain, actor
from keeper.protocols import PROTOCOLS

KEEPER = actor("keeper")


def base_config(chain: DevChain) -> dict[str, Any]:
    """A config for the devnet's keeper account, with no market yet."""
    return {
        "chain": {
            "id": int(chain.rpc("eth_chainId"), 16),
            "rpc": [chain.url, chain.ws_url],
            "native_usd": 3000,
        },
        "signer": {"private_key": KEEPER.key},
        "http": {"listen": "127.0.0.1:0"},
        "store": {"url": "sqlite:///keeper.db"},
    }


def write_config(path: Path, config: dict[str, Any]) -> Path:
    path.write_text(tomli_w.dumps(config), encoding="utf-8")
    return path


class World(SimpleNamespace):
    """The chain, and under each protocol's name what it has staged there."""

    chain: DevChain

    def stages(self) -> dict[str, Any]:
        return {name: staged for name, staged in vars(self).items() if name != "chain"}

    def on(self, chain: DevChain) -> "World":
        """The same contracts on a fork."""
        return World(chain=chain, **{name: staged.on(chain) for name, staged in self.stages().items()})

    def config(self) -> dict[str, Any]:
        return base_config(self.chain) | {name: [staged.settings()] for name, staged in self.stages().items()}


def stage(chain: DevChain) -> World:
    """The keeper has tokens and gas money, but has not run `keeper setup`."""
    chain.prepare()
    chain.fund("keeper")
    staged = {plugin.name: plugin.stage(chain, KEEPER.address) for plugin in PROTOCOLS if plugin.stage}
    return World(chain=chain, **staged)
