"""Our wallet and shares in a pool that exists only on paper, where every transaction is mined at once."""

from collections.abc import Iterator

from keeper.actions import Kind
from keeper.derion.model.holdings import Holdings, Lot, unearned
from keeper.derion.model.swap import Swap
from keeper.derion.strategy.planner import Wallet


class PaperStake:
    def __init__(self, wallet: Wallet, holdings: Holdings, maturity: int) -> None:
        self.wallet, self.holdings, self._maturity, self._bought = wallet, holdings, maturity, 0

    def apply(self, swap: Swap, time: int) -> Kind:
        _, amount, shares, _ = swap
        recipient = self.holdings.recipient(self._maturity, time) if amount > 0 else None
        self._credit(recipient or self.holdings.own.address, shares, time + self._maturity)
        wallet = self.wallet
        self.wallet = wallet._replace(
            balance=wallet.balance - amount,
            deposited=wallet.deposited + amount,
            unearned=wallet.unearned + unearned(-amount, -shares, self._bought),
        )
        self._bought = max(self._bought + shares, 0)
        self._count_shares(time)
        return Kind.ADD_LIQUIDITY if amount > 0 else Kind.REMOVE_LIQUIDITY if amount else Kind.SETTLE_FUNDING

    def release(self, time: int) -> Iterator[Lot]:
        """Move each matured lot to the wallet."""
        while lot := self.holdings.ripe(time):
            self._credit(lot.address, -lot.shares, 0)
            self._credit(self.holdings.own.address, lot.shares, lot.matures_at)
            yield lot
        self._count_shares(time)

    def _credit(self, address: str, shares: int, matures_at: int) -> None:
        """As the share token does it: an address keeps its date until it is emptied."""
        own, *held = (
            Lot(address, left := lot.shares + shares, (lot.matures_at or matures_at) if left else 0)
            if lot.address == address
            else lot
            for lot in (self.holdings.own, *self.holdings.held)
        )
        self.holdings = Holdings(own, tuple(held))

    def _count_shares(self, time: int) -> None:
        holdings = self.holdings
        can_receive = holdings.recipient(self._maturity, time) is not None
        self.wallet = self.wallet._replace(
            shares=holdings.shares, matured=holdings.matured(time), can_receive=can_receive
        )
