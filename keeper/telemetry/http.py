"""The read-only HTTP server."""

import asyncio
import json
import os
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, Protocol

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, disable_created_metrics, generate_latest

from keeper.config.secrets import scrub, scrub_json
from keeper.config.settings import HttpSettings
from keeper.errors import ConfigError
from keeper.profit.samples import Sample
from keeper.profit.trends import SPANS, trends
from keeper.telemetry.page import CONTENT_POLICY, render
from keeper.telemetry.view import build_view

_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Source(Protocol):
    def unhealthy(self) -> str | None: ...
    def unready(self) -> str | None: ...
    async def report(self) -> dict[str, Any]: ...
    def series(self) -> Mapping[str, Sequence[Sample]]: ...
    def refresh_gauges(self) -> None: ...


def _probe(problem: Callable[[], str | None]) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        cause = problem()
        return web.Response(text=f"{scrub(cause or 'ok')}\n", status=503 if cause else 200)

    return answer


def _published(report: dict[str, Any]) -> Any:
    """Without secrets, and with null for the infinities that JSON does not have."""
    return json.loads(json.dumps(scrub_json(report)), parse_constant=lambda _: None)


def _page(report: dict[str, Any], series: Mapping[str, Sequence[Sample]], span: str) -> str:
    report = _published(report)
    return render(build_view(report), trends(report, series, span), span)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _application(source: Source, registry: CollectorRegistry) -> web.Application:
    async def metrics(_: web.Request) -> web.Response:
        source.refresh_gauges()
        # Rendering 100 pools' series takes tens of milliseconds, which a price report must not wait for.
        body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def status(_: web.Request) -> web.Response:
        report = await source.report()
        text = await asyncio.to_thread(lambda: json.dumps(_published(report)))
        return web.json_response(text=text)

    async def page(request: web.Request) -> web.Response:
        span = request.query.get("span", "day")
        if span not in SPANS:
            raise web.HTTPBadRequest(text=f"span must be {' or '.join(SPANS)}\n")
        html = await asyncio.to_thread(_page, await source.report(), source.series(), span)
        return web.Response(text=html, content_type="text/html")

    disable_created_metrics()  # type: ignore[no-untyped-call]  # they would double every counter
    app = web.Application()
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/", page)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", _probe(source.unhealthy))
    app.router.add_get("/readyz", _probe(source.unready))
    app.router.add_get("/status", status)
    return app


@asynccontextmanager
async def serve_http(
    settings: HttpSettings, source: Source, registry: CollectorRegistry
) -> AsyncIterator[str]:
    """Yields the server's URL, with the port that it got."""
    runner = web.AppRunner(_application(source, registry), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *settings.host_and_port).start()
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "unknown host"
            raise ConfigError(f"http.listen: cannot listen on {settings.listen}: {cause}") from None
        yield f"http://{settings.listen.rpartition(':')[0]}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
