"""One price that puts a great many accounts under at once."""

import math
import time
from itertools import count
from typing import NamedTuple

from benchmarks.figures import Figure, Results
from benchmarks.rig import BLOCK_TIME, MARKET, START_PRICE, Rig, megabytes, repeating
from contracts_abi.denaria import LIQUIDATED_USER
from keeper.denaria.devnet.crowd import add_crowd
from keeper.devnet.chain import DevChain
from keeper.devnet.process import DaemonProcess
from keeper.devnet.world import KEEPER
from keeper.errors import KeeperError

CRASH_PRICE = START_PRICE * 97 // 100
BLOCK_GAS = 32_000_000  # Arbitrum's
_BLOCKS_A_SECOND = round(1 / BLOCK_TIME)
_TIME_LIMIT = 1200


class Crash(NamedTuple):
    seconds: float
    blocks: int  # from the first after the price to the one with the last liquidation
    gas: int
    transactions: int
    reverted: float
    left: int
    profit: float  # after gas and tips
    checks: list[tuple[bool, float]]
    megabytes: float


def measure(rig: Rig) -> Results:
    fill_insurance_fund(rig)
    found, one_at_a_time = _crash(rig), _crash(rig, max_batches=1)
    least = math.ceil(found.gas / BLOCK_GAS)
    return {
        f"A crash that sinks {rig.sizes.crash:,} accounts": [
            Figure("time to liquidate them all", found.seconds, "s"),
            Figure("blocks", found.blocks),
            Figure("least blocks", least),
            Figure("blocks ÷ least blocks", found.blocks / least, "×", at_most=1.25),
            Figure("blocks, one batch at a time", one_at_a_time.blocks),
            Figure("profit ÷ one batch at a time", found.profit / one_at_a_time.profit, "×", at_least=0.97),
            Figure("transactions", found.transactions),
            Figure("reverted", found.reverted, at_most=0),
            Figure("accounts still under", found.left, at_most=0),
            Figure.of("/healthz answers in", [taken * 1000 for _, taken in found.checks], "ms"),
            Figure("/healthz failures", sum(not healthy for healthy, _ in found.checks), at_most=0),
            Figure("peak memory", found.megabytes, "MB", at_most=rig.sizes.most_megabytes),
        ]
    }


def fill_insurance_fund(rig: Rig) -> None:
    """With a large trade's fees. Else the first crash alone would pay the fund its cut."""
    rig.market.close(rig.market.open_position("crash/insurer", -1_500_000, 1))


def _crash(rig: Rig, **settings: int) -> Crash:
    """Each time the same accounts, all of which are liquidated whole."""
    chain, market = rig.chain, rig.market
    market.set_price(START_PRICE)
    market.engine.send("updateFG", b"")  # or the victims would open owing funding
    victims = add_crowd(
        market, rig.sizes.crash, seed=3, leverage=(21, 24), dollars=(1_000, 10_000), long_share=1
    )
    checks: list[tuple[bool, float]] = []
    with rig.daemon(**settings) as daemon:
        before, nonce, first = _earned(daemon), chain.nonce(KEEPER.address), chain.head().number
        started = time.monotonic()
        with repeating(lambda: checks.append(_check_health(daemon)), 0.05):
            gas = _mine_until_liquidated(rig, daemon, set(victims))
        seconds, blocks = time.monotonic() - started, chain.head().number - first
        rig.catch_up(daemon)
        sent, profit = chain.nonce(KEEPER.address) - nonce, _earned(daemon) - before
        reverted = daemon.metric("keeper_actions_total", outcome="reverted")
        peak = megabytes(daemon.process.pid)
    mmr = market.engine.call("MMR")
    left = sum(market.margin_ratio(who, CRASH_PRICE) <= mmr for who in victims)
    return Crash(seconds, blocks, gas, sent, reverted, left, profit, checks, peak)


def _mine_until_liquidated(rig: Rig, daemon: DaemonProcess, waiting: set[str]) -> int:
    """The gas that it took. A block begins 250 ms after the one before it began, or when that one is done."""
    chain, gas = rig.chain, 0
    query = {"address": rig.market.engine.address, "topics": ["0x" + LIQUIDATED_USER.topic.hex()]}
    usual_limit = chain.rpc("eth_getBlockByNumber", "latest", False)["gasLimit"]
    chain.rpc("evm_setAutomine", False)
    chain.rpc("evm_setBlockGasLimit", hex(BLOCK_GAS))
    started = began = time.monotonic()
    for number in count():
        if not waiting:
            break
        if began > started + _TIME_LIMIT:
            raise KeeperError(f"{len(waiting)} accounts are left; the daemon said:\n{daemon.output[-3000:]}")
        begins_second = number % _BLOCKS_A_SECOND == 0
        if begins_second:
            rig.publish(CRASH_PRICE)
        chain.rpc("anvil_setBlockTimestampInterval", int(begins_second))
        time.sleep(max(0, began + BLOCK_TIME - time.monotonic()))
        began = time.monotonic()
        _mine(chain)
        block = chain.rpc("eth_getBlockByNumber", "latest", False)
        logs = chain.rpc("eth_getLogs", query | {"blockHash": block["hash"]})
        waiting -= {"0x" + log["topics"][1][-40:] for log in logs}
        gas += int(block["gasUsed"], 16)
    chain.rpc("anvil_setBlockTimestampInterval", 1)
    chain.rpc("evm_setBlockGasLimit", usual_limit)
    chain.rpc("evm_setAutomine", True)
    return gas


def _mine(chain: DevChain) -> None:
    """When a transaction does not fit a block and the next one does, anvil drops that one. Nodes keep it."""
    pooled = chain.rpc("txpool_content")["pending"].get(KEEPER.address, {}).values()
    requests = [("eth_getRawTransactionByHash", [each["hash"]]) for each in pooled]
    signed = chain.batch(requests) if requests else []
    chain.mine()
    known = chain.batch(requests) if requests else []
    for raw, is_known in zip(signed, known, strict=True):
        if not is_known:
            chain.rpc("eth_sendRawTransaction", raw)


def _earned(daemon: DaemonProcess) -> float:
    ledger = daemon.market(MARKET)["ledger"]
    return float(ledger["profit_usd"] - ledger["gas_usd"])


def _check_health(daemon: DaemonProcess) -> tuple[bool, float]:
    started = time.monotonic()
    try:
        healthy = daemon.get("/healthz")[0] == 200
    except OSError:
        healthy = False
    return healthy, time.monotonic() - started
