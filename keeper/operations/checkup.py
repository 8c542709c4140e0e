"""All of `keeper doctor`'s checks, in order. A failure stops only those that cannot do without it."""

from collections.abc import AsyncIterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from contracts_abi.codec import BadReply
from keeper.assembly import assemble
from keeper.chain.client import Chain
from keeper.chain.profiles import profile_for
from keeper.chain.rpc import open_rpc
from keeper.config.settings import NO_STORE, Settings, SignerSettings, StoreSettings
from keeper.config.types import MarketSettings
from keeper.errors import ConfigError, KeeperError
from keeper.operations import host_checks, node_checks
from keeper.operations.findings import Finding, Grade
from keeper.operations.starter import NOBODY
from keeper.telemetry.metrics import Metrics


async def examine(config: Path, settings: Settings) -> AsyncIterator[Finding]:
    signer, address = await host_checks.check_signer(config)
    yield signer
    address = address or settings.signer.address
    yield (store := await host_checks.check_store(settings, address))
    yield await host_checks.check_port(settings.http)

    failed = {"store"} if store.grade is Grade.FAIL or not address else set()
    async for finding in _examine_node(settings, address):
        yield finding
        if finding.grade in (Grade.FAIL, Grade.SKIP):
            failed.add(finding.name)
    if "node" in failed:
        return
    working = _without(failed, settings, address or NOBODY)
    for plugin, market in settings.markets():
        for finding in await _examine_market(working, plugin.name, market, has_wallet=bool(address)):
            yield finding


async def _examine_node(settings: Settings, address: str | None) -> AsyncIterator[Finding]:
    async with open_rpc(settings.chain, Metrics()) as rpc:
        for finding in await node_checks.check_endpoints(rpc, profile_for(settings.chain).linea_fees):
            yield finding
        if not any(endpoint.up for endpoint in rpc.endpoints):
            yield Finding(Grade.SKIP, "node", "the clock, gas and markets need an endpoint that works")
            return
        try:
            chain = await Chain.connect(settings.chain.id, profile_for(settings.chain), rpc)
            yield node_checks.check_clock(chain, settings.chain)
            if chain.profile.sequencer_feed:
                yield await node_checks.check_sequencer(chain, settings.chain)
            for finding in await node_checks.check_gas(chain, settings.chain, address):
                yield finding
        except (KeeperError, BadReply) as error:
            yield Finding(Grade.FAIL, "node", str(error), "use another endpoint")


def _without(failed: set[str], settings: Settings, address: str) -> Settings:
    """The settings with a stand-in for each part that failed, so that the markets can still be opened."""
    chain: dict[str, Any] = {"sequencer_feed": None}
    if "gas price" in failed:
        chain["native_usd"] = Decimal(1)
    changes = {"chain": settings.chain.model_copy(update=chain), "signer": SignerSettings(address=address)}
    if "store" in failed:
        changes["store"] = StoreSettings.model_validate(NO_STORE)
    return settings.model_copy(update=changes)


async def _examine_market(
    settings: Settings, protocol: str, market: MarketSettings, has_wallet: bool
) -> list[Finding]:
    """Opened alone, since one bad address stops an assembly of them all."""
    name = market.name
    try:
        async with assemble(settings.with_only(market), live=False) as parts:
            if not has_wallet:
                return [Finding(Grade.SKIP, name, "its contracts are there; the rest needs the signer")]
            checks = await parts.markets[name].operator.checks()
    except ConfigError as error:
        return [Finding(Grade.FAIL, name, str(error), f"correct its [[{protocol}]] table")]
    except (KeeperError, BadReply) as error:
        return [Finding(Grade.FAIL, name, str(error), "try again, or use another endpoint")]
    return [
        Finding(Grade.FAIL if check.fix else Grade.OK, f"{name}: {check.name}", check.finding, check.fix)
        for check in checks
    ]
