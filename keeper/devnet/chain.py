"""Drive a local anvil: accounts, contracts and the clock. Synchronous, for staging and scenarios."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import eth_abi
from eth_account import Account
from eth_utils.abi import function_abi_to_4byte_selector, get_abi_input_types, get_abi_output_types
from web3 import HTTPProvider, Web3
from web3.providers import BaseProvider
from web3.types import RPCEndpoint

from contracts_abi import artifact
from contracts_abi.codec import revert_reason
from contracts_abi.common import MULTICALL3
from keeper.chain.types import Head, Receipt
from keeper.errors import KeeperError

TX_GAS = 15_000_000


class Reverted(KeeperError):
    def __init__(self, data: bytes) -> None:
        self.data, self.reason = data, revert_reason(data)
        super().__init__(f"reverted: {self.reason or 'no reason given'}")


@dataclass(frozen=True)
class Actor:
    """A devnet account. Its key derives from a label, so it is public."""

    address: str
    key: str


@cache
def actor(label: str) -> Actor:
    key = Web3.keccak(text=f"perp-keeper devnet/{label}")
    return Actor(Account.from_key(key).address.lower(), key.to_0x_hex())


@cache
def _functions(name: str) -> dict[tuple[str, int], Any]:
    """A contract's ABI entries, by name and number of arguments."""
    contract = Web3(BaseProvider(), middleware=[]).eth.contract(abi=artifact(name).abi)  # makes no requests
    return {(each.name, len(each.argument_names)): each.abi for each in contract.all_functions()}


class DevChain:
    def __init__(self, url: str) -> None:
        self.url = url
        self.ws_url = "ws" + url.removeprefix("http")
        self._provider = HTTPProvider(url, {"timeout": 120}, exception_retry_configuration=None)
        self.rpc("anvil_autoImpersonateAccount", True)
        self.admin = actor("admin").address

    def rpc(self, method: str, *params: Any) -> Any:
        return _result(method, self._provider.make_request(RPCEndpoint(method), list(params)))

    def batch(self, requests: Sequence[tuple[str, list[Any]]]) -> list[Any]:
        """Many requests in one round trip. anvil may run them in any order."""
        replies = self._provider.make_batch_request([(RPCEndpoint(m), p) for m, p in requests])
        if not isinstance(replies, list):
            raise KeeperError(f"anvil refused a batch of {len(requests)} requests")
        return [_result(method, reply) for (method, _), reply in zip(requests, replies, strict=True)]

    def fund(self, label: str) -> Actor:
        """The labelled account, given gas money."""
        self.rpc("anvil_setBalance", actor(label).address, hex(1000 * 10**18))
        return actor(label)

    def head(self) -> Head:
        return Head.parse(self.rpc("eth_getBlockByNumber", "latest", False))

    def nonce(self, address: str, block: str = "latest") -> int:
        return int(self.rpc("eth_getTransactionCount", address, block), 16)

    def mine(self, blocks: int = 1) -> None:
        self.rpc("anvil_mine", hex(blocks), "0x0")

    def warp(self, seconds: int) -> None:
        """Move the clock on and mine a block."""
        self.rpc("evm_increaseTime", seconds)
        self.rpc("evm_mine")

    def call(self, to: str, data: bytes, sender: str | None = None) -> bytes:
        tx = {"from": sender or self.admin, "to": to, "data": "0x" + data.hex()}
        try:
            reply = self.rpc("eth_call", tx, "latest")
        except Reverted:
            # While anvil mines, a call can see the new block's state under the old block's clock.
            self._let_mining_end()
            reply = self.rpc("eth_call", tx, "latest")
        return bytes.fromhex(reply[2:])

    def send(self, to: str, data: bytes, sender: str | None = None) -> Receipt:
        """Send as any address and wait for the receipt. Raises Reverted."""
        return Receipt.parse(self._transact(to, data, sender))

    def deploy(self, name: str, *args: Any) -> "Contract":
        """Deploy `contracts/**/NAME.vy` as the admin."""
        entries: list[Any] = [entry for entry in artifact(name).abi if entry["type"] == "constructor"]
        types = get_abi_input_types(entries[0]) if entries else []
        code = artifact(name).bytecode + eth_abi.encode(types, args)
        return self.at(name, self._transact(None, code, None)["contractAddress"])

    def at(self, name: str, address: str) -> "Contract":
        return Contract(self, name, address.lower())

    def prepare(self) -> None:
        """Give a new node what a public chain has (Multicall3), and the admin gas money."""
        self.fund("admin")
        self.rpc("anvil_setCode", MULTICALL3, "0x" + artifact("Multicall").runtime.hex())

    def _let_mining_end(self) -> None:
        """A transaction leaves anvil's pool only once its block is the head."""
        deadline = time.monotonic() + 2
        while int(self.rpc("txpool_status")["pending"], 16) and time.monotonic() < deadline:
            time.sleep(0.005)

    def _transact(self, to: str | None, data: bytes, sender: str | None) -> dict[str, Any]:
        tx = {"from": sender or self.admin, "to": to, "data": "0x" + data.hex(), "gas": hex(TX_GAS)}
        tx_hash = self.rpc("eth_sendTransaction", tx)
        deadline = time.monotonic() + 60
        while (receipt := self.rpc("eth_getTransactionReceipt", tx_hash)) is None:
            if time.monotonic() > deadline:
                raise KeeperError("anvil did not mine a transaction within a minute")
            time.sleep(0.001)
        if receipt["status"] != "0x1":
            trace = self.rpc("debug_traceTransaction", tx_hash, {"tracer": "callTracer"})
            raise Reverted(bytes.fromhex((trace.get("output") or "0x")[2:]))
        return dict(receipt)


def _result(method: str, reply: Any) -> Any:
    if error := reply.get("error"):
        if "revert" in error["message"]:
            raise Reverted(bytes.fromhex((error.get("data") or "0x")[2:]))
        raise KeeperError(f"{method}: {error['message']}")
    return reply["result"]


@dataclass(frozen=True)
class Contract:
    chain: DevChain
    name: str
    address: str

    def encode(self, function: str, *args: Any) -> bytes:
        # Not `encode_abi`, which refuses lower-case addresses and a short bytes32, and is nine times slower.
        entry = _functions(self.name)[function, len(args)]
        return function_abi_to_4byte_selector(entry) + eth_abi.encode(get_abi_input_types(entry), args)

    def call(self, function: str, *args: Any, sender: str | None = None) -> Any:
        """The returned value, or a tuple if there are several."""
        reply = self.chain.call(self.address, self.encode(function, *args), sender)
        values = eth_abi.decode(get_abi_output_types(_functions(self.name)[function, len(args)]), reply)
        return values[0] if len(values) == 1 else values

    def send(self, function: str, *args: Any, sender: str | None = None) -> Receipt:
        return self.chain.send(self.address, self.encode(function, *args), sender)
