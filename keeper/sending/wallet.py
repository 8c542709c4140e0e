"""The keeper's own account: its nonce and gas money, kept ready, and what its key may sign."""

from collections.abc import Callable

from keeper.actions import Action
from keeper.chain.client import Chain
from keeper.chain.endpoint import unwrap
from keeper.chain.fees import Fees
from keeper.sending.signers import Signer, SigningError
from keeper.sending.unsigned import Unsigned, keccak
from keeper.store.ledger import Ledger
from keeper.store.records import Attempt, Transaction


class Wallet:
    def __init__(self, address: str, chain: Chain, ledger: Ledger) -> None:
        self.address, self._chain, self._ledger = address, chain, ledger
        self.balance = 0
        self.mined_nonces = 0

    async def refresh(self) -> None:
        requests = [
            (method, (self.address, "latest")) for method in ("eth_getBalance", "eth_getTransactionCount")
        ]
        balance, count = await self._chain.rpc.batch(requests)
        self.balance, self.mined_nonces = int(unwrap(balance), 16), int(unwrap(count), 16)

    async def refresh_in_turn(self) -> None:
        """The same, as two requests that can go with different blocks."""
        ask = self._chain.rpc.request
        self.balance = int(await ask("eth_getBalance", self.address, "latest"), 16)
        self.mined_nonces = int(await ask("eth_getTransactionCount", self.address, "latest"), 16)

    @property
    def next_nonce(self) -> int:
        """Past both the journal and the chain, where someone else may have used the key."""
        return max(self.mined_nonces, self._ledger.next_nonce)

    def waiting(self) -> list[Transaction]:
        """Those pending whose nonces the chain has not used yet."""
        return [tx for tx in self._ledger.pending() if tx.nonce >= self.mined_nonces]

    @property
    def unpromised(self) -> int:
        signed = [tx.attempts[-1] for tx in self._ledger.pending()]
        return self.balance - sum(attempt.gas_limit * attempt.max_fee for attempt in signed)

    def can_pay(self, gas_limit: int, fees: Fees, l1_fee: int = 0) -> bool:
        """Whether the balance covers this and all that is pending, at their highest prices."""
        return self.unpromised >= gas_limit * fees.max_fee + l1_fee


class GuardedKey:
    """The only way to a signature. It signs what a market has declared, and empty cancellations."""

    def __init__(self, signer: Signer, chain: Chain, permits: Callable[[Action], bool]) -> None:
        self._signer, self._chain, self.permits = signer, chain, permits

    async def sign(self, action: Action | None, nonce: int, gas_limit: int, fees: Fees) -> Attempt:
        """Sign the action, or for None a transfer of nothing to ourselves."""
        if action and not self.permits(action):
            raise SigningError(
                f"function 0x{action.data[:4].hex()} of {action.to} is not one that we sign for"
            )
        to, data = (action.to, action.data) if action else (self._signer.address, b"")
        raw = await self._signer.sign(Unsigned(self._chain.id, nonce, fees, gas_limit, to, data))
        tx_hash, head = "0x" + keccak(raw).hex(), self._chain.head
        return Attempt(tx_hash, raw, gas_limit, fees.max_fee, fees.tip, action is None, head.number)
