"""Find our executors on a market: the one that this release deploys, and the first release's."""

from typing import NamedTuple

import eth_abi

from contracts_abi import artifact
from contracts_abi import denaria as abi
from contracts_abi.codec import BadReply
from contracts_abi.common import deterministic_address
from keeper.chain.client import Chain
from keeper.chain.types import Call, ReadError
from keeper.denaria.model.state import WAD
from keeper.denaria.reading.deployment import Deployment, setting
from keeper.denaria.settings import DenariaSettings
from keeper.errors import ConfigError


class Executor(NamedTuple):
    address: str
    operator: str
    is_deployed: bool
    is_outdated: bool  # it neither clamps sizes nor closes between bites
    collateral: int  # when it was found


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
    calls = [
        call
        for address in addresses
        for call in (
            Call(address, abi.EXECUTOR_OWNER()),
            Call(address, abi.EXECUTOR_VERSION()),
            Call(deployment.vault, abi.USER_COLLATERAL(address)),
        )
    ]
    replies, found = iter(await chain.read(calls)), []
    for address in addresses:
        owner, version, (collateral,) = (
            next(replies),
            next(replies),
            next(replies).decode(abi.USER_COLLATERAL),
        )
        found.append(Executor(address, operator, owner.ok and bool(owner.data), not version.ok, collateral))
    funded = (each for each in found if each.is_deployed and each.collateral > WAD)
    chosen = found[0] if settings.executor else next(funded, found[0])
    return [chosen, *(each for each in found if each.is_deployed and each is not chosen)]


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
