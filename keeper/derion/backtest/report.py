"""A study as one self-contained HTML page."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from itertools import zip_longest

from keeper.derion.backtest import tables
from keeper.derion.backtest.charts import Line, chart
from keeper.derion.backtest.replay import Outcome
from keeper.derion.backtest.study import FIXED, Study, Trial

_WIDTH = 1000
_PARTS = {"price_result": "price", "funding": "funding", "gas": "gas", "profit": "profit"}
_RESULT_NOTE = (
    "Profit is price + funding + gas. Hedged is the profit had our exposure to the price's direction been "
    "cancelled at each row, for free, which takes most of this path's luck out."
)
_EFFORT_NOTE = (
    "Capital is the opening stake plus the greatest net deposits. Return is the profit over that, and is "
    "not yearly. Leverage is the larger side's, on average."
)
_RATE_NOTE = (
    "The LP is paid for its risk if the pool's interest is above break-even. Traders pay less than on an "
    "exchange if it is below the exchange's funding. A measured rate is the interest that would have brought "
    "that run's hedged profit to zero. The theory is for one side that keeps its full leverage; a run whose "
    "sides lose leverage costs the LP less. Break-even rates allow for the protocol's fee."
)
_MODEL_NOTE = (
    "Made by replaying the prices through the keeper's own planner and pool maths. Traders neither open nor "
    "close, no other LP acts, TWAP equals spot, and every transaction is mined at once. Times are UTC. "
    "The plots show evenly spaced rows; the tables count every row."
)


def render(study: Study) -> str:
    summary = study.summary()
    title = escape(f"Backtest of {study.scenario.name}")
    best = tables.best_run(summary)
    styles = [run["strategy"] + " best" * (run is best) for run in summary["runs"]]
    settings = ", ".join(
        f"{key} = {value}" for key, value in summary["settings"].items() if value is not None
    )
    body = [
        f"<h1>{title}</h1>",
        _paragraph(tables.verdict(summary), "verdict"),
        *(_paragraph(line, "note") for line in tables.setting(summary)),
        *(_paragraph(line, "note warning") for line in tables.warnings(summary)),
        '<div class="tables">',
        _table(tables.results(summary), _RESULT_NOTE, styles),
        _table(tables.effort(summary), _EFFORT_NOTE, styles),
        "</div>",
        _rates(summary),
        *_Plots(study).sections(),
        "<h2>Assumptions</h2>",
        _paragraph(_MODEL_NOTE, "note"),
        _paragraph(f"Settings, in seconds, fractions and tokens: {settings}.", "note"),
    ]
    style = (files("keeper.derion.backtest") / "report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{style}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _paragraph(text: str, style: str) -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _table(table: tables.Table, note: str, styles: Sequence[str], bars: Sequence[str] = ()) -> str:
    """`styles` are each row's CSS classes, and `bars` a last cell for each."""

    def cells(texts: Sequence[str], tag: str) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    rows = "".join(
        f'<tr class="{style}">{cells(row, "td")}{bar}</tr>'
        for row, style, bar in zip_longest(table.rows, styles, bars, fillvalue="")
    )
    grid = f'<div class="wide"><table><tr>{cells(table.headings, "th")}</tr>{rows}</table></div>'
    return f"<section><h2>{escape(table.title)}</h2>{grid}{_paragraph(note, 'note')}</section>"


def _rates(summary: tables.Summary) -> str:
    """Each rate is also a bar, crossed by a line at the pool's interest."""
    rates = tables.rates_compared(summary)
    low, high = min(0, *(rate.yearly for rate in rates)), max(rate.yearly for rate in rates)

    def share(rate: float) -> str:
        return f"{rate / (high - low or 1):.1%}"

    line = f'<u style="left:{share(summary["rates"]["interest"] - low)}"></u>'
    places = [f"left:{share(min(rate, 0) - low)};width:{share(abs(rate))}" for _, rate, _ in rates]
    bars = [f'<td class="bar"><i style="{place}"></i>{line}</td>' for place in places]
    return _table(tables.rates(summary), _RATE_NOTE, [rate.kind for rate in rates], bars)


def _series(outcome: Outcome, field: str) -> list[float]:
    return [getattr(sample, field) for sample in outcome.samples]


class _Plots:
    def __init__(self, study: Study) -> None:
        self._runs, self._symbol = study.featured(), study.scenario.symbol
        self._any = next(iter(self._runs.values()))
        self._times = [sample.time for sample in self._any.samples]

    def sections(self) -> Iterator[str]:
        yield "<h2>The pool</h2>"
        yield self._wide("Price", [Line("", _series(self._any, "price"), "")])
        yield self._wide(f"Reserve R, in {self._symbol}", self._compared("reserve"))
        moving = {trial: run for trial, run in self._runs.items() if trial.strategy != FIXED}
        yield self._side_by_side("R and its target", moving, {"target": "target", "reserve": "R"})
        yield self._side_by_side("Traders' sides", self._runs, {"long": "long", "short": "short"})
        yield self._wide("Effective leverage of the larger side", self._compared("leverage"))
        yield "<h2>Our position</h2>"
        yield self._wide(f"Profit, in {self._symbol}", self._compared("profit"))
        yield self._wide(f"Hedged profit, in {self._symbol}", self._compared("hedged"))
        yield self._side_by_side("Parts of the profit", self._runs, _PARTS)
        falls = [line._replace(values=[-v for v in line.values]) for line in self._compared("drawdown")]
        yield self._wide(f"Drawdown from the best profit so far, in {self._symbol}", falls)

    def _compared(self, field: str) -> list[Line]:
        return [Line(tables.label(*t), _series(run, field), t.strategy) for t, run in self._runs.items()]

    def _wide(self, title: str, lines: list[Line]) -> str:
        return f'<div class="wide">{chart(title, self._times, lines, _WIDTH)}</div>'

    def _side_by_side(self, title: str, runs: dict[Trial, Outcome], fields: dict[str, str]) -> str:
        """One chart for each run, all to one scale."""
        values = [value for run in runs.values() for field in fields for value in _series(run, field)]
        charts = []
        for trial, run in runs.items():
            lines = [
                Line(name, _series(run, field), trial.strategy if field == "reserve" else field)
                for field, name in fields.items()
            ]
            heading = f"{title}: {tables.label(*trial)}"
            charts.append(chart(heading, self._times, lines, _WIDTH // len(runs), (min(values), max(values))))
        return f'<div class="row">{"".join(charts)}</div>'
