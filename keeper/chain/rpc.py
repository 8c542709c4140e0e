"""Several endpoints behind one interface: the best healthy one answers, and the rest stand in."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import aiohttp
import structlog
from pydantic import SecretStr

from keeper import __version__
from keeper.chain.endpoint import Endpoint, Request, unwrap
from keeper.chain.errors import BlockUnknown, EndpointDown, NodeError, RpcError
from keeper.chain.transport import SocketTransport, Transport, transport_for
from keeper.errors import ConfigError
from keeper.telemetry.metrics import Metrics

if TYPE_CHECKING:
    from keeper.config.settings import ChainSettings

log = structlog.get_logger()


class Rpc:
    def __init__(self, session: aiohttp.ClientSession, settings: "ChainSettings", metrics: Metrics) -> None:
        def endpoint(name: str, url: SecretStr, chain_id: int | None) -> Endpoint:
            made = Endpoint(name, transport_for(session, url, settings.request_timeout), chain_id, metrics)
            metrics.endpoint_up.labels(name).set_function(lambda: made.up)
            return made

        self.session = session
        # Named by their place in the config, since even a host name can hold an API key.
        self.endpoints = [endpoint(f"rpc[{at}]", url, settings.id) for at, url in enumerate(settings.rpc)]
        self.private = endpoint("private_rpc", settings.private_rpc, None) if settings.private_rpc else None
        self._height_to_reach = 0
        hosts = [urlsplit(url.get_secret_value()).hostname for url in settings.rpc]
        self._provider = dict(zip(self.endpoints, map(hosts.index, hosts), strict=True))  # as a mere number

    def ranked(self) -> list[Endpoint]:
        """Healthy endpoints in the config's order; then the others, as a last resort."""
        return sorted(self.endpoints, key=lambda each: (not each.up, each.resting, each.trailing))

    def healthy(self) -> list[Endpoint]:
        """All of them, if none is."""
        return [endpoint for endpoint in self.endpoints if endpoint.up] or self.endpoints

    async def request(self, method: str, *params: Any) -> Any:
        return unwrap((await self.batch([(method, params)]))[0])

    async def batch(self, requests: Sequence[Request], shortcuts: Collection[Transport] = ()) -> list[Any]:
        """Each request's result or RpcError, all from one endpoint that has the blocks asked for.

        One of `shortcuts` is asked first, if it leads to the same host as the best endpoint.
        """
        failures: list[str] = []
        behind: list[Endpoint] = []
        erring: list[tuple[Endpoint, RpcError, list[Any]]] = []
        for endpoint in self._ranked_with(shortcuts):
            if erring and not endpoint.up:
                break  # a second opinion is not worth waiting for a node that is down
            try:
                results = await endpoint.batch(requests)
            except EndpointDown as error:
                failures.append(f"chain.{endpoint.name}: {error}")
                continue
            if any(map(_lacks_block, requests, results)):
                behind.append(endpoint)
            elif odd := next((r for r in results if isinstance(r, RpcError) and r.unexplained), None):
                erring.append((endpoint, odd, results))
            else:
                # Only another's success shows that the request was fair, and so that the fault was theirs.
                for other in behind:
                    other.trailing = True
                for other, cause, _ in erring:
                    other.set_aside(EndpointDown("error", str(cause)))
                return results
        if erring:
            return erring[0][2]
        if behind:
            raise BlockUnknown("no endpoint has the block asked for")
        raise NodeError("no endpoint is usable; " + "; ".join(failures))

    def _ranked_with(self, shortcuts: Collection[Transport]) -> list[Endpoint]:
        ranked = self.ranked()
        for at, each in enumerate(ranked):
            is_twin = self._provider[each] == self._provider[ranked[0]]
            if each.transport in shortcuts and is_twin and each.is_dependable:
                return [ranked.pop(at), *ranked]
        return ranked

    async def check(self) -> None:
        """Ask every endpoint for its height. One that is a whole round behind the best is set aside."""

        async def probe(endpoint: Endpoint) -> int:
            with suppress(NodeError):
                height = await endpoint.height()
                lagging = height < self._height_to_reach
                if lagging and not endpoint.lagging:
                    log.warning("endpoint set aside", endpoint=endpoint.name, cause="it is behind the others")
                elif endpoint.lagging and not lagging:
                    log.info("endpoint recovered", endpoint=endpoint.name)
                endpoint.lagging, endpoint.trailing = lagging, False
                return height
            return 0

        heights = await asyncio.gather(*[probe(each) for each in self.endpoints if not each.resting])
        self._height_to_reach = max(heights, default=0)

    async def require_an_endpoint(self) -> None:
        """At start: fail with each endpoint's own cause, unless one is usable."""
        await self.check()
        if sum(endpoint.up for endpoint in self.endpoints) > 1:
            await self.check()  # lag shows only in a second round, and the first head must not be frozen
        if any(endpoint.fault is None for endpoint in self.endpoints):
            return
        causes = "; ".join(f"chain.{endpoint.name}: {endpoint.problem}" for endpoint in self.endpoints)
        if any(endpoint.fault and endpoint.fault.outcome == "wrong_chain" for endpoint in self.endpoints):
            raise ConfigError(f"wrong chain: {causes}")
        raise NodeError(f"cannot reach the node: {causes}")


def _lacks_block(request: Request, result: Any) -> bool:
    if isinstance(result, RpcError):
        return result.block_unknown
    return result is None and request[0].startswith("eth_getBlockBy")


@asynccontextmanager
async def open_rpc(settings: "ChainSettings", metrics: Metrics) -> AsyncIterator[Rpc]:
    # Long keep-alive, so that the first send after a quiet spell pays for no handshake.
    connector = aiohttp.TCPConnector(keepalive_timeout=120)
    headers = {"User-Agent": f"perp-keeper/{__version__}"}
    no_limit = aiohttp.ClientTimeout(total=None)  # each transport has a timer of its own
    async with aiohttp.ClientSession(connector=connector, headers=headers, timeout=no_limit) as session:
        rpc = Rpc(session, settings, metrics)
        try:
            yield rpc
        finally:
            for endpoint in (*rpc.endpoints, rpc.private):
                if endpoint and isinstance(endpoint.transport, SocketTransport):
                    endpoint.transport.drop()
                    await endpoint.transport.wait_closed()
