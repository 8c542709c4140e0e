"""The status page. It is built as a tree and only then written out, so no text can become markup."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from keeper.profit.trends import SPANS, Trend
from keeper.telemetry.cells import NOTHING, Cell, Section, Tone, printable
from keeper.telemetry.charts import Line, chart
from keeper.telemetry.view import View

_ONE_LINE = 36  # a table cell with more characters may wrap
_CHART_WIDTH = 360  # about a phone's, so that its labels keep their size there
_STYLE, _SCRIPT = (
    (files("keeper.telemetry") / "assets" / name).read_text(encoding="utf-8")
    for name in ("page.css", "page.js")
)


def _source(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"


# Only those two texts may run, and the script may only ask this server.
CONTENT_POLICY = (
    f"default-src 'none'; style-src {_source(_STYLE)}; script-src {_source(_SCRIPT)}; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def render(view: View, trends: Sequence[Trend], span: str) -> str:
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    _add(head, "title", f"{view.health.text} · {view.mode.text} · keeper")
    SubElement(head, "style").text = _STYLE
    lost = _add(body, "p", "The keeper is not answering. This is the last that it showed.", "lost")
    lost.set("role", "alert")
    _fill(SubElement(body, "main"), view, trends, span)
    SubElement(body, "script").text = _SCRIPT
    return "<!doctype html>\n" + tostring(html, encoding="unicode", method="html")


def _add(parent: Element, tag: str, text: str = "", style: str = "") -> Element:
    element = SubElement(parent, tag, {"class": style} if style else {})
    element.text = printable(text)
    return element


def _fill(main: Element, view: View, trends: Sequence[Trend], span: str) -> None:
    header = _add(main, "header")
    _add(header, "h1", "keeper")
    for state in (view.health, view.mode):
        _add(header, "span", state.text, f"badge {state.tone}")
        if state.note:
            _add(header, "small", state.note)
    facts = _add(main, "dl")
    for name, cell in view.facts.items():
        tile = _add(facts, "div")
        _add(tile, "dt", name)
        _cell(_add(tile, "dd"), cell)
    if view.trouble.rows:
        worst = Tone.BAD if view.health.tone is Tone.BAD else Tone.WARN
        _section(_add(main, "section", style=f"trouble-{worst}"), view.trouble)
    _charts(_add(main, "section"), trends, span)
    for section in view.sections:
        _section(_add(main, "section"), section)
    footer = _add(main, "footer", view.footer)
    for path in ("status", "metrics"):
        _add(footer, "a", f"/{path}").set("href", path)  # relative, so that it works behind a proxy


def _charts(parent: Element, trends: Sequence[Trend], shown: str) -> None:
    heading = _add(parent, "nav")
    _add(heading, "h2", "Over the last")
    for span in SPANS:
        _add(heading, "a", span, "chosen" * (span == shown)).set("href", f"?span={span}")
    charts = _add(parent, "div", style="charts")
    if not trends:
        _add(_add(charts, "div", style="card"), "p", "The first figures are on their way.")
    for title, times, named in trends:
        lines = [Line(printable(name), values, f"line{at}") for at, (name, values) in enumerate(named)]
        # The chart escapes its text, and is parsed here so that it joins the tree as elements.
        _add(charts, "div", style="card").append(
            fromstring(chart(printable(title), times, lines, _CHART_WIDTH))
        )


def _section(parent: Element, section: Section) -> None:
    _add(parent, "h2", section.title)
    card = _add(parent, "div", style="card")
    if not section.rows:
        _add(card, "p", section.when_empty)
        return
    table = _add(card, "table")
    headings = _add(_add(table, "thead"), "tr")
    for heading in section.headings:
        _add(headings, "th", heading)
    body = _add(table, "tbody")
    for cells in section.rows:
        row = _add(body, "tr")
        for heading, cell in zip(section.headings, cells, strict=True):
            is_prose = not cell.is_hex and max(len(cell.text), len(cell.note)) > _ONE_LINE
            style = "prose" if is_prose else "blank" if str(cell) in ("", NOTHING) else ""
            (place := _add(row, "td", style=style)).set(
                "data-name", heading
            )  # a phone has no room for a head
            _cell(place, cell)


def _cell(parent: Element, cell: Cell) -> None:
    _add(parent, "code" if cell.is_hex else "span", cell.text, "hash" if cell.is_hash else cell.tone)
    if cell.bar:
        _bar(parent, *cell.bar)
    if cell.note:
        _add(parent, "small", cell.note)


def _bar(parent: Element, value: float, mark: float) -> None:
    scale = 99 / (max(value, mark) or 1)
    bar = SubElement(parent, "svg", {"class": "bar", "aria-hidden": "true"})
    for style, left, width in (("track", 0, 100), ("value", 0, value * scale), ("mark", mark * scale, 1)):
        SubElement(bar, "rect", {"class": style, "x": f"{left:.1f}%", "width": f"{width:.1f}%"})
