"""Line charts as inline SVG: no script, no font and no network."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from math import ceil, floor, log10
from typing import NamedTuple

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 220, 62, 26, 8, 24
_HOUR, _DAY = 3600, 86400
_TIME_STEPS = (1, 10, 60, 300, 900, _HOUR, 3 * _HOUR, 6 * _HOUR, *(n * _DAY for n in (1, 2, 4, 7, 14)))


class Line(NamedTuple):
    name: str
    values: Sequence[float]
    style: str  # CSS classes


def chart(
    title: str, times: Sequence[int], lines: Sequence[Line], width: int, include: Sequence[float] = ()
) -> str:
    """The vertical axis also spans `include`, so that several charts can share a scale."""
    ticks = value_ticks([value for line in lines for value in line.values] + list(include))
    right, bottom = width - _RIGHT, _HEIGHT - _BOTTOM

    def x(time: float) -> float:
        return _LEFT + (right - _LEFT) * (time - times[0]) / (times[-1] - times[0])

    def y(value: float) -> float:
        return bottom - (bottom - _TOP) * (value - ticks[0]) / (ticks[-1] - ticks[0])

    shapes = [
        f'<path class="{"grid" if tick else "zero"}" d="M{_LEFT} {y(tick):.1f}H{right}"/>'
        f'<text x="{_LEFT - 8}" y="{y(tick) + 4:.1f}" text-anchor="end">{_value_label(tick, ticks)}</text>'
        for tick in ticks
    ]
    shapes += [
        f'<path class="grid" d="M{x(time):.1f} {_TOP}V{bottom + 4}"/>'
        f'<text x="{x(time):.1f}" y="{bottom + 18}" text-anchor="middle">{text}</text>'
        for time, text in time_ticks(times[0], times[-1], most=(right - _LEFT) // 75)
    ]
    for line in lines:
        points = " ".join(f"{x(t):.1f},{y(v):.1f}" for t, v in zip(times, line.values, strict=True))
        shapes.append(f'<polyline class="{line.style}" points="{points}"/>')
    keys = "".join(
        f'<span><i class="{line.style}"></i>{escape(line.name)}</span>' for line in lines if line.name
    )
    return (
        f"<figure><figcaption><b>{escape(title)}</b>{keys}</figcaption>"
        f'<svg viewBox="0 0 {width} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(shapes)}</svg></figure>"
    )


def value_ticks(values: Sequence[float]) -> list[float]:
    """Round numbers, evenly spaced, that enclose the values."""
    low, high = min(values), max(values)
    if high - low <= abs(high) * 1e-6:
        margin = abs(high) / 10 or 1
        low, high = low - margin, high + margin
    power = 10.0 ** floor(log10((high - low) / 5))
    step = next(n * power for n in (1, 2, 5, 10) if (high - low) / (n * power) <= 6)
    return [n * step for n in range(floor(low / step), ceil(high / step) + 1)]


def time_ticks(start: int, end: int, most: int) -> Iterator[tuple[float, str]]:
    if step := next((step for step in _TIME_STEPS if (end - start) / step <= most), None):
        clock = "%H:%M" if step >= 60 else "%H:%M:%S"
        for time in range(-(-start // step) * step, end + 1, step):
            yield time, datetime.fromtimestamp(time, UTC).strftime(clock if time % _DAY else "%d %b")
        return
    months = next(n for n in (1, 2, 3, 6, 12, 24, 60, 120, 600) if (end - start) / (n * 30 * _DAY) <= most)
    for month in range(0, 12 * 140, months):
        moment = datetime(1970 + month // 12, month % 12 + 1, 1, tzinfo=UTC)
        if start <= moment.timestamp() <= end:
            yield moment.timestamp(), moment.strftime("%b %Y" if months < 12 else "%Y")


def _value_label(tick: float, ticks: Sequence[float]) -> str:
    largest = max(-ticks[0], ticks[-1])
    if not tick or not 1e-3 <= largest < 1e12:
        return f"{tick:.3g}"
    suffix, unit = next((u for u in (("B", 1e9), ("M", 1e6), ("k", 1e3)) if largest >= 10 * u[1]), ("", 1))
    return f"{tick / unit:,.{max(-floor(log10((ticks[1] - ticks[0]) / unit) + 1e-9), 0)}f}{suffix}"
