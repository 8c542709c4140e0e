"""A dry run's liquidations, each counted once, and who then took it on the chain.

An account that nobody liquidates is offered again at every pass. So what we took on paper is subtracted from
it, and only what is left can be taken again: by our own maths, since the chain cannot simulate that.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from contracts_abi import denaria as abi
from keeper.actions import Action, Gas, Kind
from keeper.chain.types import Head, Log
from keeper.config.types import to_base_units
from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, Account, MarketState, dollars, signed
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.strategy.batch import Target
from keeper.denaria.strategy.forecast import forecast
from keeper.denaria.strategy.planner import Limits
from keeper.denaria.trading.trader import MarketTrader
from keeper.market import Context, Update
from keeper.profit.gas_used import gas_used
from keeper.profit.mark import NOTHING_HELD, Mark
from keeper.profit.scorecard import Fill, Scorecard, Taken

_DUST = 50  # one part in this many of a position: an LP's moves by that much with other people's trades


@dataclass(slots=True)
class _Claim:
    """What we have taken of one account on paper, and the chain has not."""

    real_asset: int  # its position on the chain when last seen
    size: int = 0
    paid: int = 0  # to the account; negative for a short
    tried_at: int = 0  # the last price at which the rest was planned
    untaken: list[Fill] = field(default_factory=list)

    def take(self, market: MarketState, ratio: int, size: int) -> None:
        value, discount = market.value(size), margin.discount(market.terms, min(ratio, market.terms.mmr))
        self.size += size
        self.paid += signed(value, self.real_asset > 0) - value * discount // PPM

    def rest(self, market: MarketState, who: str, real: Account) -> Target | None:
        """What is left of it, if that can be liquidated. Once for each price."""
        is_tried, self.tried_at = self.tried_at == market.price, market.price
        if is_tried or (left := abs(real.asset) - self.size) * _DUST <= abs(real.asset):
            return None
        account = real._replace(asset=signed(left, real.asset > 0), stable=real.stable + self.paid)
        ratio = margin.margin_ratio(market, account)
        return Target(who, account, ratio) if ratio <= market.terms.mmr else None

    def follow(self, asset: int) -> bool:
        """What the chain has now taken is no longer ours alone. False once nothing is."""
        size = self.size - max(0, abs(self.real_asset) - abs(asset))
        if asset * self.real_asset <= 0 or size * _DUST <= abs(self.real_asset):
            return False
        self.real_asset, self.size, self.paid = asset, size, self.paid * size // self.size
        return True


class PaperMarket:
    def __init__(self, ctx: Context, follower: MarketFollower, trader: MarketTrader, card: Scorecard) -> None:
        self._ctx, self._follower, self._trader, self._card = ctx, follower, trader, card
        self._settings = trader.limiter.settings
        self._claims: dict[str, _Claim] = {}
        self._chores: dict[str, set[str]] = {}  # by account: the summaries of those that are counted
        self._funded_at = 0
        self._closed_at = 0  # the price of the last close that was charged

    def mark(self) -> Mark:
        return NOTHING_HELD  # each liquidation's profit is after its close

    async def reported(self, action: Action, gas: Gas) -> None:
        cost, now = self._ctx.gas.cost_usd(gas, action.urgent), self._ctx.chain.now()
        if action.kind is Kind.LIQUIDATE:
            await self._liquidate(action, gas)
        elif action.kind is Kind.SETTLE_FUNDING and now - self._funded_at >= self._settings.funding_interval:
            self._fill(action.kind, action.summary, 0, cost)
        elif action.kind in (Kind.AUTO_CLOSE, Kind.REFRESH_LP) and action.account:
            counted = self._chores.setdefault(action.account, set())
            if action.summary not in counted:
                counted.add(action.summary)
                self._fill(action.kind, action.summary, self._reward(action), cost, action.account)

    async def observe(self, update: Update) -> None:
        named = [(f"0x{log.topics[1][-20:].hex()}", log) for log in update.logs if len(log.topics) > 1]
        liquidations = [
            (claim.untaken.pop(0), log)
            for who, log in named
            if log.topics[0] == abi.LIQUIDATED_USER.topic
            and (claim := self._claims.get(who))
            and claim.untaken
        ]
        for who, _ in named:
            self._chores.pop(who, None)
            if claim := self._claims.get(who):
                real = self._follower.accounts.book.get(who)
                if not claim.follow(real.asset if real else 0):
                    del self._claims[who]
        for fill, log in liquidations:
            await self._note_taken(fill, log, update.head)

    async def _liquidate(self, action: Action, gas: Gas) -> None:
        snapshot, book = self._follower.snapshot, self._follower.accounts.book
        assert snapshot
        market, sizes = self._trader.prices.last_known(snapshot), action.details["sizes"]
        accounts = {who: real for who in sizes if (real := book.get(who)) and real.asset}
        gains: defaultdict[str, Counter[str]] = defaultdict(Counter)
        limits, cost = self._trader.limiter.at(snapshot), 0
        if new := [who for who in accounts if who not in self._claims]:
            used = await gas_used(self._ctx, action, gas, self._trader.prices.ahead(market.time))
            cost = self._ctx.gas.cost_usd(used, action.urgent) + self._close_gas(action, market, limits)
        for who in new:
            claim = self._claims[who] = _Claim(accounts[who].asset)
            claim.take(market, margin.margin_ratio(market, accounts[who]), size := int(sizes[who]))
            gains[who].update(size=size, profit=int(action.details["profits"][who]), gas=cost // len(sizes))
        claimed = {who: real for who, real in accounts.items() if who in self._claims}
        rests = [rest for who, real in claimed.items() if (rest := self._claims[who].rest(market, who, real))]
        if rests:
            self._take_again(market, rests, limits, gains)
        for who, gain in gains.items():
            side = "long" if accounts[who].asset > 0 else "short"
            summary = f"liquidate {dollars(market.value(gain['size']))} of {side} {who}"
            fill = self._fill(Kind.LIQUIDATE, summary, gain["profit"], gain["gas"], who)
            self._claims[who].untaken.append(fill)

    def _take_again(
        self, market: MarketState, rests: list[Target], limits: Limits, gains: Mapping[str, Counter[str]]
    ) -> None:
        more = forecast(market, rests, limits)
        gas = sum(take.profit for take in more.takes) - more.profit
        if more.takes and self._shares_a_close(market):
            gas -= limits.unwind_gas
        for take in more.takes:
            self._claims[who := take.target.address].take(market, take.target.ratio, take.size)
            gains[who].update(size=take.size, profit=take.profit, gas=gas // len(more.takes))

    def _close_gas(self, action: Action, market: MarketState, limits: Limits) -> int:
        """What to add to an action's own gas: an executor's has the close, a plain account's not."""
        has_close = self._trader.route.is_atomic
        is_shared = self._shares_a_close(market)
        return limits.unwind_gas * (1 - has_close - is_shared) if action.data else 0

    def _shares_a_close(self, market: MarketState) -> bool:
        """A dry run is offered one price's accounts in turns, where a live keeper takes them in one batch."""
        is_shared, self._closed_at = self._closed_at == market.price, market.price
        return is_shared

    def _reward(self, action: Action) -> int:
        """An order is worth its reward, and the loss that a negative `min_profit` lets us take."""
        subsidy = max(0, -to_base_units(self._settings.min_profit, 18))
        return (action.worth or 0) - subsidy if action.kind is Kind.AUTO_CLOSE else 0

    def _fill(self, kind: Kind, summary: str, profit: int, cost: int, who: str | None = None) -> Fill:
        chain = self._ctx.chain
        self._funded_at = chain.now()  # each of them settles funding
        self._card.add(fill := Fill(kind, summary, chain.head.number, chain.now(), profit, cost, who))
        return fill

    async def _note_taken(self, fill: Fill, log: Log, head: Head) -> None:
        block = head if log.block_number == head.number else await self._ctx.chain.header(log.block_number)
        _, liquidator, *_ = abi.LIQUIDATED_USER.decode(log.topics, log.data)
        later = max(0, block.number - fill.block), max(0, block.timestamp - fill.time)
        self._card.note_taken(fill, Taken(liquidator, block.number, *later))
