"""What to offer as a tip, where tips order transactions: a share of the profit, learnt from races."""

from keeper.actions import Gas
from keeper.chain.fees import GasMarket

OPENING_SHARE = 0.02
_LEAD = 1.1  # over a rival's share, since its tip for each gas varies with what the account needs
_MINED_GAS = 115  # percent of the simulated; in a later second, a transaction also settles funding
_RETREAT = 0.8
_LEAST_PATIENCE, _MOST_PATIENCE = 2, 16  # wins


class Share:
    """Outbids whoever has beaten us. A rival that loses leaves no trace, so only a lower bid can tell whether
    it is still there. Each time that it is, we wait twice as long before we try again.
    """

    def __init__(self, most: float) -> None:
        self.most = most
        self.value = self._opening = min(OPENING_SHARE, most)
        self._wins, self._patience = 0, _LEAST_PATIENCE

    @property
    def is_contested(self) -> bool:
        return self.value > self._opening

    def won(self) -> None:
        self._wins += 1
        if self._wins >= self._patience:
            self.value = max(self._opening, self.value * _RETREAT)
        if self._wins >= 2 * _MOST_PATIENCE:
            self._patience = _LEAST_PATIENCE

    def outbid(self, needed: float) -> None:
        """A tip of this share of our profit would have tied with the winner's."""
        if needed >= self.most:  # to follow it would only make our losses dearer
            return
        self.value = min(max(self.value, needed * _LEAD), self.most)
        self._wins, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)


class Bidder:
    def __init__(self, fees: GasMarket, has_pool: bool, max_bid: float) -> None:
        self._fees, self._has_pool, self.share = fees, has_pool, Share(max_bid)

    def cheapest(self, gas: Gas) -> Gas:
        """At the least tip that we would send with. In a pool, one under the usual would block our nonce."""
        return gas if self._has_pool and not self._fees.crowded else gas.with_bid(0)

    def least_cost(self, gas: Gas) -> int:
        return self._fees.cost_usd(self.cheapest(gas), urgent=True)

    def offer(self, gas: Gas, profit: int, worth: int, signed: int | None = None) -> Gas:
        """With a tip at which it costs at most `worth`. One that is `signed` already stays if it will do."""
        fees = self._fees
        if not fees.tips_order or not fees.native_usd:
            return gas
        least = fees.tip(self.cheapest(gas), urgent=True)
        everything = profit * 10**18 // (fees.native_usd * gas.units)
        affordable = fees.tip_within(gas.with_units(gas.units * _MINED_GAS // 100), worth)
        most = max(least, min(int(everything * self.share.most), affordable))
        wanted = most if fees.crowded else max(int(everything * self.share.value), fees.tip(gas, urgent=True))
        wanted = min(max(wanted, least), most)
        is_close = self.share.is_contested or fees.crowded
        low, high = (wanted, wanted * _LEAD) if is_close else (wanted / 2, wanted * 2)
        if signed is not None and max(low, least) <= signed <= min(high, most):
            return gas.with_bid(signed)
        return gas.with_bid(fees.tip(gas.with_bid(wanted)))  # which keeps it under the ceiling
