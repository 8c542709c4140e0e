"""Several endpoints behind one interface: the best healthy one answers, and the rest stand in."""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import aiohttp
import structlog
from pydantic import SecretStr

from keeper import __version__
from keeper.chain.endpoint import Endpoint, Request, unwrap
from keeper.chain.errors import BlockUnknown, EndpointDown, NodeError, NoEndpoint, RpcError, TooLarge
from keeper.chain.refusals import Refused, is_own_fault, size_of
from keeper.chain.short_results import ShortResults
from keeper.chain.streak import Streak
from keeper.chain.transport import SocketTransport, Transport, transport_for
from keeper.errors import ConfigError
from keeper.telemetry.metrics import Metrics

if TYPE_CHECKING:
    from keeper.config.settings import ChainSettings

log = structlog.get_logger()

_elsewhere = ContextVar("elsewhere", default=False)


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
        sequencer = settings.sequencer_rpc  # it takes sends and nothing else
        self.sequencer = endpoint("sequencer_rpc", sequencer, None) if sequencer else None
        self._height_to_reach = 0
        self.out_of_gas = Streak("simulations keep running out of gas")
        hosts = [urlsplit(url.get_secret_value()).hostname for url in settings.rpc]
        self._provider = dict(zip(self.endpoints, map(hosts.index, hosts), strict=True))  # as a mere number
        self._short_results = ShortResults(self.endpoints, settings.rpc)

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
        faults: dict[str, EndpointDown] = {}
        behind: list[Endpoint] = []
        refused: list[Refused] = []
        for endpoint in self._ranked_for(requests, shortcuts):
            if refused and not endpoint.up:
                break  # a second opinion is not worth waiting for a node that is down
            try:
                results = await endpoint.batch(requests)
            except EndpointDown as fault:
                faults[endpoint.name] = fault
                continue
            except TooLarge as error:
                refused.append(Refused(endpoint, [(max(requests, key=size_of), error)], None))
                continue
            if any(map(_lacks_block, requests, results)):
                behind.append(endpoint)
            elif errors := [pair for pair in zip(requests, results, strict=True) if is_own_fault(pair[1])]:
                refused.append(Refused(endpoint, errors, results))
            else:
                _blame(behind, refused)
                for slow in (each for each in self.endpoints if _timed_out(faults.get(each.name))):
                    slow.refusals.note(max(requests, key=size_of), faults[slow.name])
                await self._short_results.check(endpoint, requests, results)
                return self._noted(requests, results)
        if refused:
            return self._noted(requests, min(refused, key=Refused.rank).outcome())
        if behind:
            raise BlockUnknown("no endpoint has the block asked for")
        raise NoEndpoint(faults)

    @contextmanager
    def elsewhere(self) -> Iterator[None]:
        """Requests made inside go to another provider than usual, or else another URL, if one is healthy."""
        token = _elsewhere.set(True)
        try:
            yield
        finally:
            _elsewhere.reset(token)

    def _ranked_for(self, requests: Sequence[Request], shortcuts: Collection[Transport]) -> list[Endpoint]:
        def able_first(endpoints: list[Endpoint]) -> list[Endpoint]:
            return sorted(endpoints, key=lambda each: (not each.up, each.refusals.cover(requests)))

        ranked = able_first(self.ranked())
        usual = ranked[0]
        twins = [each for each in ranked if self._provider[each] == self._provider[usual]]
        if _elsewhere.get():
            return able_first(sorted(ranked, key=lambda each: (each in twins, each is usual)))
        for each in twins:
            if each.transport in shortcuts and each.is_dependable and not each.refusals.cover(requests):
                return [ranked.pop(ranked.index(each)), *ranked]
        return ranked

    def _noted(self, requests: Sequence[Request], results: list[Any]) -> list[Any]:
        """To its caller a simulation that meets the node's gas cap is a revert, so only we can tell."""
        method, params = requests[0] if requests else ("", ())
        if method == "eth_call" and params[1] == "latest":
            if error := next((r for r in results if isinstance(r, RpcError) and r.out_of_gas), None):
                self.out_of_gas.add(str(error))
            else:
                self.out_of_gas.end()
        return results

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


def _blame(behind: list[Endpoint], refused: list[Refused]) -> None:
    """Only another's success shows that the request was fair, and so that the fault was theirs."""
    for endpoint in behind:
        endpoint.trailing = True
    for endpoint, errors, _ in refused:
        for request, error in errors:
            if isinstance(error, RpcError) and error.unexplained:
                endpoint.set_aside(EndpointDown("error", str(error)))
            else:
                endpoint.refusals.note(request, error)


def _timed_out(fault: EndpointDown | None) -> bool:
    """It may soon pass a health check, and still hang on such a request."""
    return fault is not None and fault.outcome == "timeout"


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
            for endpoint in (*rpc.endpoints, rpc.private, rpc.sequencer):
                if endpoint and isinstance(endpoint.transport, SocketTransport):
                    endpoint.transport.drop()
                    await endpoint.transport.wait_closed()
