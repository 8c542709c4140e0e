"""Read a config file, and report everything wrong with it at once, without repeating any value."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from keeper.config.secrets import protect_all
from keeper.config.settings import KEY_SOURCES, LocalSettings, Settings
from keeper.errors import ConfigError
from keeper.protocols import PROTOCOLS

Place = tuple[str | int, ...]
Problem = tuple[Place, str]
S = TypeVar("S", bound=LocalSettings)


def read_text(path: Path, what: str) -> str:
    """A text file as editors save it: UTF-8 or UTF-16, with or without a mark, any line ending."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read {what}: {error.strerror}") from None
    text = re.sub(r"\r\n?", "\n", raw.decode(json.detect_encoding(raw), errors="replace"))
    # In a comment an unknown code page does no harm; in a value it would have to be guessed.
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in re.sub(r"#[^\"']*$|^\s*#.*", "", line):
            raise ConfigError(f"{what}, line {number}: this is not UTF-8 or UTF-16; save it as UTF-8")
    return text


def load_settings(path: Path, *, signing: bool = False, need_markets: bool = True) -> Settings:
    """Without `signing`, a config that states the address is read as if it had no key."""
    text = read_text(path, str(path))
    tables = _parse(text, path)
    signer = tables.get("signer")
    if not signing and isinstance(signer, dict) and "address" in signer:
        tables["signer"] = {k: v for k, v in signer.items() if k not in (*KEY_SOURCES, "password")}
    problems = list(_duplicate_markets(tables))
    if need_markets and not any(tables.get(plugin.name) for plugin in PROTOCOLS):
        headings = " or ".join(f"[[{plugin.name}]]" for plugin in PROTOCOLS)
        problems.append(((), f"there is no market; add a {headings} table"))
    return _validate(Settings, tables, path, text, problems)


def load_local_settings(path: Path, table: Literal["http", "store"]) -> LocalSettings:
    """One table alone, so that an emergency pause does not fail for want of the node's URL or the key."""
    text = read_text(path, str(path))
    tables = _parse(text, path)
    if misspelt := difflib.get_close_matches(table, tables.keys() - Settings.model_fields.keys(), n=1):
        raise ConfigError(f"{path}: [{misspelt[0]}] is unknown; did you mean [{table}]?")
    return _validate(LocalSettings, {table: tables.get(table, {})}, path, text, [])


def read_loosely(path: Path) -> dict[str, Any]:
    """The tables unchecked, with each variable that is set filled in."""
    return dict(_substitute(_parse(read_text(path, str(path)), path), (), []))


def names_a_market(path: Path) -> bool:
    tables = read_loosely(path)
    return any(tables.get(plugin.name) for plugin in PROTOCOLS)


def _validate(model: type[S], tables: dict[str, Any], path: Path, text: str, problems: list[Problem]) -> S:
    tables = _substitute(tables, (), problems)
    known = {place for place, _ in problems}
    try:
        settings = model.model_validate(tables, context={"folder": path.parent})
    except ValidationError as failure:
        problems += [(e["loc"], _explain(e)) for e in failure.errors() if e["loc"] not in known]
    if problems:
        lines = [f"  {_describe(place, text)}: {message}" for place, message in problems]
        count = "a problem" if len(lines) == 1 else f"{len(lines)} problems"
        raise ConfigError("\n".join([f"{path} has {count}:", *lines]))
    protect_all(settings)
    return settings


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        # Text pasted from a web page carries no-break spaces, and some Windows tools end a file with ^Z.
        return tomllib.loads(text.replace("\u00a0", " ").removesuffix("\x1a"))
    except tomllib.TOMLDecodeError as error:
        hint = "; use straight quotes, not curly ones" if re.search("[“”‘’]", text) else ""
        raise ConfigError(f"{path} is not valid TOML: {error}{hint}") from None


def from_environment(name: str) -> str | None:
    """The variable NAME, or the file that NAME_FILE names."""
    if given := os.environ.get(name, "").strip():
        return given
    file = os.environ.get(f"{name}_FILE")
    return read_text(Path(file), f"the file that {name}_FILE names").strip() if file else None


def _substitute(value: Any, place: Place, problems: list[Problem]) -> Any:
    """Fill in each `${NAME}`."""
    if isinstance(value, dict):
        return {key: _substitute(item, (*place, key), problems) for key, item in value.items()}
    if isinstance(value, list):
        return [_substitute(item, (*place, at), problems) for at, item in enumerate(value)]

    def look_up(found: re.Match[str]) -> str:
        name = found[1]
        try:
            if (given := from_environment(name)) is not None:
                return given
            problems.append((place, f"the environment variable {name} is not set"))
        except ConfigError as error:
            problems.append((place, str(error)))
        return found[0]

    return re.sub(r"\$\{\s*([A-Za-z_]\w*)\s*\}", look_up, value) if isinstance(value, str) else value


def _duplicate_markets(tables: dict[str, Any]) -> Iterator[Problem]:
    """Checked on the raw tables, so that these come together with any other errors."""
    first: dict[tuple[bool, str], Place] = {}
    for plugin in PROTOCOLS:
        markets = tables.get(plugin.name)
        for at, market in enumerate(markets if isinstance(markets, list) else []):
            for key in ("name", plugin.address_key):
                if isinstance(market, dict) and isinstance(value := market.get(key), str):
                    place = (plugin.name, at, key)
                    value = _substitute(value, place, []).strip().lower().removeprefix("0x")
                    same = first.setdefault((key == "name", value), place)
                    if same != place:
                        yield place, f"the same as {_dotted(same)}; each market may appear only once"


def _explain(error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        known = _keys_at(error["loc"][:-1])
        nearest = difflib.get_close_matches(str(error["loc"][-1]).lower(), known, n=1)
        return "unknown setting; " + (f"did you mean {nearest[0]}?" if nearest else f"try {', '.join(known)}")
    if error["type"] == "missing":
        return "this is required"
    if error["type"] == "tuple_type" and len(error["loc"]) == 1:
        return f"write the heading with double brackets: [[{error['loc'][0]}]]"
    if error["type"] == "model_type":
        return "expected a table of settings"
    return error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")


def _keys_at(place: Place) -> list[str]:
    model: Any = Settings
    for key in place:
        if isinstance(key, str):
            annotation = model.model_fields[key].annotation
            options = (annotation, *get_args(annotation))
            model = next(o for o in options if isinstance(o, type) and issubclass(o, BaseModel))
    return list(model.model_fields)


def _dotted(place: Place) -> str:
    # A very long key is more likely a secret pasted in the wrong place than a misspelling.
    parts = [f"[{key}]" if isinstance(key, int) else f".{key if len(key) < 32 else '…'}" for key in place]
    return "".join(parts).lstrip(".") or "the file"


def _describe(place: Place, text: str) -> str:
    """The dotted name with the line of the setting, or else of its table."""
    lines: dict[Place, int] = {}
    table: Place = ()
    counts: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            top, *inner = heading[2].split(".")
            if heading[1] == "[[" and not inner:
                counts[top] = counts.get(top, -1) + 1
            table = (top, counts[top], *inner) if top in counts else (top, *inner)
            lines.setdefault(table, number)
        elif key := re.match(r"\s*([\w-]+)\s*=", line):
            lines.setdefault((*table, key[1]), number)
    found = next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), None)
    return _dotted(place) + (f" (line {found})" if found else "")
