"""The gas limit and fees that a transaction is signed with. No I/O."""

from math import isqrt
from typing import NamedTuple, Self

from keeper.actions import Gas
from keeper.chain.fees import COMMON_FEE_CAP, Fees, GasMarket, bumped, tight_limit
from keeper.chain.profiles import Profile
from keeper.sending.broadcast import Verdict
from keeper.store.records import Attempt

_SPARE_GAS = 150_000


class Price(NamedTuple):
    limit: int
    fees: Fees

    @classmethod
    def of(cls, attempt: Attempt) -> Self:
        return cls(attempt.gas_limit, Fees(attempt.max_fee, attempt.tip))

    @property
    def most(self) -> int:
        """What a node holds against its cap and our balance, though far less is paid."""
        return self.limit * self.fees.max_fee


def price_for(gas: Gas, urgent: bool, market: GasMarket, profile: Profile) -> Price:
    roomy = Price(_roomy_limit(gas, profile), market.fees(gas, urgent))
    return fitted(roomy, gas.units, market.base_fee, market.fee_cap.value or COMMON_FEE_CAP)


def within_means(gas: Gas, funds: int, market: GasMarket, profile: Profile) -> Gas:
    """A bid may tie up half of the gas money: a node wants it all there, and more work will follow."""
    if gas.bid is None:
        return gas
    most = funds // 2 // _roomy_limit(gas, profile) - 2 * market.base_fee
    if gas.bid <= most:
        return gas
    return gas.with_bid(min(gas.bid, max(most, market.tip(gas.with_bid(None)))))


def _roomy_limit(gas: Gas, profile: Profile) -> int:
    """Room for the state to change between simulation and execution. Unused gas is not charged."""
    return min(gas.units * 3 // 2 + _SPARE_GAS, profile.max_gas)


def units_behind(limit: int) -> int:
    """The estimate for which `price_for` gives this limit."""
    return max((limit - _SPARE_GAS) * 2 // 3, 1)


def fitted(price: Price, units: int, base_fee: int, cap: int) -> Price:
    """Give up spare gas and spare fee alike until it is within `cap`. Unchanged if that cannot be done."""
    least_limit = min(tight_limit(units), price.limit)
    least_fee = max(min(base_fee + price.fees.tip, price.fees.max_fee), 1)
    if price.most <= cap or least_limit * least_fee > cap:
        return price
    fair_limit = min(max(isqrt(cap * least_limit // least_fee), 1), price.limit)
    max_fee = min(max(cap // fair_limit, least_fee), price.fees.max_fee)
    return Price(min(cap // max_fee, price.limit), Fees(max_fee, price.fees.tip))


def replacing(pooled: Fees, wanted: Price, units: int, market: GasMarket, profile: Profile) -> Price | None:
    """A price that outbids a pooled transaction, or None if the ceiling or the node's cap forbids it."""
    if (fees := bumped(pooled, wanted.fees, profile.max_fee)) is None:
        return None
    stated = market.fee_cap.value
    fits = (stated or COMMON_FEE_CAP) // fees.max_fee
    if fits >= min(tight_limit(units), wanted.limit):
        return Price(min(wanted.limit, fits), fees)
    return None if stated else Price(wanted.limit, fees)


def trimmed(refused: Price, wanted: Price, units: int, verdict: Verdict) -> Price | None:
    """A price that asks for less of what the node found too much, or None if there is none."""
    if verdict is Verdict.GAS_TOO_HIGH:
        limit = min(tight_limit(units), wanted.limit)
        return Price(limit, wanted.fees) if limit < refused.limit else None
    return wanted if wanted.most < refused.most else None


def serves(draft: Price, wanted: Price, gas: Gas, base_fee: int) -> bool:
    """Whether what was signed on a guess is near enough to what the simulation calls for."""
    return (
        draft.limit >= min(gas.units * 5 // 4, wanted.limit)
        and (gas.bid is None or draft.fees.tip >= wanted.fees.tip)  # a little under a bid loses the race
        and 10 * abs(draft.fees.tip - wanted.fees.tip) <= wanted.fees.tip
        and draft.fees.max_fee >= min(base_fee * 3 // 2 + draft.fees.tip, wanted.fees.max_fee)
    )
