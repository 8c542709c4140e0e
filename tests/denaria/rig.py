"""A Denaria market with the real daemon on it, and what the chain says that the daemon did."""

import math
from contextlib import suppress

import eth_abi

from contracts_abi import artifact
from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.common import CREATE2_FACTORY, TRANSFER_EVENT, deployment_data, deterministic_address
from keeper.chain.types import Log, Receipt
from keeper.devnet.chain import Reverted, actor
from keeper.devnet.world import KEEPER

OWNER = actor("denaria/owner")
WAD = 10**18
MAX_AGE = 600  # of a price; the real 20 s would run out on a loaded machine
NATIVE_USD = 30  # with anvil's fees, gas then costs cents, as on Arbitrum


def executor_code(market, outdated=False):
    arguments = eth_abi.encode(["address"] * 3, [market.engine.address, KEEPER.address, OWNER.address])
    return (abi.first_executor_bytecode() if outdated else artifact("DenariaExecutor").bytecode) + arguments


def executor_of(market, outdated=False):
    return market.chain.at("DenariaExecutor", deterministic_address(executor_code(market, outdated)))


def deploy_executor(market, outdated=False):
    market.chain.fund("denaria/owner")
    market.chain.send(CREATE2_FACTORY, deployment_data(executor_code(market, outdated)))
    executor, amount = executor_of(market, outdated), market.mint(OWNER.address, 50_000)
    market.chain.at("Token", market.stablecoins[0]).send(
        "approve", executor.address, amount, sender=OWNER.address
    )
    executor.send("deposit", [amount], sender=OWNER.address)
    return executor


def freeze_clock(market):
    """Every block gets the same timestamp, so the curve's memory lasts however slow the test is."""
    market.chain.rpc("anvil_setBlockTimestampInterval", 0)


def gain_from_taking(market, who, size=None):
    """What liquidating and closing would earn someone, in dollars before gas. It is done, and then undone."""
    state, rival = market.chain.rpc("evm_snapshot"), new_rival(market)
    market.chain.warp(7)
    try:
        market.liquidate(who, rival, size)
        return _gain_on_closing(market, rival)
    finally:
        market.chain.rpc("evm_revert", state)


def _gain_on_closing(market, rival):
    with suppress(Reverted):
        market.close(rival)
    try:  # a lopsided pool closes only longs
        while (value := market.exposure(rival) * market.price() / WAD) != 0:
            market.close(rival) if value > 0 else market.trade(rival, max(48, -value * 1.01))
    except Reverted:  # and an empty one, nothing
        return -math.inf
    return market.collateral(rival) / WAD - 100_000


def engine_parameters(market):
    return abi.READ_PARAMETERS.decode(market.chain.call(market.engine.address, abi.READ_PARAMETERS()))


def wallet(market, who):
    """Dollars of each stablecoin."""
    tokens = [market.chain.at("Token", address) for address in market.stablecoins]
    return [token.call("balanceOf", who) / 10 ** token.call("decimals") for token in tokens]


def words(done):
    return " ".join((done.stdout + done.stderr).split())


def new_rival(market):
    rival = market.chain.fund("denaria/rival").address
    market.deposit(rival, 100_000)
    return rival


def trade_call(dollars, price):
    """Buy, or sell if `dollars` is negative."""
    size = dollars * WAD if dollars > 0 else int(-dollars * WAD / price)
    return abi.TRADE(dollars > 0, size, 0, 0, ZERO_ADDRESS, 1, b"")


class Rig:
    def __init__(self, market, keeper, with_executor, outdated=False):
        self.market, self.chain, self.keeper = market, market.chain, keeper
        self.with_executor = with_executor
        self._route = {"owner": OWNER.address} if with_executor else {}
        self.us = executor_of(market, outdated).address if with_executor else KEEPER.address
        self._first_block = self.chain.head().number + 1
        self._collateral = market.collateral(self.us)
        self._published = 0

    def configure(self, stream=None, tables=None, **settings):
        if stream:
            settings["streams"] = stream.settings(
                max_silence="10m", poll_interval="50ms", max_report_age=MAX_AGE
            )
        table = self.market.settings(**self._route | settings)
        chain = {"native_usd": NATIVE_USD, "max_head_age": "10m"}
        return self.keeper.configure(self.chain, **{"denaria": [table], "chain": chain, **(tables or {})})

    def start(self, stream=None, live=True, tables=None, **settings):
        self.daemon = self.configure(stream, tables, **settings).start(live)
        self.settle()
        return self.daemon

    def settle(self):
        self.daemon.wait_idle(lambda: self.chain.head().number)

    def publish(self, stream, price):
        """A report, newer than the oracle's and than our last."""
        now = int(self.chain.rpc("eth_getBlockByNumber", "pending", False)["timestamp"], 16)
        self._published = max(
            now, self._published + 1, self.market.oracle.call("lastDecodedValidFromTimestamp") + 1
        )
        return stream.publish(round(price * 10**8), self._published)

    def wait_price(self, price):
        self.daemon.wait_for(lambda: self.daemon.market("btc").get("price") == price, f"the price {price}")
        self.settle()

    def confirmed(self, kind):
        return self.daemon.metric("keeper_actions_total", kind=kind, outcome="confirmed")

    def wait_confirmed(self, kind, count=1):
        self.daemon.wait_for(lambda: self.confirmed(kind) >= count, f"{count} of {kind}")
        self.settle()

    def wait_hold(self, reason):
        self.daemon.wait_for(lambda: reason in self.daemon.holds("btc"), f"the hold {reason}")

    def wait_metric(self, name, value, **labels):
        self.daemon.wait_for(lambda: self.daemon.metric(name, **labels) == value, f"{name} to be {value}")

    def wait_flat(self, *accounts):
        """Until these accounts have no position, and then neither have we."""
        for account in (*accounts, self.us):
            self.daemon.wait_for(lambda who=account: not self.market.exposure(who), f"{account} to be flat")
        self.settle()

    def gain(self):
        """The change in our collateral, in dollars."""
        return (self.market.collateral(self.us) - self._collateral) / WAD

    def transactions(self):
        """Each that the keeper's key has had mined, with its receipt."""
        numbers = range(self._first_block - 1, self.chain.head().number + 1)
        blocks = self.chain.batch([("eth_getBlockByNumber", [hex(number), True]) for number in numbers])
        ours = [
            tx for block in blocks[1:] for tx in block["transactions"] if tx["from"].lower() == KEEPER.address
        ]
        return [(tx, Receipt.parse(self.chain.rpc("eth_getTransactionReceipt", tx["hash"]))) for tx in ours]

    def carrying(self, report):
        return [tx for tx, _ in self.transactions() if report.hex() in tx["input"]]

    def ledger_profit(self):
        return self.daemon.market("btc")["ledger"]["profit_usd"]

    def paid_in(self):
        """Dollars that we have moved into the vault, net, by the token's own logs."""
        query = {"address": self.market.stablecoins[0], "fromBlock": hex(self._first_block)}
        logs = map(Log.parse, self.chain.rpc("eth_getLogs", query))
        moves = [TRANSFER_EVENT.decode(n.topics, n.data) for n in logs if n.topics[0] == TRANSFER_EVENT.topic]
        ways = {(self.us, self.market.vault.address): 1, (self.market.vault.address, self.us): -1}
        return sum(ways.get((by, to), 0) * amount for by, to, amount in moves) / 10**6

    def wait_books_equal_chain(self):
        """Returns the profit."""
        self.settle()
        earned = self.gain() - self.paid_in()
        self.daemon.wait_for(lambda: abs(self.ledger_profit() - earned) < 0.005, f"a profit of {earned}")
        return earned

    def booked(self):
        """What the daemon booked without a transaction, as (cause, profit), but for its opening balance."""
        lines = self.daemon.logs("booked without a transaction")
        return [(n["cause"], n["profit_usd"]) for n in lines if not n["summary"].startswith("opening")]

    def mine_after(self, sender, data):
        """One block, in which this call to the engine comes before whatever the daemon has pending."""
        fee = {"gas": hex(5_000_000), "maxFeePerGas": hex(10**14), "maxPriorityFeePerGas": hex(10**14)}
        tx = {"from": sender, "to": self.market.engine.address, "data": "0x" + data.hex(), **fee}
        tx_hash = self.chain.rpc("eth_sendTransaction", tx)
        self.chain.mine()
        receipt = self.chain.rpc("eth_getTransactionReceipt", tx_hash)
        assert (receipt["status"], receipt["transactionIndex"]) == ("0x1", "0x0")

    def wait_pending(self):
        def is_pending():
            return self.chain.nonce(KEEPER.address, "pending") > self.chain.nonce(KEEPER.address)

        self.daemon.wait_for(is_pending, "a pending transaction")

    def nothing_reverted(self):
        return all(receipt.success for _, receipt in self.transactions())

    def events(self, event):
        query = {"address": self.market.engine.address, "topics": ["0x" + event.topic.hex()]}
        logs = map(Log.parse, self.chain.rpc("eth_getLogs", {**query, "fromBlock": hex(self._first_block)}))
        return [event.decode(log.topics, log.data) for log in logs]

    def liquidations(self):
        """Ours, as (account, fraction in millionths, dollars)."""
        found = self.events(abi.LIQUIDATED_USER)
        return [(user, fraction, value / WAD) for user, by, fraction, _, value, *_ in found if by == self.us]
