"""A JSON list of candles as lines of CSV, read piece by piece so that its size costs little memory."""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

from keeper.derion.backtest.pricefile.text import CHUNK, Unreadable

_START = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*")')
_BETWEEN = re.compile(r"\s*([,\]])?\s*")
_LARGEST_OBJECT = 64 * CHUNK  # an API's reply, which is read whole
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(text: TextIO) -> bool:
    start = text.read(1000)
    text.seek(0)
    return bool(_START.match(start))


def csv_lines(text: TextIO) -> Iterator[str]:
    """Rows are lists, or objects whose keys become the header."""
    names: list[str] = []
    for number, row in enumerate(_rows(text), 1):
        if isinstance(row, dict) and number == 1:
            yield _line(names := list(row))
        if not isinstance(row, dict if names else list):
            raise Unreadable("each entry of the JSON must be a row like the others", number + bool(names))
        yield _line([row.get(name) for name in names] if isinstance(row, dict) else row)


def _line(cells: list[Any]) -> str:
    texts = (" ".join(cell.replace('"', "").split()) if isinstance(cell, str) else "" for cell in cells)
    return ",".join(f'"{text}"' for text in texts) + "\n"


def _rows(text: TextIO) -> Iterator[Any]:
    try:
        start = text.read(CHUNK).lstrip()
        if start.startswith("{"):
            yield from _table_in(_DECODER.decode(start + text.read(_LARGEST_OBJECT)))
        else:
            yield from _entries(text, start[1:].lstrip())
    except (ValueError, RecursionError):
        raise Unreadable("this JSON is damaged or cut short, or is an object of over 64 MB") from None


def _entries(text: TextIO, buffer: str) -> Iterator[Any]:
    at, mark = (1, "]") if buffer.startswith("]") else (0, ",")
    while mark == ",":
        if len(buffer) - at < CHUNK // 2 and (more := text.read(CHUNK)):
            buffer, at = buffer[at:] + more, 0
        entry, at = _DECODER.raw_decode(buffer, at)
        between = _BETWEEN.match(buffer, at)
        if not between or not between[1]:
            raise ValueError
        mark, at = between[1], between.end()
        yield entry
    if (buffer[at:] + text.read(CHUNK)).strip():
        raise ValueError


def _table_in(reply: dict[str, Any]) -> list[Any]:
    tables = {key: value for key, value in reply.items() if isinstance(value, list) and value}
    if "prices" in tables:
        return tables["prices"]
    if len(tables) != 1 or any(word in key.lower() for key in tables for word in ("volume", "cap")):
        raise Unreadable("this JSON has no one list of prices; save just the list, or a CSV")
    return next(iter(tables.values()))
