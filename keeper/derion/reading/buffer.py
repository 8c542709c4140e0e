"""Our buffer contract: where it is, and what it allows. `contracts/DerionBuffer.vy` describes the fields."""

from typing import NamedTuple, Self

from contracts_abi.codec import BadReply
from contracts_abi.common import deterministic_address
from contracts_abi.derion import BUFFER_OPERATOR, BUFFER_OWNER, BUFFER_POOL, BUFFER_STATE, buffer_code
from keeper.chain.client import Chain
from keeper.chain.types import Call, ReadError, Reply
from keeper.derion.reading.identify import Pool
from keeper.derion.settings import DerionSettings
from keeper.errors import ConfigError

WAD = 10**18
LIFTED = 2**256 - 1


class BufferTerms(NamedTuple):
    budget: int
    rate: int
    max_step: int
    max_slippage: int
    max_gift: int
    poke_interval: int


class BufferState(NamedTuple):
    terms: BufferTerms | None  # None until the owner has set any
    open: bool
    spent: int
    reference: int
    credit: int

    @classmethod
    def decode(cls, reply: Reply) -> Self | None:
        """None before it is deployed."""
        if reply.ok and not reply.data:
            return None
        words = reply.decode(BUFFER_STATE)
        return cls(BufferTerms(*words[:6]) if any(words[:6]) else None, *words[6:])

    def step_limits(self, slippage: float) -> tuple[int, int]:
        """The largest add and removal, even if R has fallen by `slippage` when they are mined."""
        allowed = int(self.reference * (1 - slippage)) * self.credit
        return allowed // WAD, allowed // (WAD + self.credit)


def code_of_buffer(pool: Pool, operator: str, owner: str) -> bytes:
    return buffer_code(pool.address, pool.token, pool.asset.address, operator, owner)


async def find_buffer(chain: Chain, settings: DerionSettings, pool: Pool, signer: str) -> str | None:
    """Its address, deployed or not; None without `owner`. Raises ConfigError."""
    place = f'derion "{settings.name}"'
    if settings.owner is None:
        return None
    if settings.buffer is None:
        if settings.owner == signer:
            raise ConfigError(
                f"{place}: owner is the signer itself. Name a separate address; or, to act as the owner of a "
                "buffer that exists, give its address as `buffer`"
            )
        return deterministic_address(code_of_buffer(pool, signer, settings.owner))
    getters = BUFFER_POOL, BUFFER_OWNER, BUFFER_OPERATOR
    replies = await chain.read([Call(settings.buffer, getter()) for getter in getters])
    try:
        its_pool, owner, operator = [reply.decode(BUFFER_POOL)[0] for reply in replies]
    except (ReadError, BadReply):
        raise ConfigError(f"{place}: buffer: there is no buffer contract at {settings.buffer}") from None
    if (its_pool, owner) != (pool.address, settings.owner):
        raise ConfigError(
            f"{place}: buffer: it works on pool {its_pool} for owner {owner}, not as configured"
        )
    if signer not in (operator, owner):
        raise ConfigError(f"{place}: buffer: the signer is neither its operator, {operator}, nor its owner")
    return settings.buffer
