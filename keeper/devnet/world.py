"""A local chain with one Derion pool and one Denaria market, and the config that works them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from keeper.devnet import denaria, derion
from keeper.devnet.chain import DevChain, actor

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


@dataclass(frozen=True)
class World:
    chain: DevChain
    derion: derion.DerionStage
    denaria: denaria.DenariaStage

    def on(self, chain: DevChain) -> "World":
        """The same contracts on a fork."""
        return World(chain, self.derion.on(chain), self.denaria.on(chain))

    def config(self) -> dict[str, Any]:
        return base_config(self.chain) | {
            "derion": [self.derion.settings()],
            "denaria": [self.denaria.settings()],
        }


def stage(chain: DevChain, **market: Any) -> World:
    """The keeper has tokens and gas money, but has not run `keeper setup`."""
    chain.prepare()
    chain.fund("keeper")
    return World(chain, derion.stage(chain, KEEPER.address), denaria.stage(chain, KEEPER.address, **market))
