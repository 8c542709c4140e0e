"""What gas costs now, in wei and in dollars. Kept ready, so that pricing an action needs no request."""

import time
from collections import deque
from dataclasses import dataclass
from decimal import Decimal

from contracts_abi.codec import BadReply, Function
from contracts_abi.common import DECIMALS, LATEST_ROUND_DATA
from keeper.actions import USD, Action, Gas
from keeper.chain.client import Chain
from keeper.chain.tips import suggested_tip
from keeper.chain.types import ReadError
from keeper.config.types import to_base_units
from keeper.errors import ConfigError

_ARB_OWNER_PUBLIC = "0x" + "6b".rjust(40, "0")
_GET_COLLECT_TIPS = Function("getCollectTips()", "bool")
_URGENT_TIP_FACTOR = 2
_OLDEST_FEED_ANSWER = 2 * 86400  # twice the slowest common heartbeat
COMMON_FEE_CAP = 10**18  # by default geth and its forks refuse a gas limit × fee cap over one coin
_WORTH_A_TRY = 2_000_000  # gas; a cap that no node has stated never forbids so small a transaction
_LESSON_LASTS = 600.0


@dataclass(frozen=True, slots=True)
class Fees:
    max_fee: int
    tip: int

    def covers(self, other: "Fees") -> bool:
        return self.max_fee >= other.max_fee and self.tip >= other.tip


def bumped(previous: Fees, market: Fees, ceiling: int) -> Fees | None:
    """Fees that replace `previous`, or None if they would pass the ceiling.

    Both fields end at least 10% and one wei above the previous ones, and no lower than the market's.
    """

    def raised(old: int) -> int:
        return max(-(-old * 11 // 10), old + 1)

    fees = Fees(max(raised(previous.max_fee), market.max_fee), max(raised(previous.tip), market.tip))
    return fees if fees.max_fee <= ceiling else None


def tight_limit(units: int) -> int:
    """The least gas limit that is signed for an estimate."""
    return units * 9 // 8


class Lesson:
    """A limit that a node has stated in a refusal. It lapses, since the node may be reconfigured."""

    def __init__(self) -> None:
        self._value, self._until = 0, 0.0

    def learn(self, value: int) -> None:
        self._value, self._until = value, time.monotonic() + _LESSON_LASTS

    @property
    def value(self) -> int | None:
        return self._value if time.monotonic() < self._until else None


class GasMarket:
    def __init__(self, chain: Chain, native_usd: Decimal | str) -> None:
        self._chain, self._source = chain, native_usd
        self._usual_tip = chain.profile.min_tip
        self._own_tips: deque[int] = deque(maxlen=64)
        self.native_usd = 0 if isinstance(native_usd, str) else to_base_units(native_usd, 18)  # USD scale
        self.tips_order = chain.profile.has_pool  # a higher tip comes earlier in a block
        self.crowded = False  # the tip that the node suggests passes the ceiling
        self.tip_source = "chain.min_tip_gwei"
        self.fee_cap, self.nodes_least_tip = Lesson(), Lesson()

    @property
    def base_fee(self) -> int:
        return self._chain.head.base_fee or 0

    @property
    def most_gas(self) -> int:
        """The largest estimate that one transaction may have now."""
        stated = self.fee_cap.value
        price = max(self.base_fee + self.tip(Gas(0), urgent=True), 1)
        fits = (stated or COMMON_FEE_CAP) // price * 8 // 9
        return min(fits if stated else max(fits, _WORTH_A_TRY), self._chain.profile.max_gas)

    def least_tip(self, gas: Gas) -> int:
        return max(gas.tip or 0, self._chain.profile.min_tip, self.nodes_least_tip.value or 0)

    def tip(self, gas: Gas, urgent: bool = False) -> int:
        """The bid or else the usual tip, as far as the limits allow, but never under the least."""
        least, wanted = self.least_tip(gas), gas.bid
        if wanted is None:
            usual = max(self._usual_tip, least) if gas.tip is None else least
            wanted = usual * (_URGENT_TIP_FACTOR if urgent else 1)
        return max(min(wanted, self._highest_price(gas) - self.base_fee), least)

    def tip_within(self, gas: Gas, usd: int) -> int:
        """The highest tip at which the transaction costs at most `usd`; 0 if there is none."""
        wei = usd * 10**18 // max(self.native_usd, 1) - (gas.l1_fee or 0)
        return max(wei // max(gas.units, 1) - self.base_fee, 0)

    def offer(self, action: Action, gas: Gas) -> Gas:
        """What a race can afford: its tip gives way to its worth, and routine work's does not."""
        if action.worth is None or not (action.urgent or gas.bid is not None):
            return gas
        most = self.tip_within(gas, action.worth)
        outbid = self.crowded and gas.bid is None
        return gas.with_bid(most) if outbid or self.tip(gas, action.urgent) > most else gas

    def fees(self, gas: Gas, urgent: bool = False) -> Fees:
        """Fees that survive a doubling of the base fee, as far as the ceiling allows."""
        tip, ceiling = self.tip(gas, urgent), self._chain.profile.max_fee
        fees = Fees(min(2 * self.base_fee + tip, ceiling), min(tip, ceiling))
        if urgent or gas.bid is not None:
            self.note_own(fees)
        return fees

    def note_own(self, fees: Fees) -> None:
        """On a quiet chain the node suggests our own last tips, and following those outbids only us."""
        if fees.tip not in self._own_tips:
            self._own_tips.append(fees.tip)

    def above_ceiling(self, gas: Gas) -> bool:
        """Even the least tip would pass the ceiling, or the node's cap on a transaction's fee."""
        return self.base_fee + self.least_tip(gas) > self._highest_price(gas)

    def cost_usd(self, gas: Gas, urgent: bool = False) -> int:
        return self.to_usd(gas.units * (self.base_fee + self.tip(gas, urgent)) + (gas.l1_fee or 0))

    def to_usd(self, wei: int) -> int:
        return -(-wei * self.native_usd // 10**18)

    def _highest_price(self, gas: Gas) -> int:
        ceiling, cap = self._chain.profile.max_fee, self.fee_cap.value
        return min(ceiling, cap // max(tight_limit(gas.units), 1)) if cap else ceiling

    async def open(self) -> None:
        await self._refresh_tip()
        try:
            await self._refresh_price()
        except (ReadError, BadReply) as error:
            raise ConfigError(f"chain.native_usd is not a working price feed: {error}") from None

    async def refresh(self) -> None:
        await self._refresh_tip()
        await self._refresh_price()

    async def _refresh_tip(self) -> None:
        self.tips_order = self._chain.profile.has_pool or await self._sequencer_collects_tips()
        if not self.tips_order:
            self._usual_tip, self.crowded = 0, False
        elif found := await suggested_tip(self._chain):
            suggested, self.tip_source = found
            if suggested in self._own_tips and suggested > self._usual_tip:
                self.crowded = False
                return
            # One block of tips that we cannot match must not become what everything of ours pays.
            self.crowded = self.base_fee + suggested > self._chain.profile.max_fee
            self._usual_tip = self._usual_tip if self.crowded else suggested

    async def _refresh_price(self) -> None:
        if isinstance(self._source, str):
            self.native_usd = await self._feed_price(self._source)

    async def _sequencer_collects_tips(self) -> bool:
        reply = await self._chain.call(_ARB_OWNER_PUBLIC, _GET_COLLECT_TIPS())
        return reply.ok and any(reply.data)

    async def _feed_price(self, feed: str) -> int:
        _, answer, _, updated_at, _ = await self._chain.view(feed, LATEST_ROUND_DATA)
        if answer <= 0 or self._chain.now() - updated_at > _OLDEST_FEED_ANSWER:
            raise ReadError("the native coin's feed is stale or not positive")
        return int(answer * USD // 10 ** (await self._chain.view(feed, DECIMALS))[0])
