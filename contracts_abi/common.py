"""Interfaces that belong to neither protocol."""

from eth_hash.auto import keccak

from contracts_abi.codec import Event, Function

BALANCE_OF = Function("balanceOf(address)", "uint256")
ALLOWANCE = Function("allowance(address,address)", "uint256")
APPROVE = Function("approve(address,uint256)")
TRANSFER = Function("transfer(address,uint256)")
DECIMALS = Function("decimals()", "uint8")
SYMBOL = Function("symbol()", "string")
TRANSFER_EVENT = Event("Transfer(address indexed,address indexed,uint256)")

LATEST_ROUND_DATA = Function("latestRoundData()", "uint80,int256,uint256,uint256,uint80")

MULTICALL3 = "0xca11bde05977b3631167028862be2a173976ca11"
AGGREGATE3 = Function("aggregate3((address,bool,bytes)[])", "(bool,bytes)[]")

# The keyless CREATE2 factory, at this address on almost every EVM chain and on anvil.
CREATE2_FACTORY = "0x4e59b44847b379578588920ca78fbf26c0b4956c"
_SALT = keccak(b"perp-keeper")


def deterministic_address(init_code: bytes) -> str:
    """Where `deployment_data(init_code)`, sent to the factory, puts a contract."""
    return "0x" + keccak(b"\xff" + bytes.fromhex(CREATE2_FACTORY[2:]) + _SALT + keccak(init_code))[12:].hex()


def deployment_data(init_code: bytes) -> bytes:
    return _SALT + init_code
