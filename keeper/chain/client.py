"""What markets and the sender read the chain through."""

from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import eth_abi
from eth_abi.exceptions import DecodingError

from contracts_abi.codec import Function
from contracts_abi.common import DECIMALS, MULTICALL3, SYMBOL
from keeper.chain.endpoint import unwrap
from keeper.chain.errors import BlockUnknown, RpcError
from keeper.chain.heads import Heads
from keeper.chain.logs import LogReader
from keeper.chain.multicall import BatchReader, to_reply
from keeper.chain.profiles import Profile
from keeper.chain.rpc import Rpc
from keeper.chain.types import Call, Head, Log, LogFilter, Reply
from keeper.errors import ConfigError


@dataclass(frozen=True)
class TokenInfo:
    symbol: str  # the token's own text: never trust it as markup
    decimals: int


class Chain:
    def __init__(self, chain_id: int, profile: Profile, rpc: Rpc, head: Head, has_multicall: bool) -> None:
        self.id, self.profile, self.rpc = chain_id, profile, rpc
        self.heads = Heads(rpc, head)
        self.logs = LogReader(rpc, lambda: self.head.number)
        self._reader = BatchReader(rpc, has_multicall)
        self._tokens: dict[str, TokenInfo] = {}

    @classmethod
    async def connect(cls, chain_id: int, profile: Profile, rpc: Rpc) -> Self:
        await rpc.require_an_endpoint()
        try:
            head = Head.parse(await rpc.request("eth_getBlockByNumber", "latest", False))
        except RpcError as error:
            if "lacks baseFeePerGas" not in str(error):
                raise
            cause = f"chain {chain_id} has no EIP-1559 fees, which the keeper needs ({error})"
            raise ConfigError(f"chain.id: {cause}") from None
        has_multicall = await rpc.request("eth_getCode", MULTICALL3, "latest") != "0x"
        return cls(chain_id, profile, rpc, head, has_multicall)

    @property
    def head(self) -> Head:
        return self.heads.latest

    def now(self) -> int:
        """The chain's clock: the newest block's time, plus how long ago we saw it."""
        return self.head.timestamp + int(self.heads.age)

    async def read(self, calls: Sequence[Call], head: Head | None = None) -> list[Reply]:
        """Any number of calls, all at one block."""
        return await self._reader.read(calls, head or self.head)

    async def view(
        self, to: str, function: Function, *args: Any, head: Head | None = None
    ) -> tuple[Any, ...]:
        """One decoded call. Raises ReadError if it reverts, BadReply if the reply does not fit."""
        return (await self.call(to, function(*args), head=head)).decode(function)

    async def call(
        self,
        to: str,
        data: bytes,
        *,
        sender: str | None = None,
        overrides: Mapping[str, Mapping[str, Any]] | None = None,
        at_time: int | None = None,
        head: Head | None = None,
    ) -> Reply:
        """One eth_call. `overrides` is in JSON-RPC form; a node that lacks them raises RpcError."""
        params: list[Any] = [{"to": to, "data": "0x" + data.hex()}, (head or self.head).pin]
        if sender:
            params[0]["from"] = sender
        if overrides or at_time:
            params.append(overrides or {})
        if at_time:
            params.append({"time": hex(at_time)})
        return to_reply((await self.rpc.batch([("eth_call", params)]))[0])

    async def code(self, address: str) -> bytes:
        return bytes.fromhex((await self.rpc.request("eth_getCode", address, "latest"))[2:])

    async def header(self, number: int) -> Head:
        """The canonical block at a height. Raises BlockUnknown if the chain is not that long."""
        return Head.parse(await self.rpc.request("eth_getBlockByNumber", hex(number), False))

    async def ancestor(self, head: Head, number: int) -> str:
        """The hash of `head`'s own ancestor at a height. Raises BlockUnknown if `head` has been replaced."""
        if linked := self.heads.ancestor(head, number):  # by parent hashes, with no request
            return linked
        if number == head.number - 2:
            parent = await self.header(number + 1)
            if parent.hash == head.parent_hash:
                return parent.parent_hash
        # A node on another fork would answer for that one, so make it show the head too.
        requests = [("eth_getBlockByNumber", (hex(at), False)) for at in (number, head.number)]
        wanted, tip = (Head.parse(unwrap(block)) for block in await self.rpc.batch(requests))
        if tip.hash != head.hash:
            raise BlockUnknown(f"block {head.number} has been replaced")
        return wanted.hash

    async def is_canonical(self, number: int, block_hash: str) -> bool:
        try:
            return (await self.header(number)).hash == block_hash
        except BlockUnknown:
            return False

    def scan(self, wanted: LogFilter, first: int, last: int) -> AsyncIterator[tuple[int, list[Log]]]:
        """Yield (block reached, logs) over a range of any length."""
        return self.logs.scan(wanted, first, last)

    async def token(self, address: str) -> TokenInfo:
        if address not in self._tokens:
            symbol, decimals = await self.read([Call(address, SYMBOL()), Call(address, DECIMALS())])
            self._tokens[address] = TokenInfo(_symbol(symbol) or address[:8], decimals.decode(DECIMALS)[0])
        return self._tokens[address]


def _symbol(reply: Reply) -> str:
    """Old tokens return a bytes32, and some have no symbol at all."""
    try:
        raw = reply.data.rstrip(b"\0") if len(reply.data) == 32 else eth_abi.decode(["bytes"], reply.data)[0]
    except (DecodingError, OverflowError):
        return ""
    return raw.decode(errors="replace")[:32] if reply.ok else ""
