"""A batch, bite by bite and in the engine's own integers: what it earns, and the market that it leaves."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from keeper.actions import Reason
from keeper.denaria.model import margin, settlement
from keeper.denaria.model.curve import PoolTooThin
from keeper.denaria.model.state import PPM, Account, MarketState, signed

SECONDS_TO_LAND = 15


class Target(NamedTuple):
    address: str
    account: Account
    ratio: int
    allowance: int | None = None  # what the insurance fund may still lose, if we have begun on it


class Take(NamedTuple):
    target: Target  # as this bite finds it
    size: int
    done: settlement.Liquidation
    profit: int  # what it adds to its batch, before gas
    closes: bool = False  # our position is closed before the next bite
    is_planned: bool = False  # by a search for the account's sequence; else it is simply the largest

    @property
    def rest(self) -> Account:
        """What the bite leaves of the account."""
        return Account() if self.done.fraction == PPM else self.done.user


class Batch(NamedTuple):
    market: MarketState  # after the takes, before the last close
    tolerance: float = 0  # the slippage up to which the engine is taken to price a bite on its curve
    ends_runs: bool = True  # a small trade the other way keeps a close from being priced as a run's tail
    takes: tuple[Take, ...] = ()
    asset: int = 0  # our position before the last close
    stable: int = 0  # and our balance, with what earlier closes earned
    sides: tuple[int, int] = (0, 0)  # the asset taken from shorts and from longs since the previous close
    profit: int = 0  # after the last close, before gas
    trades: tuple[tuple[MarketState, MarketState], ...] = ()  # the market before and after each earlier close

    @property
    def sizes(self) -> tuple[tuple[str, int], ...]:
        return tuple((take.target.address, take.size) for take in self.takes)

    @property
    def after(self) -> MarketState:
        return settlement.after_close(self.market, self.asset)

    @property
    def largest_position(self) -> int:
        """In dollars, if rivals were to win all that offsets it."""
        largest, sides = 0, [0, 0]
        for take in self.takes:
            sides[take.done.asset > 0] += take.size
            largest, sides = max(largest, *sides), [0, 0] if take.closes else sides
        return self.market.value(largest)

    @property
    def dipping(self) -> set[str]:
        """The solvent accounts that some bite leaves open and under water. Later bites must finish them."""
        return {
            take.target.address
            for take in self.takes
            if take.is_planned
            and take.target.ratio
            and take.rest.asset
            and not margin.margin_ratio(self.market, take.rest)
        }

    def until_first_close(self) -> "Batch":
        if not self.trades:
            return self
        takes = self.takes[: 1 + next(at for at, take in enumerate(self.takes) if take.closes)]
        asset, profit = sum(take.done.asset for take in takes), sum(take.profit for take in takes)
        return Batch(self.trades[0][0], self.tolerance, self.ends_runs, takes, asset, profit=profit)

    def closed(self) -> Self:
        if not any(self.sides):
            return self
        after, last = self.after, self.takes[-1]._replace(closes=True)
        return self._replace(
            market=after,
            takes=(*self.takes[:-1], last),
            asset=0,
            stable=self.profit,
            sides=(0, 0),
            trades=(*self.trades, (self.market, after)),
        )

    def moved(self, account: Account, since: int = 0) -> Account:
        """An account after all but the first `since` of the earlier closes. Only an LP is moved by them."""
        for before, after in self.trades[since:] if account.liquidity else ():
            account = settlement.after_trade(account, before, after)
        return account

    def accounts(self) -> dict[str, Account]:
        """Each account that it bites, as the last close leaves it."""
        whole, closes, left = self.closed(), 0, {}
        for take in whole.takes:
            left[take.target.address] = whole.moved(take.rest, closes)
            closes += take.closes
        return left

    def plus(self, target: Target, size: int, is_planned: bool = False) -> Self | Reason:
        try:
            done = settlement.liquidate(self.market, target.account, size, self.tolerance)
            market, asset, stable = done.market, self.asset + done.asset, self.stable + done.stable
            in_run = market.remembers(buy=asset < 0)
            if in_run and market.paused and asset < 0:
                return Reason.MARKET_PAUSED
            # The smallest trade the other way ends the run, and is then closed with the rest.
            extra = signed(market.size(market.terms.min_trade), asset > 0) if in_run and asset else 0
            parts = (-extra, asset + extra) if self.ends_runs else (asset,)
            profit = stable + sum(settlement.closing_trade(market, part)[0] for part in parts)
        except PoolTooThin:
            return Reason.POOL_TOO_THIN
        except settlement.Refused:
            return Reason.UNPROFITABLE
        shorts, longs = self.sides
        return self._replace(
            market=market,
            takes=(*self.takes, Take(target, size, done, profit - self.profit, is_planned=is_planned)),
            asset=asset,
            stable=stable,
            sides=(shorts, longs + size) if done.asset > 0 else (shorts + size, longs),
            profit=profit,
        )


def lasting(market: MarketState, targets: Iterable[Target]) -> Iterator[Target]:
    """Each at the best ratio that funding may give it before our transaction lands, unless that saves it."""
    later = margin.funding_index(market._replace(time=market.time + SECONDS_TO_LAND))
    for target in targets:
        ratio = max(target.ratio, margin.margin_ratio(market, target.account, later))
        if ratio <= market.terms.mmr:
            yield target._replace(ratio=ratio)


def again(market: MarketState, target: Target, account: Account) -> Target | None:
    """The target with its account in a new state, if it can still be liquidated."""
    if not account.asset:
        return None
    changed = target._replace(account=account, ratio=margin.margin_ratio(market, account))
    return next(lasting(market, [changed]), None)
