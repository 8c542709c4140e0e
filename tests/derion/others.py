"""Other participants in a pool, and our stake as the chain shows it."""

import asyncio
from contextlib import contextmanager, suppress
from typing import NamedTuple

from contracts_abi.derion import FETCH, GET_STATES, LOAD_CONFIG, SIDE_A, share_id
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import State, Terms
from keeper.derion.model.swap import share_value
from keeper.devnet.chain import Reverted
from tests.support.proxy import FaultProxy

USDC = 10**6
HOUR, DAY = 3600, 86400
NO_FUNDING = {"interest_half_life": 0, "premium_half_life": 0}


class View(NamedTuple):
    """A pool and one account, in base units. The model that values them is held to recorded swaps."""

    time: int
    terms: Terms
    state: State
    twap: int
    shares: int
    tokens: int

    def funded(self, like=None):
        """At the TWAP; or at the time and TWAP of another view."""
        return fund(self.terms, self.state, (like or self).twap, (like or self).time)

    def stake(self, like=None):
        return share_value(self.funded(like), self.state.supply, self.shares)

    def wealth(self, like=None):
        return self.tokens + self.stake(like)


def look(pool, account, holders=()):
    chain = pool.chain
    fetcher, oracle, _, power, mark, *half_lives = LOAD_CONFIG.decode(
        chain.call(pool.address, LOAD_CONFIG())
    )[:7]
    twap, _ = FETCH.decode(chain.call(fetcher if int(fetcher, 16) else pool.address, FETCH(oracle)))
    supply = chain.at("DerionShares", pool.token).call("totalSupply", share_id(pool.address))
    return View(
        chain.head().timestamp,
        Terms(pool.version, power, mark, pool.source.quote is not None, *half_lives),
        State(*GET_STATES.decode(chain.call(pool.address, GET_STATES())), supply),
        twap,
        sum(map(pool.shares, (account, *holders))),
        chain.at("Token", pool.asset.address).call("balanceOf", account),
    )


@contextmanager
def parked(stage, pool, amount, side=SIDE_A):
    """Someone's money is in the pool for a while."""
    stranger = stage.chain.fund("stranger").address
    had = pool.shares(stranger, side)
    _insist(lambda attempt: stage.add_liquidity(pool, int(amount) + attempt, stranger, side))
    yield
    shares = pool.shares(stranger, side) - had  # the stock helper can burn a little more than asked
    _insist(lambda attempt: stage.redeem(pool, shares - shares * attempt // 10**6, stranger, side))


def _insist(swap):
    """Now and then the stock helper's rounding makes the pool revert, but another size passes."""
    for attempt in range(1, 6):
        with suppress(Reverted):
            return swap(attempt)
    return swap(6)


@contextmanager
def spot_at(pool, price, factor):
    pool.set_price(price * factor, settle=False)
    yield
    pool.set_price(price, settle=False)


class Sandwich(FaultProxy):
    """Runs `around()`, a context manager, just before and just after each transaction of the daemon's."""

    def __init__(self, chain):
        super().__init__(chain.url, self._rule)
        self.around, self.faults, self._seen, self._turn = None, [], set(), asyncio.Lock()

    def __exit__(self, *error):
        super().__exit__(*error)
        assert not self.faults

    def exclusively(self, change):
        """Make a change to the chain while no transaction of the daemon's is under way."""

        async def in_turn():
            async with self._turn:
                await self._play(change)

        self.run(in_turn())

    async def _rule(self, call, forward):
        if not call.method.startswith("eth_sendRawTransaction") or not self.around:
            async with self._turn:  # so the daemon sees all of it at once, as it would in one block
                pass
            return await forward(call)
        async with self._turn:
            if call.params[0] in self._seen:
                return await forward(call)
            self._seen.add(call.params[0])
            around = self.around()
            await self._play(around.__enter__)
            result = await forward(call)
            receipt = call._replace(method="eth_getTransactionReceipt", params=[result])
            while isinstance(result, str) and not await self.ask_node(receipt):  # noqa: ASYNC110
                await asyncio.sleep(0.005)
            await self._play(around.__exit__, None, None, None)
            return result

    async def _play(self, step, *args):
        try:
            await asyncio.to_thread(step, *args)
        except Exception as fault:
            self.faults.append(fault)
