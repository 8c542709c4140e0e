"""Thousands of Denaria traders at once, written straight into the stand-ins' storage."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from keeper.devnet.chain import Contract
from keeper.devnet.denaria import PRICE, DenariaStage, scaled
from keeper.errors import KeeperError

PER_BLOCK = 5_000
GAS_PER_ACCOUNT = 120_000


class Trader(NamedTuple):
    address: str
    dollars: float  # negative for a short
    leverage: float


def add_crowd(
    market: DenariaStage,
    count: int,
    seed: int = 1,
    leverage: tuple[float, float] = (1.5, 20),
    dollars: tuple[float, float] = (60, 2_000),
    long_share: float = 0.5,
) -> list[str]:
    """Seeded traders with sizes spread evenly in their logarithm. The same seed gives the same addresses."""
    rng = random.Random(f"crowd/{seed}")
    least, most = dollars
    crowd = []
    for _ in range(count):
        size = round(least * (most / least) ** rng.random())
        side = 1 if rng.random() < long_share else -1
        crowd.append(Trader("0x" + rng.randbytes(20).hex(), side * size, rng.uniform(*leverage)))
    add_traders(market, crowd)
    return [trader.address for trader in crowd]


def add_traders(market: DenariaStage, traders: Sequence[Trader]) -> None:
    """Open each position at the oracle's price, against the pool, with the log that a trade leaves."""
    price = scaled(market.price(), PRICE)
    for start in range(0, len(traders), PER_BLOCK):
        group = traders[start : start + PER_BLOCK]
        collateral = [round(abs(trader.dollars) / trader.leverage, 2) for trader in group]
        tokens = market.mint(market.chain.admin, sum(collateral) + 1)
        market.chain.at("Token", market.stablecoins[0]).send("approve", market.vault.address, tokens)
        deposits = [
            (trader.address, scaled(amount)) for trader, amount in zip(group, collateral, strict=True)
        ]
        _put_crowd(market.vault, deposits)
        sizes = [(trader.address, scaled(trader.dollars)) for trader in group]
        _put_crowd(market.engine, [(who, size * PRICE // price, abs(size)) for who, size in sizes], price)


def _put_crowd(contract: Contract, rows: Sequence[object], *args: int) -> None:
    """Send one transaction that is far over the block's gas limit, which is then put back."""
    chain, gas = contract.chain, hex(GAS_PER_ACCOUNT * len(rows) + 1_000_000)
    usual_limit = chain.rpc("eth_getBlockByNumber", "latest", False)["gasLimit"]
    chain.rpc("evm_setBlockGasLimit", gas)
    data = "0x" + contract.encode("put_crowd", rows, *args).hex()
    receipt = chain.rpc(
        "eth_sendTransactionSync", {"from": chain.admin, "to": contract.address, "data": data, "gas": gas}
    )
    chain.rpc("evm_setBlockGasLimit", usual_limit)
    chain.mine()
    if receipt["status"] != "0x1":
        raise KeeperError("the crowd could not be added: is the pool deep enough for it?")
