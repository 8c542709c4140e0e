"""A dry run's score: what a live keeper would have earned since this process started."""

from collections.abc import Mapping
from typing import Any

import structlog
from prometheus_client import CollectorRegistry

from keeper.actions import USD, Action, Gas
from keeper.market import Market, Update
from keeper.profit.mark import NOTHING_HELD
from keeper.profit.scorecard import Fill, Scorecard
from keeper.profit.statement import Standing, statement
from keeper.telemetry.activity import grouped
from keeper.telemetry.metrics import Families
from keeper.telemetry.profit_view import headline

log = structlog.get_logger()


class PaperRun:
    def __init__(self, markets: Mapping[str, Market], registry: CollectorRegistry) -> None:
        self._cards = {name: Scorecard(name) for name in markets}
        self._papers = {name: it.paper(self._cards[name]) for name, it in markets.items() if it.paper}
        gauge = Families(registry, ["market"]).gauge
        self._profit = gauge("paper_profit_usd", "What this dry run would have earned, after gas")
        self._actions = gauge("paper_actions", "What this dry run would have done", ["kind"])
        self._taken = gauge("paper_taken", "Its liquidations that someone then made on the chain")

    async def observe(self, market: str, update: Update) -> None:
        if paper := self._papers.get(market):
            await paper.observe(update)

    async def reported(self, action: Action, gas: Gas) -> None:
        if paper := self._papers.get(action.market):
            await paper.reported(action, gas)

    def standings(self) -> dict[str, Standing]:
        marks = {name: paper.mark() for name, paper in self._papers.items()}
        return {
            name: Standing.of(card.profit, card.gas, marks.get(name, NOTHING_HELD))
            for name, card in self._cards.items()
        }

    def report(self) -> dict[str, Any]:
        fills = [(name, fill) for name, card in self._cards.items() for fill in reversed(card.latest)]
        fills.sort(key=lambda pair: -pair[1].block)
        return self._score() | {"activity": grouped(_row(*pair) for pair in fills)}

    def refresh_gauges(self) -> None:
        for name, standing in self.standings().items():
            self._profit.labels(name).set(standing.usd)
            self._taken.labels(name).set(self._cards[name].taken)
            for kind, count in self._cards[name].counts.items():
                self._actions.labels(name, kind).set(count)

    def log_summary(self) -> None:
        score = self._score()
        summary = f"on paper it would have earned {headline(score)}; nothing was signed or sent"
        markets = {name: round(each["usd"], 2) for name, each in score.pop("markets").items()}
        log.info("paper summary", summary=summary, **score, markets=markets)

    def _score(self) -> dict[str, Any]:
        cards = self._cards.values()
        kinds = sorted({kind for card in cards for kind in card.counts})
        return statement(self.standings()) | {
            "actions": {kind.value: sum(card.counts[kind] for card in cards) for kind in kinds},
            "taken": sum(card.taken for card in cards),
            "contested_usd": sum(card.contested for card in cards) / USD,
        }


def _row(market: str, fill: Fill) -> dict[str, Any]:
    return {
        "time": fill.time,
        "block": fill.block,
        "market": market,
        "kind": fill.kind,
        "summary": fill.summary,
        "outcome": "paper",
        "account": fill.account,
        "profit_usd": fill.profit / USD,
        "gas_usd": fill.gas / USD,
        "taken": fill.taken and fill.taken._asdict(),
    }
