"""Rules for the fault proxy: what real nodes enforce and anvil does not, and the ways in which they fail."""

import asyncio
import threading
from contextlib import suppress
from typing import NamedTuple

import rlp
from eth_hash.auto import keccak

from tests.support.proxy import Call, Refusal

SEND, RECEIPT, ESTIMATE = "eth_sendRawTransaction", "eth_getTransactionReceipt", "eth_estimateGas"


class Signed(NamedTuple):
    raw: str
    hash: str
    nonce: int
    tip: int
    max_fee: int
    gas: int
    data: bytes

    @classmethod
    def parse(cls, raw):
        encoded = bytes.fromhex(raw[2:])
        fields = rlp.decode(encoded[1:])
        return cls(raw, "0x" + keccak(encoded).hex(), *map(int.from_bytes, fields[1:5]), fields[7])

    def outbids(self, old):
        """geth's rule: both fields strictly higher, and by at least 10%."""
        pairs = (self.max_fee, old.max_fee), (self.tip, old.tip)
        return all(new > was and 100 * new >= 110 * was for new, was in pairs)


class Intake:
    """How a node takes one account's transactions."""

    def __init__(self, sender):
        self._sender = sender
        self.offered = []  # each distinct transaction, in order of arrival
        self.refusals = []

    async def __call__(self, call, forward):
        if call.method != SEND:
            return await forward(call)
        tx = Signed.parse(call.params[0])
        if tx not in self.offered:
            self.offered.append(tx)
        try:
            await self._take(tx, forward)
        except Refusal as refusal:
            self.refusals.append(str(refusal))
            raise
        return tx.hash

    async def _next_nonce(self, forward):
        return int(await forward(Call("eth_getTransactionCount", [self._sender, "latest"])), 16)

    async def _base_fee(self, forward):
        return int((await forward(Call("eth_getBlockByNumber", ["pending", False])))["baseFeePerGas"], 16)

    async def _check(self, tx, forward):
        if tx.nonce < await self._next_nonce(forward):
            raise Refusal("nonce too low")
        if int(await forward(Call("eth_getBalance", [self._sender, "latest"])), 16) < tx.gas * tx.max_fee:
            raise Refusal("insufficient funds for gas * price + value")

    async def _execute(self, tx, forward):
        await forward(Call("eth_sendRawTransactionSync", [tx.raw]))


class Pool(Intake):
    """geth's pool, in front of an anvil that mines at once. It keeps what is under the base fee."""

    def __init__(self, sender):
        super().__init__(sender)
        self.pooled = {}  # by nonce
        self.mining = True  # False: transactions wait for `mine`
        self.least_tip = 0  # what it takes to get into a block
        self._lock = asyncio.Lock()

    async def _take(self, tx, forward):
        async with self._lock:
            await self._check(tx, forward)
            if (old := self.pooled.get(tx.nonce)) == tx:
                raise Refusal("already known")
            if old and not tx.outbids(old):
                raise Refusal("replacement transaction underpriced")
            self.pooled[tx.nonce] = tx
        if self.mining:
            await self.mine(forward)

    async def mine(self, forward):
        async with self._lock:
            while tx := self.pooled and self.pooled.get(await self._next_nonce(forward)):
                if min(tx.tip, tx.max_fee - await self._base_fee(forward)) < self.least_tip:
                    return
                with suppress(Refusal):  # it has become invalid, so it is dropped
                    await self._execute(tx, forward)
                self.pooled.pop(tx.nonce, None)


class Sequencer(Intake):
    """Arbitrum's: no pool and no replacement. A send returns once it is in a block, or refused."""

    async def _take(self, tx, forward):
        await self._check(tx, forward)
        if tx.max_fee < await self._base_fee(forward):
            raise Refusal("max fee per gas less than block base fee")
        if tx.nonce > await self._next_nonce(forward):
            await asyncio.sleep(1)
            if tx.nonce > await self._next_nonce(forward):
                raise Refusal("nonce too high")
        await self._execute(tx, forward)


class Rounds(Intake):
    """A sequencer that makes one block of all that reaches it in a round, and only then answers."""

    def __init__(self, sender, length):
        super().__init__(sender)
        self._length, self._round, self._queue = length, None, set()

    async def _take(self, tx, forward):
        await self._check(tx, forward)
        self._queue.add(tx)
        self._round = self._round or asyncio.create_task(self._seal(forward))
        await asyncio.shield(self._round)

    async def _seal(self, forward):
        await asyncio.sleep(self._length)
        queue, self._queue, self._round = self._queue, set(), None
        await forward(Call("evm_setAutomine", [False]))
        for tx in sorted(queue, key=lambda tx: tx.nonce):
            await forward(Call(SEND, [tx.raw]))
        await forward(Call("evm_mine", []))
        await forward(Call("evm_setAutomine", [True]))


def capping_fees(coins):
    """As geth's `--rpc.txfeecap` does."""

    async def rule(call, forward):
        if call.method == SEND and (tx := Signed.parse(call.params[0])).gas * tx.max_fee > coins * 10**18:
            fee = tx.gas * tx.max_fee / 10**18
            raise Refusal(f"tx fee ({fee:.2f} ether) exceeds the configured cap ({coins:.2f} ether)")
        return await forward(call)

    return rule


def lacking(*methods):
    async def rule(call, forward):
        if call.method in methods:
            raise Refusal(f"the method {call.method} does not exist/is not available", -32601)
        return await forward(call)

    return rule


def base_fee_of(wei):
    """What the headers say. anvil itself goes on charging its own."""
    return answering("eth_getBlockByNumber", lambda block: block and block | {"baseFeePerGas": hex(wei)})


def suggesting_tip(gwei):
    return answering("eth_maxPriorityFeePerGas", lambda _: hex(int(gwei * 10**9)))


async def exact_pins(call, forward):
    """While anvil mines a block, a call pinned to the one before can see the new state. This one cannot."""
    result = await forward(call)
    if call.method != "eth_call" or not isinstance(pin := call.params[1], dict):
        return result
    # A transaction leaves anvil's pool only once its block is the head.
    async with asyncio.timeout(30):
        while int((await forward(Call("txpool_status", [])))["pending"], 16):  # noqa: ASYNC110
            await asyncio.sleep(0.002)
    newest = await forward(Call("eth_getBlockByNumber", ["latest", False]))
    return result if newest["hash"] == pin["blockHash"] else await forward(call)


class Gate:
    """Stops a method's calls, before or after the node has had them, until it is opened."""

    def __init__(self, method=None, after=False, when=lambda call: True):
        self._method, self._after, self._when = method, after, when
        self.reached, self.opened = threading.Event(), threading.Event()
        self._lost = False

    def lose(self):
        """What waits here is never passed on, as if the connection had died with its client."""
        self._lost = True
        self.opened.set()

    async def __call__(self, call, forward):
        if self._method not in (None, call.method) or not self._when(call):
            return await forward(call)
        result = await forward(call) if self._after else None
        self.reached.set()
        while not self.opened.is_set():  # noqa: ASYNC110 (it is set from another thread)
            await asyncio.sleep(0.01)
        if self._lost:
            raise Refusal("connection lost")
        return result if self._after else await forward(call)


def answering(method, change):
    """The node's result goes through `change`."""

    async def rule(call, forward):
        result = await forward(call)
        return change(result) if call.method == method else result

    return rule


def refusing(method, message, code=-32000, *, after=False, when=lambda call: True):
    """With `after`, the node does the work and reports an error all the same. None stands for any method."""

    async def rule(call, forward):
        if method not in (None, call.method) or not when(call):
            return await forward(call)
        if after:
            with suppress(Refusal):
                await forward(call)
        raise Refusal(message, code)

    return rule


def hiding_receipts():
    async def rule(call, forward):
        return None if call.method in (RECEIPT, "eth_getBlockReceipts") else await forward(call)

    return rule


def frozen_at(number):
    """It answers promptly, from a chain that ends at this block."""

    async def rule(call, forward):
        if call.method == "eth_blockNumber":
            return hex(number)
        if call.method == SEND:
            return Signed.parse(call.params[0]).hash  # and no peer ever hears of it
        params = [hex(number) if param == "latest" else param for param in call.params]
        for block_hash in (param.get("blockHash") for param in params if isinstance(param, dict)):
            block = block_hash and await forward(Call("eth_getBlockByHash", [block_hash, False]))
            if block and int(block["number"], 16) > number:
                raise Refusal("header for hash not found")
        result = await forward(Call(call.method, params))
        height = isinstance(result, dict) and (result.get("number") or result.get("blockNumber"))
        return None if height and int(height, 16) > number else result

    return rule


def is_simulation(call):
    """Snapshots are read at a block's hash, and simulations at the newest state."""
    return call.method == ESTIMATE or (call.method == "eth_call" and call.params[1] == "latest")


def log_span(call):
    query = call.params[0]
    return int(query["toBlock"], 16) - int(query["fromBlock"], 16) + 1 if "toBlock" in query else 1


def capping_logs(span, message, code):
    return refusing("eth_getLogs", message, code, when=lambda call: log_span(call) > span)


def capping_call_gas(cap):
    """As geth's `--rpc.gascap` does: without a word."""

    async def rule(call, forward):
        if call.method == "eth_call":
            call = Call(call.method, [call.params[0] | {"gas": hex(cap)}, *call.params[1:]])
        return await forward(call)

    return rule
