"""A pool on paper, worked by the planner with no chain."""

from math import log
from typing import NamedTuple

from keeper.actions import Reason
from keeper.derion.model.curve import least_coefficient
from keeper.derion.model.funding import fund
from keeper.derion.model.pool import Q, Snapshot, State, Terms, Version
from keeper.derion.settings import StrategySettings
from keeper.derion.strategy.planner import Wallet, plan
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import AT_REST

START = 1_700_000_000
HOUR = 3600
UNLIMITED = 10**12  # whole tokens


class Move(NamedTuple):
    time: int
    amount: int
    size: float  # |ln| of the change in R


class PaperPool:
    """The price starts at 1. We own `own` of side C and, unless told otherwise, have tokens to spare."""

    def __init__(
        self,
        leverage=4,
        long=0.5,
        short=0.1,
        version=Version.V2,
        decimals=18,
        half_lives=(0, 0),
        own=0.9,
        balance=UNLIMITED,
        gas_cost=0,
        **settings,
    ):
        self.unit = 10**decimals
        self.terms = Terms(version, leverage, Q, False, *half_lives)
        self.policy = Policy.of(
            StrategySettings(**{"max_deployed": UNLIMITED} | settings), self.terms, decimals
        )
        reserve = 100_000 * self.unit
        sides = [int(reserve * side) for side in (long, short)]
        supply = reserve - sum(sides)
        a, b = (least_coefficient(Q, value, reserve) for value in sides)
        self.state = State(reserve, a, b, START, START, supply)
        shares = int(supply * own)
        self.wallet = Wallet(balance * self.unit, 0, shares, shares, opening=shares)
        self.time, self.price, self.ramp, self.gas_cost, self.moves = START, 1.0, AT_REST, gas_cost, []

    def snapshot(self, spread=1.0, age=0):
        return Snapshot(self.time, self.state, int(self.price * Q), int(self.price * spread * Q), age)

    @property
    def funded(self):
        return fund(self.terms, self.state, int(self.price * Q), self.time)

    def block(self, seconds=12, price=None, mined=True, **oracle):
        """One block. A step is charged to the ramp, and carried out if `mined`."""
        self.time, self.price = self.time + seconds, price or self.price
        planned = plan(
            self.terms, self.policy, self.snapshot(**oracle), self.ramp, self.wallet, self.gas_cost
        )
        self.ramp = planned.ramp.spending(planned.step.credit) if planned.step else planned.ramp
        if planned.step and mined:
            self._carry_out(planned.step.swap, planned.funded.reserve)
        return planned

    def _carry_out(self, swap, reserve_before):
        old, self.state = self.wallet, swap.state
        self.wallet = old._replace(
            balance=old.balance - swap.amount,
            deposited=old.deposited + swap.amount,
            shares=old.shares + swap.shares,
            matured=old.matured + swap.shares,
        )
        self.moves.append(Move(self.time, swap.amount, abs(log(swap.state.reserve / reserve_before))))

    def run_to_rest(self, seconds=600, most_blocks=5000):
        """Blocks at a constant price, until the keeper has no step coming. Returns the last plan."""
        for _ in range(most_blocks):
            planned = self.block(seconds)
            if not planned.step and planned.reason is not Reason.RAMPING:
                return planned
        raise AssertionError("the keeper never came to rest")
