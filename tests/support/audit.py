"""Hold a store, and all that the keeper's key has done, against the chain. Only the chain is believed."""

from collections import Counter
from math import log

import sqlalchemy as sa

from contracts_abi import denaria as abi
from contracts_abi.common import BALANCE_OF, TRANSFER_EVENT
from contracts_abi.derion import SWAP
from keeper.chain.types import Receipt
from keeper.devnet.world import KEEPER
from keeper.store import schema
from keeper.store.rows import read_transactions

_BAND = 4 + (2 + 4 + 1 + 6) * 32  # past the offsets, the swap's own fields, a length and six of the order's


def read_store(url):
    """Its transactions, and its totals by market."""
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)
    with engine.connect() as connection:
        return read_transactions(connection), {
            row.market: row for row in connection.execute(schema.totals.select())
        }


class Audit:
    """Made before the daemon starts, so that it knows the opening balances."""

    def __init__(self, world, account=KEEPER.address):
        """`account` holds our collateral."""
        self._account = account
        self._world, self._chain, self._pool = world, world.chain, world.derion.pool
        self._opening, self._first_nonce = world.chain.head(), world.chain.nonce(KEEPER.address)
        self._reserve, self._wallet = self._pool.reserve(), self._tokens()
        self._collateral = world.denaria.collateral(account)

    def mined(self):
        """Each transaction of the key since the opening, as (transaction, receipt, block time)."""
        found, numbers = [], range(self._opening.number + 1, self._chain.head().number + 1)
        for start in range(0, len(numbers), 200):
            requests = [
                ("eth_getBlockByNumber", [hex(number), True]) for number in numbers[start : start + 200]
            ]
            for block in self._chain.batch(requests):
                for tx in block["transactions"]:
                    if tx["from"].lower() == KEEPER.address:
                        receipt = Receipt.parse(self._chain.rpc("eth_getTransactionReceipt", tx["hash"]))
                        found.append((tx, receipt, int(block["timestamp"], 16)))
        return found

    def check(self, store_url, foreign=()):
        """Once the daemon is idle. `foreign` has the hashes that the key sent from elsewhere."""
        mined = [each for each in self.mined() if each[0]["hash"] not in foreign]
        journal, totals = read_store(store_url)
        self._check_no_swap_twice(mined)
        self._check_no_liquidation_twice(mined)
        outcomes = self._check_transactions(journal, mined, len(foreign))
        self._check_totals(journal, totals)
        return outcomes

    def check_journal(self, store_url):
        """Only that each transaction is booked as it was mined, whatever it did."""
        return self._check_transactions(read_store(store_url)[0], self.mined(), 0)

    def _check_transactions(self, journal, mined, foreign):
        self._check_nonces(journal, len(mined) + foreign)
        self._check_journal(journal, mined)
        return Counter((tx.action.kind.value, tx.inclusion.outcome.value) for tx in journal)

    def check_ramp(self, rate, max_step):
        """R moves no faster than `rate`, with at most `max_step` saved up. Returns the number of steps."""
        reserve, credit, since, steps = self._reserve, 0, self._opening.timestamp, 0
        for _, receipt, time in self.mined():
            if change := self._deposit(receipt):
                credit = min(credit + rate * (time - since), log(1 + max_step)) - abs(
                    log(1 + change / reserve)
                )
                assert credit > -1e-9, f"{receipt.tx_hash} overran the ramp by {-credit:.4%}"
                reserve, since, steps = reserve + change, time, steps + 1
        return steps

    def _check_nonces(self, journal, sent):
        used = self._chain.nonce(KEEPER.address)
        assert used == self._first_nonce + sent
        waiting = [tx.nonce for tx in journal if tx.inclusion is None or tx.nonce >= used]
        assert not waiting, f"nonce gap: the chain has used {used} nonces, and {waiting} still wait"

    def _check_journal(self, journal, mined):
        def outcome(tx, receipt):
            return "cancelled" if tx["input"] == "0x" else "confirmed" if receipt.success else "reverted"

        on_chain = [
            (int(tx["nonce"], 16), tx["hash"], receipt.block_hash, outcome(tx, receipt), receipt.gas_cost)
            for tx, receipt, _ in mined
        ]
        booked = [
            (tx.nonce, mined.tx_hash, mined.block_hash, mined.outcome.value, mined.gas_wei)
            for tx in journal
            if (mined := tx.inclusion).outcome != "displaced"
        ]
        assert booked == on_chain, f"the journal and the chain differ in {set(booked) ^ set(on_chain)}"

    def _check_totals(self, journal, totals):
        for market, row in totals.items():
            booked = [tx.inclusion for tx in journal if tx.action.market == market]
            sums = [
                sum(getattr(each, name) for each in booked) for name in ("deposited", "profit", "gas_usd")
            ]
            assert [row.deposited, row.profit, row.gas] == sums, (
                f"the totals of {market} are not its rows' sums"
            )
        deposited = totals[self._pool.name].deposited if self._pool.name in totals else 0
        assert deposited == self._wallet - self._tokens(), (
            "the ledger's deposits are not what left the wallet"
        )
        gained = self._world.denaria.collateral(self._account) - self._collateral
        assert sum(row.profit for row in totals.values()) == gained, "the ledger's profit is not the vault's"

    def _check_no_swap_twice(self, mined):
        """The guard would revert a repeat, so look at the R that each was planned on: its band's middle."""
        reserve, outdated = self._reserve, set()
        for tx, receipt, _ in mined:
            data = bytes.fromhex(tx["input"][2:])
            if tx["to"].lower() == self._pool.address and data.startswith(SWAP.selector):
                band = data[_BAND : _BAND + 32], data[_BAND + 32 : _BAND + 64]
                planned_on = sum(map(int.from_bytes, band)) // 2
                assert planned_on == reserve or not receipt.success, f"{tx['hash']} was planned on another R"
                assert planned_on == reserve or planned_on not in outdated, f"{tx['hash']} repeats a swap"
                outdated.add(reserve)
                reserve += self._deposit(receipt)

    def _check_no_liquidation_twice(self, mined):
        """Each account here is taken whole, so no later transaction, even one that reverts, may name it."""
        taken, holding = set(), False
        for tx, receipt, _ in mined:
            data = bytes.fromhex(tx["input"][2:])
            named = {data[at : at + 32] for at in range(4, len(data), 32)}
            assert not named & taken, f"{tx['hash']} repeats a liquidation"
            assert holding or not data.startswith(abi.CLOSE.selector), f"{tx['hash']} repeats an unwind"
            for event in receipt.logs:
                if event.topics[0] == abi.LIQUIDATED_USER.topic:
                    taken.add(event.topics[1])
                    holding = True
                elif (
                    event.topics[0] == abi.CLOSED_POSITION.topic
                    and event.topics[1].hex()[24:] == KEEPER.address[2:]
                ):
                    holding = False

    def _deposit(self, receipt):
        signs = {(KEEPER.address, self._pool.address): 1, (self._pool.address, KEEPER.address): -1}
        transfers = [
            TRANSFER_EVENT.decode(event.topics, event.data)
            for event in receipt.logs
            if event.address == self._pool.asset.address and event.topics[0] == TRANSFER_EVENT.topic
        ]
        return sum(signs.get((sender, receiver), 0) * amount for sender, receiver, amount in transfers)

    def _tokens(self):
        return int.from_bytes(self._chain.call(self._pool.asset.address, BALANCE_OF(KEEPER.address)))
