"""Find our executors on a market: the one that this release deploys, and the first release's.

An address follows from the code. So a release that changes the contract must keep the code that it replaces
in contracts_abi/released, and look for it here, or its users' funds would be out of sight.
"""

import asyncio
from typing import NamedTuple

import eth_abi

from contracts_abi import artifact
from contracts_abi import denaria as abi
from contracts_abi.codec import BadReply
from contracts_abi.common import BALANCE_OF, deterministic_address
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError
from keeper.denaria.model.state import WAD
from keeper.denaria.reading import decoding
from keeper.denaria.reading.deployment import Deployment, setting
from keeper.denaria.settings import DenariaSettings
from keeper.errors import ConfigError


class Executor(NamedTuple):
    address: str
    operator: str
    is_deployed: bool
    is_outdated: bool  # it neither clamps sizes nor closes between bites
    collateral: int
    earnings: int  # not yet booked to the collateral
    asset: int  # a position, which only its owner can have left
    loose: int  # dollars of the vault's stablecoins that lie in the contract itself
    is_released: bool  # its owner has asked for everything, and the hot key may send it

    @property
    def funds(self) -> int:
        return self.collateral + self.earnings + self.loose


def init_code(settings: DenariaSettings, operator: str, bytecode: bytes | None = None) -> bytes:
    arguments = eth_abi.encode(["address"] * 3, [settings.engine, operator, settings.owner])
    return (bytecode or artifact("DenariaExecutor").bytecode) + arguments


async def find_executors(
    settings: DenariaSettings, deployment: Deployment, chain: Chain, signer: str
) -> list[Executor]:
    """First the one to work through, deployed or not; then any other that exists for its key and owner."""
    operator = await _operator(settings, chain, signer)
    derived = [
        deterministic_address(init_code(settings, operator, bytecode))
        for bytecode in (None, abi.first_executor_bytecode())
    ]
    addresses = list(dict.fromkeys([settings.executor or derived[0], *derived]))
    head = chain.head
    found = await asyncio.gather(*(_read(each, operator, deployment, chain, head) for each in addresses))
    funded = (each for each in found if each.is_deployed and each.collateral > WAD)
    chosen = found[0] if settings.executor else next(funded, found[0])
    return [chosen, *(each for each in found if each.is_deployed and each is not chosen)]


async def _read(address: str, operator: str, deployment: Deployment, chain: Chain, head: Head) -> Executor:
    calls = [
        *(
            Call(address, getter())
            for getter in (abi.EXECUTOR_OWNER, abi.EXECUTOR_VERSION, abi.EXECUTOR_IS_RELEASED)
        ),
        Call(deployment.vault, abi.USER_COLLATERAL(address)),
        Call(deployment.engine, abi.POSITION(address)),
        *(Call(coin.address, BALANCE_OF(address)) for coin in deployment.coins),
    ]
    owner, version, released, collateral, position, *balances = await chain.read(calls, head)
    own = decoding.trader(
        collateral.decode(abi.USER_COLLATERAL)[0], position.decode(abi.POSITION), (0, 0, 0, 0), (False, 0, 0)
    )
    held = zip(deployment.coins, balances, strict=True)
    return Executor(
        address,
        operator,
        is_deployed=owner.ok and bool(owner.data),
        is_outdated=not version.ok,
        collateral=own.collateral,
        earnings=0 if own.asset else own.stable,
        asset=own.asset,
        loose=sum(coin.to_dollars(reply.decode(BALANCE_OF)[0]) for coin, reply in held),
        is_released=released.ok and any(released.data),
    )


async def _operator(settings: DenariaSettings, chain: Chain, signer: str) -> str:
    """The hot key's address. The signer may be the owner, if the config names the executor."""
    if not settings.executor:
        if settings.owner == signer:
            raise ConfigError(
                f"{setting(settings, 'owner')} is the signer itself. Name a separate address; or, to act as "
                "the owner of an executor that exists, give its address as `executor`"
            )
        return signer
    place = setting(settings, "executor")
    getters = abi.EXECUTOR_ENGINE, abi.EXECUTOR_OWNER, abi.EXECUTOR_OPERATOR
    try:
        engine, owner, operator = [(await chain.view(settings.executor, getter))[0] for getter in getters]
    except (ReadError, BadReply):
        raise ConfigError(f"{place}: there is no executor at {settings.executor}") from None
    if (engine, owner) != (settings.engine, settings.owner):
        raise ConfigError(f"{place}: it works on engine {engine} for owner {owner}, not as configured")
    if signer not in (operator, owner):
        raise ConfigError(
            f"{place}: its operator is {operator}, and the signer is neither that nor its owner"
        )
    return str(operator)
