"""The ways to hold collateral and trade: from the key's own account, or through an executor contract.

Each route has `account`, which holds our collateral, and `spender`, which takes a deposit from the wallet.
It simulates a batch with `rehearse` under its `overrides`, and turns the result into `sendables`.
"""

from collections.abc import Sequence

from contracts_abi import artifact
from contracts_abi import denaria as abi
from keeper.chain.client import Chain
from keeper.chain.types import Call
from keeper.denaria.reading.deployment import Deployment
from keeper.denaria.reading.executors import find_executors
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading import calldata
from keeper.denaria.trading.bites import Bite, Conditions, Rehearsal, Sendable

_BASE_GAS = 21_000
_GAS_PER_BYTE = 16
_MOST_PLAIN_TAKES = 8  # each is a transaction, and nodes keep only so many pending for one account


def probe_at(address: str) -> dict[str, dict[str, str]]:
    return {address: {"code": "0x" + artifact("DenariaProbe").runtime.hex()}}


def own_gas(call: Call) -> int:
    """What a transaction costs before it runs, at most."""
    return _BASE_GAS + _GAS_PER_BYTE * len(call.data)


class PlainRoute:
    """A transaction for each liquidation. The position is ours until a later one closes it."""

    most_bites = _MOST_PLAIN_TAKES
    is_atomic = False  # whether the close is in the liquidation's own transaction
    clamps = False  # whether a size is cut, when it is mined, to what the engine allows
    closes_between = False  # whether what is sent goes on past the first close
    ends_runs = False  # whether a close is preceded by the small trade that makes the curve forget

    def __init__(self, deployment: Deployment, address: str) -> None:
        self._engine = deployment.engine
        self.account, self.spender = address, deployment.vault
        functions = abi.LIQUIDATE, abi.CLOSE, abi.TRADE, abi.AUTO_CLOSE, abi.REALIZE_PNL
        self.permissions = {(self._engine, function.selector) for function in functions}
        self.overrides = probe_at(address)

    def rehearse(self, bites: Sequence[Bite], conditions: Conditions) -> Call:
        return Call(
            self.account, calldata.rehearse_bites(self._engine, self.spender, bites, conditions, True)
        )

    def sendables(self, batch: Rehearsal, conditions: Conditions) -> list[Sendable]:
        # Each carries the report, since a rival may beat the first. The oracle stores it only once.
        sendables: list[Sendable] = []
        first = batch.bite_gas[batch.taken[0]]
        for at in batch.until_first_close:
            data = calldata.liquidate(batch.bites[at].account, batch.sizes[at], conditions.report)
            # The rehearsal ran the later ones on storage that the first had already paid to load.
            gas = max(first, batch.bite_gas[at] + first // 2) if sendables else first
            call = Call(self._engine, data)
            sendables.append(Sendable(call, [at], own_gas(call) + gas))
        return sendables

    def gas_of(self, batch: Rehearsal, per_transaction: int) -> int:
        """Of all its bites and closes."""
        taken = batch.taken
        later = len(taken) + sum(bite.closes for bite in batch.bites[:-1])  # the closes among them
        return batch.gas + per_transaction + later * (per_transaction + batch.bite_gas[taken[0]] // 4)

    def auto_close(self, user: str, frontend: str, report: bytes) -> Call:
        return Call(self._engine, abi.AUTO_CLOSE(user, frontend, report))

    def collect(self, report: bytes) -> Call:
        return Call(self._engine, abi.REALIZE_PNL(report))

    def deposit(self, amounts: Sequence[int]) -> Call:
        return Call(self.spender, abi.ADD_COLLATERAL(amounts))

    def withdraw(self, amount: int, report: bytes) -> Call:
        return Call(self.spender, abi.REMOVE_COLLATERAL(amount, report))


class ExecutorRoute:
    """One transaction liquidates the batch and closes the position, or reverts."""

    most_bites = abi.MAX_BITES
    is_atomic = clamps = closes_between = ends_runs = True

    def __init__(self, deployment: Deployment, address: str) -> None:
        self._deployment, self.account, self.spender = deployment, address, address
        functions = abi.EXECUTOR_TAKE, abi.EXECUTOR_LIQUIDATE, abi.EXECUTOR_AUTO_CLOSE, abi.EXECUTOR_COLLECT
        self.permissions = {(address, function.selector) for function in functions}
        self.overrides = {} if self.clamps else probe_at(address)

    def rehearse(self, bites: Sequence[Bite], conditions: Conditions) -> Call:
        """The very call to send, which is safe without a simulation too."""
        return Call(self.account, calldata.executor_take(bites, conditions))

    def sendables(self, batch: Rehearsal, conditions: Conditions) -> list[Sendable]:
        # A skipped bite would need gas that was not measured, should it succeed after all.
        bites: list[Bite] = []
        for bite, size in zip(batch.bites, batch.sizes, strict=True):
            if size:
                bites.append(bite)
            elif bites and bite.closes:
                bites[-1] = bites[-1]._replace(closes=True)
        call = self.rehearse(bites, conditions)
        return [Sendable(call, batch.taken, own_gas(call) + batch.gas)]

    def gas_of(self, batch: Rehearsal, per_transaction: int) -> int:
        return batch.gas + per_transaction

    def auto_close(self, user: str, frontend: str, report: bytes) -> Call:
        return Call(self.account, abi.EXECUTOR_AUTO_CLOSE(user, frontend, report))

    def collect(self, report: bytes) -> Call:
        return Call(self.account, abi.EXECUTOR_COLLECT(report))

    def deposit(self, amounts: Sequence[int]) -> Call:
        return Call(self.account, abi.EXECUTOR_DEPOSIT(amounts))

    def withdraw(self, amount: int, report: bytes) -> Call:
        coins = [coin.address for coin in self._deployment.coins]
        return Call(self.account, abi.EXECUTOR_WITHDRAW(amount, coins, report))


class OutdatedExecutorRoute(ExecutorRoute):
    """The first release's executor takes exact sizes and closes once. The probe, in its place, finds them."""

    most_bites = abi.MAX_TAKES
    clamps = closes_between = False

    def rehearse(self, bites: Sequence[Bite], conditions: Conditions) -> Call:
        engine, vault = self._deployment.engine, self._deployment.vault
        return Call(self.account, calldata.rehearse_bites(engine, vault, bites, conditions, False))

    def sendables(self, batch: Rehearsal, conditions: Conditions) -> list[Sendable]:
        indexes = batch.until_first_close
        sizes = [(batch.bites[at].account, batch.sizes[at]) for at in indexes]
        call = Call(
            self.account, calldata.executor_liquidate(sizes, conditions.min_profit, conditions.report)
        )
        later = sum(batch.bite_gas[indexes[-1] + 1 :])
        return [Sendable(call, indexes, own_gas(call) + batch.gas - later)]


Route = PlainRoute | ExecutorRoute


async def choose_route(
    settings: DenariaSettings, deployment: Deployment, chain: Chain, address: str
) -> Route:
    if settings.owner is None:
        return PlainRoute(deployment, address)
    executor, *_ = await find_executors(settings, deployment, chain, address)
    return (OutdatedExecutorRoute if executor.is_outdated else ExecutorRoute)(deployment, executor.address)
