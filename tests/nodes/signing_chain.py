"""The devnet's driver on a node that has none of anvil's powers: everything is a signed transaction."""

import time

from eth_account import Account
from eth_utils import to_checksum_address

from keeper.devnet.chain import TX_GAS, DevChain, actor

_TIP = 3 * 10**9
_LONGEST_WARP = 10


class SigningChain(DevChain):
    def __init__(self, url, can_warp):
        self._can_warp = can_warp
        self._keys = {actor("admin").address: actor("admin").key}
        super().__init__(url)
        self._id = int(self.rpc("eth_chainId"), 16)

    def rpc(self, method, *params):
        match method, params:
            case "anvil_autoImpersonateAccount", _:
                return None
            case "anvil_setBalance", (address, wanted):
                missing = int(wanted, 16) - int(self.rpc("eth_getBalance", address, "latest"), 16)
                return missing > 0 and self._transact(address, b"", None, missing)
            case "evm_setNextBlockTimestamp", (timestamp,) if not self._can_warp:
                return self.warp(timestamp - 1 - self.head().timestamp)
        return super().rpc(method, *params)

    def fund(self, label):
        self._keys[actor(label).address] = actor(label).key
        return super().fund(label)

    def prepare(self):
        """Multicall3 and the admin's coins are in the first block."""

    def mine(self, blocks=1):
        for _ in range(blocks):
            self._transact(self.admin, b"", None)

    def warp(self, seconds):
        """geth's clock cannot be set, but each block is at least a second later. So hours become seconds."""
        if self._can_warp:
            return super().warp(seconds)
        goal = self.head().timestamp + min(seconds, _LONGEST_WARP)
        while self.head().timestamp < goal:
            self.mine()
        return None

    def _let_mining_end(self):
        pass

    def _transact(self, to, data, sender, value=0):
        sender = sender or self.admin
        tx = {
            "chainId": self._id,
            "nonce": self.nonce(sender),
            "gas": TX_GAS if data else 21_000,
            "maxFeePerGas": 2 * self.head().base_fee + _TIP,
            "maxPriorityFeePerGas": _TIP,
            "to": to and to_checksum_address(to),
            "value": value,
            "data": data,
        }
        raw = Account.sign_transaction(tx, self._keys[sender]).raw_transaction
        tx_hash, deadline = self.rpc("eth_sendRawTransaction", raw.to_0x_hex()), time.monotonic() + 60
        while self.nonce(sender) == tx["nonce"] or not (receipt := self._receipt(tx_hash)):
            assert time.monotonic() < deadline, "the node did not mine a transaction within a minute"
            time.sleep(0.005)
        assert receipt["status"] == "0x1", f"a transaction to {to} reverted"
        return dict(receipt)

    def _receipt(self, tx_hash):
        # Not through `rpc`: geth answers with an error while it builds its index.
        return self._provider.make_request("eth_getTransactionReceipt", [tx_hash]).get("result")
