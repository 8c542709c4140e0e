"""Run one strategy over one price path, and keep its books. Memory does not grow with the path."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from keeper.actions import Kind, Reason
from keeper.derion.backtest.paper_keeper import PaperKeeper, Sent
from keeper.derion.backtest.prices import PricePath
from keeper.derion.backtest.scenario import Scenario
from keeper.derion.model.curve import side_values
from keeper.derion.model.economics import YEAR, effective_leverage
from keeper.derion.model.pool import Funded, Version
from keeper.derion.strategy.planner import profit
from keeper.derion.strategy.volatility import WEEK

SAMPLES = 800
_CHUNK = 250  # rows between two reports of progress


class Sample(NamedTuple):
    """One point of the plots. Amounts are in whole reserve tokens, and results are ours since the start."""

    time: int
    price: float
    reserve: float
    target: float
    long: float
    short: float
    leverage: float  # the larger side's effective leverage
    profit: float  # the sum of the next four
    price_result: float
    funding: float
    fees: float  # that traders paid to open
    gas: float  # negative
    drawdown: float  # the deepest since the sample before
    hedged: float  # the profit, had a free hedge been reset at each row


@dataclass(frozen=True)
class Outcome:
    samples: list[Sample]  # evenly spread, with the first row and the last
    sent: Counter[Kind]
    reasons: Counter[Reason]  # the planner's last word at each row
    capital: float  # our opening stake, plus our greatest net deposits
    gift: float  # the part of the price result that adds handed to traders
    mean_leverage: float
    break_even: float | None  # the yearly interest that would have paid for gas and the hedged price result

    @property
    def last(self) -> Sample:
        return self.samples[-1]

    @property
    def drawdown(self) -> float:
        return max(sample.drawdown for sample in self.samples)


def replay(
    scenario: Scenario,
    path: PricePath,
    advance: Callable[[int], None] = lambda _: None,
    log: list[Sent] | None = None,
    rows: range | None = None,
    samples: int = SAMPLES,
) -> Outcome:
    """`advance` is told of rows done, and `log` gets each transaction. `rows` are by default all of them."""
    rows = rows or range(len(path))
    began, start = scenario.snapshot.time, scenario.snapshot.spot
    shift, first = began - int(path.times[rows[0]]), float(path.prices[rows[0]])
    root = 0.5 if scenario.terms.root_price else 1

    def spot(price: float) -> int:
        up, down = ((price / first) ** root).as_integer_ratio()
        return int(start * up // down) or 1

    week_before = range(int(path.times.searchsorted(began - shift - WEEK)), rows[0])
    history = ((time + shift, spot(price)) for time, price in _rows(path, week_before, lambda _: None))
    keeper = PaperKeeper(scenario, log, history if scenario.settings.max_volatility else ())
    trades = scenario.flow.schedule(keeper.funded, began, rows[0])
    trade, stride, last = next(trades, None), ceil(len(rows) / samples), len(rows) - 1
    books = _Books(scenario, keeper, first)
    for index, (time, price) in enumerate(_rows(path, rows, advance)):
        while trade and trade.time < time + shift:
            keeper.wait(trade.time)
            books.carry(trade.time)
            keeper.see_trade(trade)
            trade = next(trades)
        keeper.wait(time + shift)
        books.carry(time + shift, price)
        keeper.see(time + shift, spot(price))
        books.mark()
        if index % stride == 0 or index == last:
            books.sample(time)
    return books.close()


def _rows(path: PricePath, rows: range, advance: Callable[[int], None]) -> Iterator[tuple[int, float]]:
    for at in rows[::_CHUNK]:
        chunk = slice(at, min(at + _CHUNK, rows.stop))
        yield from zip(path.times[chunk].tolist(), path.prices[chunk].tolist(), strict=True)
        advance(chunk.stop - at)


def _larger_sides_leverage(leverage: float, funded: Funded) -> float:
    return effective_leverage(leverage, max(funded.long, funded.short), funded.reserve)


class _Books:
    def __init__(self, scenario: Scenario, keeper: PaperKeeper, price: float) -> None:
        self._keeper, self._terms, self._unit = keeper, scenario.terms, 10.0**scenario.decimals
        self._leverage = scenario.terms.leverage
        self._time, self._price = keeper.time, price
        self._samples: list[Sample] = []
        self._reasons: Counter[Reason] = Counter()
        self._profit = self._peak = self._drawdown = 0
        self._direction = self._interest_base = self._leverage_seconds = 0.0
        self._began = keeper.time

    def carry(self, time: int, price: float | None = None) -> None:
        """Account for holding the present position until the next row, or the next trade."""
        keeper, seconds, price = self._keeper, time - self._time, price or self._price
        funded, (reserve, a, b, _, _, supply) = keeper.funded, keeper.state
        self._leverage_seconds += _larger_sides_leverage(self._leverage, funded) * seconds
        # The price moves the stored curves. Premium that no swap has settled yet does not change them.
        long, short = side_values(funded.xk, a, b, reserve)
        ours = keeper.wallet.shares / supply
        # What a side would be worth if all of it moved at full leverage. v2 charges interest on just that.
        live_long, live_short = min(long, reserve - long), min(short, reserve - short)
        self._direction -= ours * self._leverage * (live_long - live_short) * (price / self._price - 1)
        charged = live_long + live_short if self._terms.version is Version.V2 else long + short
        self._interest_base += ours * charged * seconds
        self._time, self._price = time, price

    def mark(self) -> None:
        keeper = self._keeper
        self._reasons[keeper.reason] += 1
        self._profit = result = profit(keeper.funded, keeper.state.supply, keeper.wallet) - keeper.gas
        if result > self._peak:
            self._peak = result
        elif self._peak - result > self._drawdown:
            self._drawdown = self._peak - result

    def sample(self, time: int) -> None:
        keeper, unit = self._keeper, self._unit
        _, _, reserve, long, short, *_ = keeper.funded
        pool = (amount / unit for amount in (reserve, keeper.target, long, short))
        leverage = _larger_sides_leverage(self._leverage, keeper.funded)
        earned = keeper.funding, keeper.fees, -keeper.gas
        parts = self._profit - sum(earned), *earned
        hedged = self._profit - self._direction
        ours = (amount / unit for amount in (self._profit, *parts, self._drawdown, hedged))
        self._samples.append(Sample._make((time, self._price, *pool, leverage, *ours)))
        self._drawdown = 0

    def close(self) -> Outcome:
        keeper, unit, last, fee_rate = self._keeper, self._unit, self._samples[-1], self._terms.fee_rate
        earned_per_rate = self._interest_base / YEAR / unit * (1 - 1 / fee_rate if fee_rate else 1)
        cost = last.funding - last.hedged
        return Outcome(
            self._samples,
            keeper.sent,
            self._reasons,
            capital=(keeper.wallet.opening + keeper.most_deposited) / unit,
            gift=keeper.gift / unit,
            mean_leverage=self._leverage_seconds / (self._time - self._began),
            break_even=cost / earned_per_rate if earned_per_rate else None,
        )
