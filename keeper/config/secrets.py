"""A last line of defence: whatever is printed or logged is first scrubbed of known secrets."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, SecretStr

from keeper.protocols import PROTOCOLS

MASK = "***"
_SHORTEST = 8  # masking shorter text would garble ordinary words and numbers
# Parts of URLs that are no secret, and that our own output uses too. Anything else might be a key.
_EVERYDAY = re.compile(
    r"localhost|127\.0\.0\.1|(?:[-_]?(?:arbitrum|arb|one|polygon|matic|bsc|linea|ethereum|eth|mainnet"
    r"|testnet|sepolia|rpc|postgres(?:ql)?|database|db|perp|keeper|liquidat(?:or|ion)s?|"
    rf"{'|'.join(plugin.name for plugin in PROTOCOLS)}))+",
    re.IGNORECASE,
)
_known: set[str] = set()
_pattern: re.Pattern[str] | None = None


def protect(secret: str) -> None:
    """Remember a secret, with the parts of it that a server or library might repeat alone."""
    global _pattern
    parts = {secret, secret.removeprefix("0x")}
    if "://" in secret:
        url = urlsplit(secret)
        words = re.split(r"[/&=,]", f"{url.path}/{url.query}")
        if url.scheme.startswith("sqlite"):
            return  # a file's path, which messages must be able to name
        names = {url.hostname or "", url.username or "", *words}
        parts |= {name for name in names if not _EVERYDAY.fullmatch(name)}
        parts |= {url.password or "", unquote(url.password or "")}
    _known.update(part for part in parts if len(part) >= _SHORTEST)
    if _known:
        longest_first = sorted(_known, key=len, reverse=True)
        _pattern = re.compile("|".join(map(re.escape, longest_first)), re.IGNORECASE)


def protect_all(value: object) -> None:
    """Remember every secret inside a settings object."""
    if isinstance(value, SecretStr):
        protect(value.get_secret_value())
    elif isinstance(value, BaseModel):
        protect_all([field for _, field in value])
    elif isinstance(value, list | tuple):
        for item in value:
            protect_all(item)


def scrub(text: str) -> str:
    return _pattern.sub(MASK, text) if _pattern else text


def scrub_json(value: Any) -> Any:
    """Only the texts in a document, so that a secret which looks like a key or a number cannot break it."""
    if isinstance(value, Mapping):
        return {key: scrub_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [scrub_json(item) for item in value]
    return scrub(value) if isinstance(value, str) else value
