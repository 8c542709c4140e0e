"""The account book without the daemon, up to ten times the size that the node can hold."""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, islice
from multiprocessing import get_context
from typing import Any

from benchmarks.figures import Figure, Results
from benchmarks.rig import CROWD_LEVERAGE, MOST_STORED, START_PRICE, Rig, megabytes
from contracts_abi import denaria as abi
from contracts_abi.codec import Function
from keeper.denaria.devnet.crowd import random_traders
from keeper.denaria.devnet.staging import PRICE
from keeper.denaria.model.state import Account, MarketState
from keeper.denaria.reading import decoding
from keeper.denaria.reading.book import Book
from keeper.errors import KeeperError

_SUNK = list(random_traders(10, seed=2, leverage=(17.5, 18.5), long_share=1))
_LOW_PRICE = START_PRICE * PRICE * 98 // 100  # it sinks just those, in a book of any size
_CRASH_PRICE = START_PRICE * PRICE // 4
_SEARCHES, _CRASHES = 2_000, 100
_TAKEN = 100
_GLOBALS = (abi.MMR, abi.LAST_OPERATION, abi.POOL_STABLE, abi.POOL_ASSET)
_TERMS = (abi.READ_FEES, abi.READ_PARAMETERS, abi.CURVE_PARAMETERS)


def measure(rig: Rig) -> Results:
    def read(getter: Function) -> Any:
        return getter.decode(rig.chain.call(rig.market.engine.address, getter()))

    market = decoding.market_state(*[read(getter)[0] for getter in _GLOBALS], *map(read, _TERMS))
    market = market._replace(price=_LOW_PRICE, time=market.funded_at + 60)
    middle = min(rig.sizes.accounts, MOST_STORED)
    counts = [middle // 10, middle, middle * 10]
    # A new process for each, whose memory has no free space to hide the book in.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        memory, searches, crashes = zip(*pool.map(_weigh, counts, [market] * len(counts)), strict=True)
    growth = Figure("memory for ten times the accounts", memory[2].value / memory[1].value, "×", at_most=11)
    return {"The book alone": [*memory[1:], growth, *searches, *crashes[1:]]}


def _weigh(count: int, market: MarketState) -> tuple[Figure, Figure, Figure]:
    before = megabytes("self", "VmRSS")
    book = _fill(count, market.funding_index)
    memory = Figure(f"memory for {count:,}", max(megabytes("self", "VmRSS") - before, 0.001), "MB")
    times = [_time_search(book, market._replace(price=market.price + i * 10**6)) for i in range(_SEARCHES)]
    crashes = [_time_crash(book, market._replace(price=_CRASH_PRICE + i * 10**6)) for i in range(_CRASHES)]
    return (
        memory,
        Figure.of(f"finding {len(_SUNK)} among {count:,}", times, "µs"),
        Figure.of(f"the {_TAKEN} largest of {count:,}, with every long under", crashes, "ms"),
    )


def _fill(count: int, funding_index: int) -> Book:
    book, traders = Book(), chain(_SUNK, random_traders(count, leverage=CROWD_LEVERAGE))
    while group := list(islice(traders, 2_000)):
        book.update(
            {
                each.address: Account(
                    each.collateral, -each.value, each.asset(START_PRICE * PRICE), funding_index
                )
                for each in group
            },
            rank=False,
        )
    book.sort()
    return book


def _time_search(book: Book, market: MarketState) -> float:
    started = time.perf_counter()
    found = list(book.liquidatable(market))
    microseconds = (time.perf_counter() - started) * 10**6
    if {address for address, _, _ in found} != {trader.address for trader in _SUNK}:
        raise KeeperError(f"the book found {len(found)} accounts, and not the {len(_SUNK)} that are under")
    return microseconds


def _time_crash(book: Book, market: MarketState) -> float:
    started = time.perf_counter()
    list(islice(book.liquidatable(market), _TAKEN))
    return (time.perf_counter() - started) * 1000
