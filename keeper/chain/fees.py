"""What gas costs now, in wei and in dollars. Kept ready, so that pricing an action needs no request."""

from dataclasses import dataclass
from decimal import Decimal

from contracts_abi.codec import BadReply, Function
from contracts_abi.common import DECIMALS, LATEST_ROUND_DATA
from keeper.actions import USD, Gas
from keeper.chain.client import Chain
from keeper.chain.types import ReadError
from keeper.config.types import to_base_units
from keeper.errors import ConfigError

_ARB_OWNER_PUBLIC = "0x" + "6b".rjust(40, "0")
_GET_COLLECT_TIPS = Function("getCollectTips()", "bool")
_URGENT_TIP_FACTOR = 2
_OLDEST_FEED_ANSWER = 2 * 86400  # twice the slowest common heartbeat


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


class GasMarket:
    def __init__(self, chain: Chain, native_usd: Decimal | str) -> None:
        self._chain, self._source = chain, native_usd
        self._tip = chain.profile.min_tip
        self._urgent_offer: int | None = None
        self.native_usd = 0 if isinstance(native_usd, str) else to_base_units(native_usd, 18)  # USD scale

    @property
    def base_fee(self) -> int:
        return self._chain.head.base_fee or 0

    def tip(self, gas: Gas, urgent: bool = False) -> int:
        return max(self._tip if gas.tip is None else gas.tip, self._chain.profile.min_tip) * (
            _URGENT_TIP_FACTOR if urgent else 1
        )

    def fees(self, gas: Gas, urgent: bool = False) -> Fees:
        """Fees that survive a doubling of the base fee, as far as the ceiling allows."""
        tip, ceiling = self.tip(gas, urgent), self._chain.profile.max_fee
        fees = Fees(min(2 * self.base_fee + tip, ceiling), min(tip, ceiling))
        if urgent:
            self._urgent_offer = fees.tip
        return fees

    def above_ceiling(self, gas: Gas) -> bool:
        return self.base_fee + self.tip(gas) > self._chain.profile.max_fee

    def cost_usd(self, gas: Gas, urgent: bool = False) -> int:
        return self.to_usd(gas.units * (self.base_fee + self.tip(gas, urgent)))

    def to_usd(self, wei: int) -> int:
        return -(-wei * self.native_usd // 10**18)

    async def open(self) -> None:
        try:
            await self.refresh()
        except (ReadError, BadReply) as error:
            raise ConfigError(f"chain.native_usd is not a working price feed: {error}") from None

    async def refresh(self) -> None:
        if self._chain.profile.has_pool or await self._sequencer_collects_tips():
            suggested = int(await self._chain.rpc.request("eth_maxPriorityFeePerGas"), 16)
            # On a quiet chain the node suggests our own last tip, and doubling that would outbid only us.
            self._tip = self._tip if suggested == self._urgent_offer else suggested
        else:
            self._tip = 0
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
