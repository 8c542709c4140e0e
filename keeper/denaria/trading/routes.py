"""The two ways to hold collateral and trade: from the key's own account, or through an executor contract."""

from collections.abc import Sequence
from typing import NamedTuple

import eth_abi

from contracts_abi import artifact
from contracts_abi import denaria as abi
from contracts_abi.codec import BadReply
from contracts_abi.common import deterministic_address
from keeper.chain.client import Chain
from keeper.chain.types import Call, ReadError
from keeper.denaria.reading.deployment import Deployment, setting
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy.planner import Take
from keeper.denaria.trading import calldata
from keeper.errors import ConfigError

_BASE_GAS = 21_000
_GAS_PER_BYTE = 16
_MOST_PLAIN_TAKES = 8  # each is a transaction, and nodes keep only so many pending for one account


class Conditions(NamedTuple):
    """What a batch is sent with, besides its takes."""

    report: bytes
    min_profit: int


class Rehearsed(NamedTuple):
    """A simulation of a batch and its close."""

    takes: tuple[Take, ...]  # those that the engine accepted
    profit: int
    gas: int  # all of it, without what a transaction costs by itself
    take_gas: tuple[int, ...]


class Leg(NamedTuple):
    """One transaction of a batch."""

    call: Call
    takes: Sequence[Take]
    gas: int


def probe_at(address: str) -> dict[str, dict[str, str]]:
    return {address: {"code": "0x" + artifact("DenariaProbe").runtime.hex()}}


def own_gas(call: Call) -> int:
    """What a transaction costs before it runs, at most."""
    return _BASE_GAS + _GAS_PER_BYTE * len(call.data)


def _pairs(takes: Sequence[Take]) -> list[tuple[str, int]]:
    return [(take.target.address, take.size) for take in takes]


class PlainRoute:
    """A transaction for each liquidation. The position is ours until a later one closes it."""

    most_takes = _MOST_PLAIN_TAKES
    is_atomic = False

    def __init__(self, deployment: Deployment, address: str) -> None:
        self._engine = deployment.engine
        self.account, self.spender = address, deployment.vault
        functions = abi.LIQUIDATE, abi.CLOSE, abi.TRADE, abi.AUTO_CLOSE, abi.REALIZE_PNL
        self.permissions = {(self._engine, function.selector) for function in functions}

    def rehearsal(self, takes: Sequence[Take], conditions: Conditions) -> Call:
        data = calldata.rehearse(self._engine, self.spender, _pairs(takes), conditions.report)
        return Call(self.account, data)

    def legs(self, batch: Rehearsed, conditions: Conditions) -> list[Leg]:
        # Each carries the report, since a rival may beat the first. The oracle stores it only once.
        legs: list[Leg] = []
        first = batch.take_gas[0]
        for take, gas in zip(batch.takes, batch.take_gas, strict=True):
            call = Call(self._engine, calldata.liquidate(take.target.address, take.size, conditions.report))
            # The rehearsal ran the later ones on storage that the first had already paid to load.
            legs.append(Leg(call, [take], own_gas(call) + (max(first, gas + first // 2) if legs else first)))
        return legs

    def total_gas(self, batch: Rehearsed, per_transaction: int) -> int:
        later = len(batch.takes)  # the close among them
        return batch.gas + per_transaction + later * (per_transaction + batch.take_gas[0] // 4)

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

    most_takes = abi.MAX_TAKES
    is_atomic = True

    def __init__(self, deployment: Deployment, operator: str, owner: str, address: str | None) -> None:
        self._coins = [coin.address for coin in deployment.coins]
        arguments = eth_abi.encode(["address"] * 3, [deployment.engine, operator, owner])
        self.init_code = artifact("DenariaExecutor").bytecode + arguments
        self.account = self.spender = address or deterministic_address(self.init_code)
        functions = abi.EXECUTOR_LIQUIDATE, abi.EXECUTOR_AUTO_CLOSE, abi.EXECUTOR_COLLECT
        self.permissions = {(self.account, function.selector) for function in functions}

    def rehearsal(self, takes: Sequence[Take], conditions: Conditions) -> Call:
        data = calldata.executor_liquidate(_pairs(takes), conditions.min_profit, conditions.report)
        return Call(self.account, data)

    def legs(self, batch: Rehearsed, conditions: Conditions) -> list[Leg]:
        call = self.rehearsal(batch.takes, conditions)
        return [Leg(call, batch.takes, own_gas(call) + batch.gas)]

    def total_gas(self, batch: Rehearsed, per_transaction: int) -> int:
        return batch.gas + per_transaction

    def auto_close(self, user: str, frontend: str, report: bytes) -> Call:
        return Call(self.account, abi.EXECUTOR_AUTO_CLOSE(user, frontend, report))

    def collect(self, report: bytes) -> Call:
        return Call(self.account, abi.EXECUTOR_COLLECT(report))

    def deposit(self, amounts: Sequence[int]) -> Call:
        return Call(self.account, abi.EXECUTOR_DEPOSIT(amounts))

    def withdraw(self, amount: int, report: bytes) -> Call:
        return Call(self.account, abi.EXECUTOR_WITHDRAW(amount, self._coins, report))


# Either has `account`, which holds our collateral, and `spender`, which takes a deposit from the wallet.
Route = PlainRoute | ExecutorRoute


async def choose_route(
    settings: DenariaSettings, deployment: Deployment, chain: Chain, address: str
) -> Route:
    if settings.owner is None:
        return PlainRoute(deployment, address)
    if settings.executor:
        await _check_executor(settings, settings.executor, chain, address)
    elif settings.owner == address:
        raise ConfigError(
            f"{setting(settings, 'owner')} is the signer itself. Name a separate address; or, to act as the "
            "owner of an executor that exists, give its address as `executor`"
        )
    return ExecutorRoute(deployment, address, settings.owner, settings.executor)


async def _check_executor(settings: DenariaSettings, executor: str, chain: Chain, address: str) -> None:
    place = setting(settings, "executor")
    getters = abi.EXECUTOR_ENGINE, abi.EXECUTOR_OWNER, abi.EXECUTOR_OPERATOR
    try:
        engine, owner, operator = [(await chain.view(executor, getter))[0] for getter in getters]
    except (ReadError, BadReply):
        raise ConfigError(f"{place}: there is no executor at {executor}") from None
    if (engine, owner) != (settings.engine, settings.owner):
        raise ConfigError(f"{place}: it works on engine {engine} for owner {owner}, not as configured")
    if address not in (operator, owner):
        raise ConfigError(
            f"{place}: its operator is {operator}, and the signer is neither that nor its owner"
        )
