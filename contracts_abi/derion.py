"""Derion's pools and share token, and our guard, holder and buffer contracts."""

from functools import cache

import eth_abi

from contracts_abi import artifact
from contracts_abi.codec import Event, Function, address_word
from contracts_abi.common import deterministic_address

SIDE_R, SIDE_A, SIDE_B, SIDE_C = 0x00, 0x10, 0x20, 0x30

CONFIG_TYPES = "address,uint256,address" + ",uint256" * 8

SWAP = Function("swap((uint256,uint256,address,bytes),(address,bytes,address))", "uint256,uint256,uint256")
GET_STATES = Function("getStates()", "uint256,uint256,uint256,uint256,uint256")
LOAD_CONFIG = Function("loadConfig()", CONFIG_TYPES)
FETCH = Function("fetch(uint256)", "uint256,uint256")

TOTAL_SUPPLY = Function("totalSupply(uint256)", "uint256")
SHARES_OF = Function("balanceOf(address,uint256)", "uint256")
MATURITY_OF = Function("maturityOf(address,uint256)", "uint256")
TRANSFER_SINGLE = Event("TransferSingle(address indexed,address indexed,address indexed,uint256,uint256)")

SLOT0 = Function("slot0()", "uint160")
TOKEN0 = Function("token0()", "address")
TOKEN1 = Function("token1()", "address")
PAIR_PRICE = Function("slot0()", "uint160,int24")
PAIR_FEE = Function("fee()", "uint24")
PAIR_LIQUIDITY = Function("liquidity()", "uint128")
PAIR_RESERVES = Function("getReserves()", "uint112,uint112")  # Uniswap v2
TICK_SPACING = Function("tickSpacing()", "int24")
TICK_BITMAP = Function("tickBitmap(int16)", "uint256")
TICKS = Function("ticks(int24)", "uint128,int128")
OBSERVE = Function("observe(uint32[])", "int56[],uint160[]")

AGGREGATOR = Function("aggregator()", "address")
GET_ROUND_DATA = Function("getRoundData(uint80)", "uint80,int256,uint256,uint256,uint80")
ANSWER_UPDATED = Event("AnswerUpdated(int256 indexed,uint256 indexed,uint256)")

GUARD_REVISION = Function("REVISION()", "uint256")
HOLDER_OWNER = Function("owner()", "address")
RELEASE = Function("release(address,uint256)")

_ORDER = "(int256" + ",uint256" * 7 + ")"
_TERMS = ",".join(["uint256"] * 6)
BUFFER_POOL = Function("pool()", "address")
BUFFER_OWNER = Function("owner()", "address")
BUFFER_OPERATOR = Function("operator()", "address")
BUFFER_STATE = Function("state()", _TERMS + ",bool,int256,uint256,uint256")
BUFFER_ADD = Function(f"add({_ORDER},uint256)")
BUFFER_REMOVE = Function(f"remove({_ORDER})")
BUFFER_POKE = Function(f"poke({_ORDER})")
BUFFER_COLLECT = Function("collect(uint256)")
BUFFER_LEAVE = Function("leave(uint256,uint256)")
BUFFER_SET_TERMS = Function(f"set_terms(({_TERMS}),uint256)")
BUFFER_WITHDRAW = Function("withdraw(uint256)")

# A pool is an EIP-3448 proxy: these bytes around its logic's address, then its config and that length.
PROXY_HEAD = bytes.fromhex("363d3d373d3d3d3d60368038038091363936013d73")
PROXY_TAIL = bytes.fromhex("5af43d3d93803e603457fd5bf3")


def logic_of(code: bytes) -> str | None:
    """The logic contract behind a pool's code; None if the code is no pool's."""
    is_proxy = len(code) == 438 and code[:21] == PROXY_HEAD and code[41:54] == PROXY_TAIL
    return "0x" + code[21:41].hex() if is_proxy else None


def share_id(pool: str, side: int = SIDE_C) -> int:
    return side << 160 | int(pool, 16)


def guard_code() -> bytes:
    """The first guard, which bounds the price and R but not the fill."""
    return artifact("DerionGuard").bytecode


@cache
def guard_address() -> str:
    return deterministic_address(guard_code())


def fill_guard_code() -> bytes:
    return artifact("DerionFillGuard").bytecode


@cache
def fill_guard_address() -> str:
    return deterministic_address(fill_guard_code())


def buffer_code(pool: str, token: str, asset: str, operator: str, owner: str) -> bytes:
    arguments = pool, token, asset, fill_guard_address(), operator, owner, artifact("DerionHolder").bytecode
    return artifact("DerionBuffer").bytecode + eth_abi.encode([*["address"] * 6, "bytes"], arguments)


def holder_code(owner: str, index: int) -> bytes:
    return artifact("DerionHolder").bytecode + address_word(owner) + index.to_bytes(32)


@cache
def holder_address(owner: str, index: int) -> str:
    return deterministic_address(holder_code(owner, index))
