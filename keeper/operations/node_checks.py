"""The checks of `keeper doctor` on the node: each endpoint, the clock, the feeds and the gas money."""

import asyncio
import time

from contracts_abi.codec import BadReply
from keeper.actions import USD, Gas
from keeper.chain.client import Chain
from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError, RpcError
from keeper.chain.fees import GasMarket
from keeper.chain.profiles import GWEI, PROFILES
from keeper.chain.rpc import Rpc
from keeper.chain.sequencer import Sequencer
from keeper.chain.types import Head
from keeper.config.settings import ChainSettings
from keeper.errors import ConfigError, KeeperError
from keeper.operations.abilities import Abilities, probe
from keeper.operations.findings import Finding, Grade
from keeper.runtime.status import gas_runway
from keeper.telemetry.cells import ENOUGH_RUNWAY

_LAG = 30  # seconds of chain time
_ENDPOINT_FIXES = {
    "wrong_chain": "correct chain.id, or use a URL for that chain",
    "throttled": "raise the provider's limit, or chain.poll_interval",
    "bad_reply": "check the URL's path and API key",
}


async def check_endpoints(rpc: Rpc, has_linea_fees: bool) -> list[Finding]:
    answers = await asyncio.gather(*map(_newest_block, rpc.endpoints))
    newest = max((answer.timestamp for answer in answers if isinstance(answer, Head)), default=0)
    findings = [_judge(*pair, newest) for pair in zip(rpc.endpoints, answers, strict=True)]
    relays = [await _check_relay(relay) for relay in (rpc.private, rpc.sequencer) if relay]
    heads = {at: head for at, head in zip(rpc.endpoints, answers, strict=True) if isinstance(head, Head)}
    probes = await asyncio.gather(*(probe(*pair, has_linea_fees) for pair in heads.items()))
    return [*findings, *(_abilities(*pair, probes) for pair in zip(heads, probes, strict=True)), *relays]


def _abilities(endpoint: Endpoint, found: Abilities, of_all: list[Abilities]) -> Finding:
    name, finding = f"chain.{endpoint.name}: abilities", ", ".join(found.has)
    if found.lacks:
        finding += f"; the keeper does without {', '.join(found.lacks)}"
    if not found.needs:
        return Finding(Grade.OK, name, finding)
    finding = (
        f"it cannot serve {', '.join(found.needs)} ({next(iter(found.needs.values()))}); it has {finding}"
    )
    if unserved := [method for method in found.needs if all(method in each.needs for each in of_all)]:
        return Finding(Grade.FAIL, name, finding, f"add an endpoint that serves {', '.join(unserved)}")
    return Finding(Grade.WARN, name, finding, "add another endpoint, or those requests have no spare")


async def _newest_block(endpoint: Endpoint) -> Head | Exception:
    try:
        return Head.parse(await endpoint.request("eth_getBlockByNumber", "latest", False))
    except NodeError as error:
        return error
    except (LookupError, TypeError, ValueError):
        return NodeError("its reply is not a block")


def _judge(endpoint: Endpoint, answer: Head | Exception, newest: int) -> Finding:
    name = f"chain.{endpoint.name}"
    if isinstance(answer, Exception):
        fix = _ENDPOINT_FIXES.get(getattr(answer, "outcome", ""), "check the URL, and that the node is up")
        return Finding(Grade.FAIL, name, str(answer), fix)
    if (lag := newest - answer.timestamp) > _LAG:
        return Finding(Grade.FAIL, name, f"{lag:,} s behind the others", "let it catch up, or remove it")
    return Finding(Grade.OK, name, f"the right chain, at block {answer.number:,}")


async def _check_relay(relay: Endpoint) -> Finding:
    try:
        await relay.request("eth_chainId")
    except NodeError as error:
        if not isinstance(error, RpcError):  # a relay may refuse all but transactions
            return Finding(Grade.FAIL, f"chain.{relay.name}", str(error), "check the URL, or remove it")
    return Finding(Grade.OK, f"chain.{relay.name}", "it answers")


def check_clock(chain: Chain, settings: ChainSettings) -> Finding:
    age = time.time() - chain.head.timestamp
    finding = (
        f"the newest block is {abs(age):,.0f} s {'old' if age >= 0 else 'ahead'} by this machine's clock"
    )
    if abs(age) <= settings.max_head_age:
        return Finding(Grade.OK, "clock", finding)
    grade = Grade.FAIL if chain.id in PROFILES else Grade.WARN  # a local chain keeps its own time
    stalled = "; if the clock is right, the node or the chain has stalled" if age > 0 else ""
    return Finding(grade, "clock", finding, f"synchronise the clock with NTP{stalled}")


async def check_sequencer(chain: Chain, settings: ChainSettings) -> Finding:
    sequencer = Sequencer(chain, settings)
    try:
        await sequencer.open()
    except (KeeperError, BadReply) as error:
        return Finding(Grade.FAIL, "sequencer", str(error), "correct or remove chain.sequencer_feed")
    if sequencer.trouble:
        return Finding(Grade.WARN, "sequencer", sequencer.trouble, "wait: the keeper holds until then")
    if not sequencer.calls():
        return Finding(Grade.WARN, "sequencer", "its feed is not on this node", "set chain.sequencer_feed")
    return Finding(Grade.OK, "sequencer", "up")


async def check_gas(chain: Chain, settings: ChainSettings, address: str | None) -> list[Finding]:
    gas = GasMarket(chain, settings.native_usd)
    try:
        await gas.open()
        price = _gas_price(gas)
    except NodeError as error:
        price = Finding(Grade.FAIL, "gas price", str(error), "use another endpoint")
    except (ConfigError, BadReply) as error:
        fix = "set chain.native_usd to a price in dollars, or to a Chainlink feed on this chain"
        price = Finding(Grade.FAIL, "gas price", str(error), fix)
    if address is None:
        return [price, Finding(Grade.SKIP, "gas money", "it needs the signer's address")]
    balance = int(await chain.rpc.request("eth_getBalance", address, "latest"), 16)
    return [price, _gas_money(gas, balance, address)]


def _gas_price(gas: GasMarket) -> Finding:
    finding = f"{(gas.base_fee + gas.tip(Gas(0))) / GWEI:.4g} gwei, at ${gas.native_usd / USD:,.2f} a coin"
    finding += f"; the tip is from {gas.tip_source}"
    if gas.above_ceiling(Gas(0)):
        return Finding(Grade.WARN, "gas price", f"{finding}: too dear to send", "raise chain.max_fee_gwei")
    return Finding(Grade.OK, "gas price", finding)


def _gas_money(gas: GasMarket, balance: int, address: str) -> Finding:
    count = gas_runway(gas, balance)
    finding = f"{balance / 10**18:,.4f} coins, enough for about {count:,} large transactions"
    if count >= ENOUGH_RUNWAY:
        return Finding(Grade.OK, "gas money", finding)
    return Finding(
        Grade.WARN if count else Grade.FAIL, "gas money", finding, f"send native coins to {address}"
    )
