"""An oracle's own record of past prices, as far as it keeps one."""

from contextlib import suppress

from contracts_abi.codec import BadReply
from contracts_abi.common import LATEST_ROUND_DATA
from contracts_abi.derion import GET_ROUND_DATA, OBSERVE
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError
from keeper.derion.reading.oracle import Oracle

Prices = list[tuple[int, float]]


async def past_prices(chain: Chain, oracle: Oracle, head: Head, twap: int, span: int, spacing: int) -> Prices:
    """Times and prices, in the units of `twap`, which is the oracle's price at `head`."""
    read = _feed_rounds if oracle.is_feed else _pair_averages
    prices = await read(chain, oracle, head, span, spacing)
    return [(time, twap * price / prices[0][1]) for time, price in prices]


async def _pair_averages(chain: Chain, oracle: Oracle, head: Head, span: int, spacing: int) -> Prices:
    """Newest first. The pair reverts for a time that is older than its ring of observations."""
    window, ages = oracle.window, range(0, span + 1, spacing)
    replies = await chain.read([Call(oracle.source, OBSERVE([age + window, age])) for age in ages], head)
    prices, sign = [], 1 if oracle.word >> 255 else -1
    with suppress(ReadError, BadReply):
        for age, reply in zip(ages, replies, strict=True):
            (earlier, later), _ = reply.decode(OBSERVE)
            prices.append((head.timestamp - age, 1.0001 ** (sign * (later - earlier) / window / 2)))
    return prices


async def _feed_rounds(chain: Chain, oracle: Oracle, head: Head, span: int, spacing: int) -> Prices:
    """Newest first. Rounds come unevenly, so it first finds how many reach back that far."""
    newest, answer, *_ = await chain.view(oracle.source, LATEST_ROUND_DATA, head=head)
    older = newest % 2**64 - 1  # the higher bits number the aggregator behind a proxy

    async def rounds(steps_back: list[int]) -> dict[int, tuple[int, float]]:
        calls, found = [Call(oracle.source, GET_ROUND_DATA(newest - back)) for back in steps_back], {}
        for back, reply in zip(steps_back, await chain.read(calls, head), strict=True):
            with suppress(ReadError, BadReply):
                _, price, _, updated_at, _ = reply.decode(GET_ROUND_DATA)
                if price > 0 and 0 < updated_at <= head.timestamp:
                    found[back] = updated_at, float(price)
        return found

    probes = await rounds(sorted({min(2**power, older) for power in range(24)}) if older > 0 else [])
    beyond = [back for back, (time, _) in probes.items() if time <= head.timestamp - span]
    count = min(beyond, default=max(probes, default=0))
    found = await rounds(list(range(0, count + 1, 1 + count * spacing // (2 * span))))
    return [(head.timestamp, float(answer)), *found.values()]
