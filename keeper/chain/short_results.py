"""A call that returns nothing, or no whole words, may be so by nature or cut off. Another node can tell."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from pydantic import SecretStr

from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import EndpointDown, NodeError
from keeper.chain.types import Request

_PATIENCE = 1.0  # a transaction may be waiting
_MOST_REMEMBERED = 4096


class ShortResults:
    """Each function is asked about once."""

    def __init__(self, endpoints: Sequence[Endpoint], urls: Sequence[SecretStr]) -> None:
        servers = [urlsplit(url.get_secret_value()).netloc for url in urls]
        self._server = dict(zip(endpoints, map(servers.index, servers), strict=True))  # as a mere number
        self._usual: set[tuple[str, str]] = set()

    async def check(self, source: Endpoint, requests: Sequence[Request], results: list[Any]) -> None:
        """Corrects `results`, and then sets their source aside."""
        doubted = {
            at: function
            for at, (method, params) in enumerate(requests)
            if method == "eth_call" and _is_short(results[at])
            if (function := (params[0].get("to", ""), params[0].get("data", "")[:10])) not in self._usual
        }
        others = (each for each, at in self._server.items() if at != self._server[source] and each.up)
        if not doubted or (other := next(others, None)) is None:
            return
        if len(self._usual) > _MOST_REMEMBERED:
            self._usual.clear()
        with suppress(NodeError, TimeoutError):
            answers = await asyncio.wait_for(other.batch([requests[at] for at in doubted]), _PATIENCE)
            for (at, function), answer in zip(doubted.items(), answers, strict=True):
                if _is_short(answer):
                    self._usual.add(function)
                elif isinstance(answer, str):
                    results[at] = answer
                    source.set_aside(EndpointDown("bad_reply", "its answer to eth_call is cut off"))


def _is_short(result: Any) -> bool:
    return isinstance(result, str) and (result == "0x" or len(result) % 64 != 2)
