from eth_hash.auto import keccak

from contracts_abi import artifact


def storage_write(contract, variable, keys, value):
    """The request that sets a stand-in's variable, for a state that no transaction should make."""
    slot = artifact(contract.name).storage[variable]
    for key in keys:
        word = int(key, 16) if isinstance(key, str) else key
        slot = int.from_bytes(keccak(slot.to_bytes(32) + word.to_bytes(32)))
    return "anvil_setStorageAt", [contract.address, hex(slot), "0x" + value.to_bytes(32).hex()]
