"""A planned batch as a call to simulate, and what the simulation makes of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from keeper.actions import Gas
from keeper.chain.types import Call
from keeper.denaria.model import margin
from keeper.denaria.model.state import WAD
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import Batch
from keeper.denaria.strategy.sizing import Limits
from keeper.denaria.trading.bidding import Bidder
from keeper.denaria.trading.bites import Bite, Conditions, Rehearsal
from keeper.denaria.trading.routes import Route, own_gas

_LP_HEADROOM = 100 * WAD  # and a tenth of the bite


class Proposal(NamedTuple):
    batch: Batch  # what is to be sent now
    later: int  # what the rest of its sequence is to earn after gas, in transactions of its own
    bites: tuple[Bite, ...]
    conditions: Conditions
    call: Call  # to simulate


class Trial(NamedTuple):
    proposal: Proposal
    rehearsal: Rehearsal
    overhead: Gas  # what the node's estimate adds for each transaction, where gas pays for L1 too
    profit: int  # before gas
    surplus: int  # above min_profit, after all gas at the least tip

    @property
    def merit(self) -> int:
        """The rest of a sequence counts only if the engine has priced its first part as it supposed."""
        planned = self.proposal.batch.profit
        return self.surplus + (self.proposal.later if self.profit >= planned - abs(planned) // 100 else 0)

    @property
    def finishes(self) -> bool:
        """Each account that it takes under water on the way. For an LP we ask for more than there is."""
        bites = zip(self.proposal.bites, self.proposal.batch.takes, self.rehearsal.sizes, strict=True)
        return all(
            bite.stays_solvent or (0 < size < bite.size if bite.size > take.size else size == bite.size)
            for bite, take, size in bites
        )

    def profits(self, indexes: Sequence[int]) -> dict[str, int]:
        """Of these bites, by account. What the plan did not foresee is shared by size."""
        takes, sizes = self.proposal.batch.takes, self.rehearsal.sizes
        unforeseen, whole = self.profit - sum(takes[at].profit for at in self.rehearsal.taken), sum(sizes)
        found = {takes[at].target.address: 0 for at in indexes}
        for at in indexes:
            found[takes[at].target.address] += takes[at].profit + unforeseen * sizes[at] // whole
        return found


def propose(route: Route, batches: Sequence[Batch], limits: Limits, report: bytes) -> list[Proposal]:
    proposals = {}
    for whole in batches:
        batch = whole if route.closes_between else whole.until_first_close()
        later = whole.profit - limits.gas(whole) - batch.profit + limits.gas(batch)
        bites = tuple(_bites(batch, limits))
        conditions = Conditions(report, limits.min_profit, planner.fund_room(batch))
        proposals[bites] = Proposal(batch, later, bites, conditions, route.rehearse(bites, conditions))
    return list(proposals.values())


def _bites(batch: Batch, limits: Limits) -> Iterator[Bite]:
    market, dipping = batch.market, batch.dipping
    shared = market.size(limits.max_position - batch.largest_position)
    for take in batch.takes:
        target, more = take.target, 0
        # Any trade that lands first moves an LP's limit. We ask for more, and the executor cuts it to that.
        allowed = margin.largest_size(market.terms, target.ratio, target.account.asset)
        if target.account.liquidity and limits.clamps and take.size == allowed:
            spare = market.size(limits.max_position) - take.size if take.is_planned else shared
            more = max(0, min(spare, take.size // 10 + market.size(_LP_HEADROOM)))
            shared -= more
        yield Bite(target.address, take.size + more, take.closes, stays_solvent=target.address not in dipping)


def judge(
    route: Route, bidder: Bidder, proposal: Proposal, rehearsal: Rehearsal, estimate: Gas | None, profit: int
) -> Trial:
    own, gas = own_gas(proposal.call), estimate or Gas(0)
    overhead = gas.with_units(max(0, gas.units - rehearsal.gas - own))
    cost = bidder.least_cost(gas.with_units(route.gas_of(rehearsal, own + overhead.units)))
    surplus = profit - cost - proposal.conditions.min_profit * len(rehearsal.taken)
    return Trial(proposal, rehearsal, overhead, profit, surplus)
