"""Every declared function and event, held to eth-abi and to web3's reading of the compiled contracts."""

import pkgutil
import random
import subprocess
import sys
from functools import cache
from importlib import import_module
from importlib.resources import files

import eth_abi
import pytest
from eth_abi.grammar import TupleType, parse
from eth_utils import is_hex_address, to_checksum_address
from eth_utils.abi import function_abi_to_4byte_selector, get_abi_input_types, get_abi_output_types
from hypothesis import given
from hypothesis import strategies as st
from web3 import Web3
from web3.providers import BaseProvider

import contracts_abi
from contracts_abi import artifact
from contracts_abi.codec import BadReply, Event, Function, address_word, revert_reason

SAMPLES = 5
# Where we read less than is returned: the number of leading values.
READ_IN_PART = {
    "common.APPROVE": 0,
    "common.TRANSFER": 0,
    "denaria.TRADE": 0,
    "denaria.REALIZE_PNL": 0,
    "derion.SLOT0": 1,
    "derion.PAIR_PRICE": 2,
    "derion.PAIR_RESERVES": 2,
}
ORACLE_WORD = 1  # of a pool's config: a bytes32 of bit fields, which we read as a number


def declared(kind):
    found = {}
    for module in pkgutil.walk_packages(contracts_abi.__path__, "contracts_abi."):
        for name, value in vars(import_module(module.name)).items():
            if isinstance(value, kind) and value not in found.values():
                found[f"{module.name.removeprefix('contracts_abi.')}.{name}"] = value
    assert found
    return found


FUNCTIONS, EVENTS = declared(Function), declared(Event)


@cache
def contracts():
    web3 = Web3(BaseProvider(), middleware=[])
    names = sorted(file.name.removesuffix(".json") for file in (files(contracts_abi) / "compiled").iterdir())
    return [web3.eth.contract(abi=artifact(name).abi) for name in names]


@cache
def compiled_functions():
    found = {}
    for contract in contracts():
        for function in contract.all_functions():
            found.setdefault(function_abi_to_4byte_selector(function.abi), []).append((contract, function))
    return found


def sample(kind, rng):
    """A value of a parsed ABI type, often at the edge of its range."""
    if kind.is_array:
        (length,) = kind.arrlist[-1] or (rng.randrange(4),)
        return tuple(sample(kind.item_type, rng) for _ in range(length))
    if isinstance(kind, TupleType):
        return tuple(sample(each, rng) for each in kind.components)
    if kind.base in ("uint", "int"):
        least = 0 if kind.base == "uint" else -(2 ** (kind.sub - 1))
        most = least + 2**kind.sub - 1
        return rng.choice([least, most, rng.randint(least, most), rng.randint(least, most)])
    return {
        "address": "0x" + rng.randbytes(20).hex(),
        "bool": rng.random() < 0.5,
        "bytes": rng.randbytes(kind.sub or rng.randrange(70)),
        "string": "aé₿" * rng.randrange(9),
    }[kind.base]


def samples(types):
    rng = random.Random(1)
    return [tuple(sample(parse(kind), rng) for kind in types) for _ in range(SAMPLES)]


def checksummed(value):
    if isinstance(value, tuple):
        return tuple(map(checksummed, value))
    return to_checksum_address(value) if is_hex_address(value) else value


def flat(values):
    """We declare structs and fixed arrays word by word. With each type, since `True == 1`."""
    return [
        pair for each in values for pair in (flat(each) if isinstance(each, tuple) else [(type(each), each)])
    ]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_calldata_is_that_of_web3(name):
    ours = FUNCTIONS[name]
    contract, theirs = compiled_functions()[ours.selector][0]
    assert (ours.name, ours.inputs) == (theirs.name, get_abi_input_types(theirs.abi))
    for args in set(samples(ours.inputs)):
        assert "0x" + ours(*args).hex() == contract.encode_abi(theirs.signature, checksummed(args))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_a_compiled_contract_returns_is_decoded_as_by_eth_abi(name):
    ours = FUNCTIONS[name]
    for types in {tuple(get_abi_output_types(each.abi)) for _, each in compiled_functions()[ours.selector]}:
        for values in samples(types):
            reply = eth_abi.encode(types, values)
            expected = flat(eth_abi.decode(types, reply))[: READ_IN_PART.get(name)]
            if name == "derion.LOAD_CONFIG":
                expected[ORACLE_WORD] = int, int.from_bytes(expected[ORACLE_WORD][1])
            assert flat(ours.decode(reply)) == expected
        if expected:
            with pytest.raises(BadReply):
                ours.decode(reply[:31])


@pytest.mark.parametrize("name", EVENTS)
def test_logs_are_decoded_as_by_web3(name):
    ours = EVENTS[name]
    theirs, *twins = [
        event for each in contracts() for event in each.all_events() if event.topic == "0x" + ours.topic.hex()
    ]
    assert all(twin.abi == theirs.abi for twin in twins)
    fields = theirs.abi["inputs"]
    place = dict.fromkeys(
        ["logIndex", "transactionIndex", "transactionHash", "address", "blockHash", "blockNumber"]
    )
    for values in samples([field["type"] for field in fields]):
        words = [
            eth_abi.encode([field["type"]], [value]) for field, value in zip(fields, values, strict=True)
        ]
        topics = [ours.topic, *(word for field, word in zip(fields, words, strict=True) if field["indexed"])]
        data = b"".join(word for field, word in zip(fields, words, strict=True) if not field["indexed"])
        args = theirs.process_log(place | {"topics": topics, "data": data})["args"]
        assert flat(checksummed(ours.decode(topics, data))) == flat(args[field["name"]] for field in fields)


@given(st.binary(min_size=20, max_size=20))
def test_an_address_word_is_that_of_eth_abi(address):
    assert address_word("0x" + address.hex()) == eth_abi.encode(["address"], [address])


@given(st.text("a é₿\0", max_size=50), st.integers(0, 255))
def test_revert_data_made_by_eth_abi_is_read_back(text, code):
    assert revert_reason(Web3.keccak(text="Error(string)")[:4] + eth_abi.encode(["string"], [text])) == text
    panic = Web3.keccak(text="Panic(uint256)")[:4] + eth_abi.encode(["uint256"], [code])
    assert revert_reason(panic) == f"Panic({code:#04x})"


def test_the_codec_does_not_pay_for_importing_web3():
    script = "import sys, contracts_abi.common; sys.exit('web3' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=files(contracts_abi).parent).returncode == 0
