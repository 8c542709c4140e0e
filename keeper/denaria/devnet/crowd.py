"""Many Denaria traders at once: thousands in the stand-ins' storage, or millions from a seed."""

import random
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from keeper.denaria.devnet.staging import PRICE, WAD, DenariaStage, scaled
from keeper.devnet.chain import TX_GAS, Contract, actor
from keeper.errors import KeeperError

PER_BLOCK = 5_000
ANNOUNCED_PER_BLOCK = 1_000
GAS_PER_ACCOUNT = 120_000


class Trader(NamedTuple):
    address: str
    dollars: float  # negative for a short
    leverage: float

    @property
    def collateral(self) -> int:
        return round(abs(self.dollars) / self.leverage * 100) * WAD // 100

    @property
    def value(self) -> int:
        return round(self.dollars * 100) * WAD // 100

    def asset(self, price: int) -> int:
        return self.value * PRICE // price


def random_traders(
    count: int,
    seed: int = 1,
    leverage: tuple[float, float] = (1.5, 20),
    dollars: tuple[float, float] = (60, 2_000),
    long_share: float = 0.5,
) -> Iterator[Trader]:
    """Sizes are spread evenly in their logarithm. The same seed gives the same addresses."""
    rng = random.Random(f"crowd/{seed}")
    least, most = dollars
    for _ in range(count):
        size = round(least * (most / least) ** rng.random())
        side = 1 if rng.random() < long_share else -1
        yield Trader("0x" + rng.randbytes(20).hex(), side * size, rng.uniform(*leverage))


def add_crowd(market: DenariaStage, count: int, seed: int = 1, **spread: Any) -> list[str]:
    """Takes the arguments of `random_traders`, and returns the addresses."""
    crowd = list(random_traders(count, seed, **spread))
    add_traders(market, crowd)
    return [trader.address for trader in crowd]


def add_seeded_crowd(market: DenariaStage, count: int, seed: int = 1) -> None:
    """Once for a market, before funding has run. They can be read but not liquidated: see DenariaCrowd."""
    chain, paired, price = market.chain, count - count % 2, scaled(market.price(), PRICE)
    for contract in market.engine, market.vault:
        behind = actor(f"behind/{contract.address}").address
        front = chain.deploy("DenariaCrowd", behind, seed, paired, price)
        chain.rpc("anvil_setCode", behind, chain.rpc("eth_getCode", contract.address, "latest"))
        chain.rpc("anvil_setCode", contract.address, chain.rpc("eth_getCode", front.address, "latest"))
    crowd = chain.at("DenariaCrowd", market.engine.address)
    for first in range(0, paired, ANNOUNCED_PER_BLOCK):
        data = crowd.encode("announce", first, min(ANNOUNCED_PER_BLOCK, paired - first))
        tx = {"from": chain.admin, "to": crowd.address, "data": "0x" + data.hex(), "gas": hex(TX_GAS)}
        nonce = chain.nonce(chain.admin)
        chain.rpc("eth_sendTransaction", tx)
        for _ in range(60_000):  # not by its receipt, whose logs would take longer to parse than to mine
            if chain.nonce(chain.admin) > nonce:
                break
            time.sleep(0.001)
    if count % 2:
        add_crowd(market, 1, seed, leverage=(2, 2))


def add_traders(market: DenariaStage, traders: Sequence[Trader]) -> None:
    """Open each position at the oracle's price, against the pool, with the log that a trade leaves."""
    price = scaled(market.price(), PRICE)
    tokens = market.mint(market.chain.admin, sum(each.collateral for each in traders) // WAD + 1)
    market.chain.at("Token", market.stablecoins[0]).send("approve", market.vault.address, tokens)
    for start in range(0, len(traders), PER_BLOCK):
        group = traders[start : start + PER_BLOCK]
        _put_crowd(market.vault, [(each.address, each.collateral) for each in group])
        _put_crowd(
            market.engine, [(each.address, each.asset(price), abs(each.value)) for each in group], price
        )


def _put_crowd(contract: Contract, rows: Sequence[object], *args: int) -> None:
    """One transaction. For a large crowd the block's gas limit is raised, so nobody else may be sending."""
    needed = GAS_PER_ACCOUNT * len(rows) + 1_000_000
    if needed <= TX_GAS:
        contract.send("put_crowd", rows, *args)
        return
    chain, gas = contract.chain, hex(needed)
    usual_limit = chain.rpc("eth_getBlockByNumber", "latest", False)["gasLimit"]
    chain.rpc("evm_setBlockGasLimit", gas)
    data = "0x" + contract.encode("put_crowd", rows, *args).hex()
    tx = {"from": chain.admin, "to": contract.address, "data": data, "gas": gas}
    receipt = chain.rpc("eth_sendTransactionSync", tx)
    chain.rpc("evm_setBlockGasLimit", usual_limit)
    chain.mine()
    if receipt["status"] != "0x1":
        raise KeeperError("the crowd could not be added: is the pool deep enough for it?")
