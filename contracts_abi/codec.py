"""Functions and events declared by signature. Addresses are lower-case hex strings throughout."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import eth_abi
from eth_abi.exceptions import DecodingError
from eth_utils.abi import event_signature_to_log_topic, function_signature_to_4byte_selector

ZERO_ADDRESS = "0x" + "00" * 20


class BadReply(Exception):
    """Bytes that do not fit the declared types, as from an address with other code or none."""


def _split_types(types: str) -> list[str]:
    """eth-abi's grammar knows no `indexed`, and parsing with it would slow every start."""
    parts, depth, start = [], 0, 0
    for at, char in enumerate(types):
        depth += (char == "(") - (char == ")")
        if char == "," and depth == 0:
            parts.append(types[start:at].strip())
            start = at + 1
    return [*parts, types[start:].strip()] if types else []


def _word_reader(kind: str) -> Callable[[bytes], Any] | None:
    if re.fullmatch(r"uint\d+", kind):
        return int.from_bytes
    if re.fullmatch(r"int\d+", kind):
        return lambda word: int.from_bytes(word, signed=True)
    readers: dict[str, Callable[[bytes], Any]] = {
        "bool": lambda word: word[31] != 0,
        "address": lambda word: "0x" + word[12:].hex(),
        "bytes32": bytes,
    }
    return readers.get(kind)


class _Decoder:
    """Slices one-word types by hand, which is about ten times faster than the general decoder."""

    def __init__(self, name: str, types: Sequence[str]) -> None:
        self._name, self._types = name, types
        self._readers = [reader for kind in types if (reader := _word_reader(kind))]

    def __call__(self, data: bytes) -> tuple[Any, ...]:
        if len(self._readers) == len(self._types) and len(data) >= 32 * len(self._types):
            return tuple([read(data[32 * i : 32 * i + 32]) for i, read in enumerate(self._readers)])
        try:
            return eth_abi.decode(self._types, data)
        except (DecodingError, OverflowError, UnicodeDecodeError):
            raise BadReply(f"{self._name} gave {len(data)} bytes that do not fit its ABI") from None


class Function:
    """`Function("balanceOf(address)", "uint256")`: call it for calldata, `decode` for its reply."""

    def __init__(self, signature: str, returns: str = "") -> None:
        self.name, _, arguments = signature.partition("(")
        self.inputs = _split_types(arguments[:-1])
        self.selector = function_signature_to_4byte_selector(signature)
        self.decode = _Decoder(f"{self.name}()", _split_types(returns))

    def __call__(self, *args: Any) -> bytes:
        return self.selector + eth_abi.encode(self.inputs, args) if self.inputs else self.selector


class Event:
    """`Event("Transfer(address indexed,address indexed,uint256)")`; fields come in declared order."""

    def __init__(self, signature: str) -> None:
        self.name, _, arguments = signature.partition("(")
        fields = _split_types(arguments[:-1])
        self._indexed = [field.endswith(" indexed") for field in fields]
        types = [field.removesuffix(" indexed") for field in fields]
        self.topic = event_signature_to_log_topic(f"{self.name}({','.join(types)})")
        pairs = list(zip(types, self._indexed, strict=True))
        self._topics = _Decoder(self.name, [kind for kind, indexed in pairs if indexed])
        self._data = _Decoder(self.name, [kind for kind, indexed in pairs if not indexed])

    def decode(self, topics: Sequence[bytes], data: bytes) -> tuple[Any, ...]:
        in_topics, in_data = iter(self._topics(b"".join(topics[1:]))), iter(self._data(data))
        return tuple([next(in_topics if indexed else in_data) for indexed in self._indexed])


def address_word(address: str) -> bytes:
    """An address as an ABI word or log topic."""
    return bytes(12) + bytes.fromhex(address[2:])


def revert_reason(data: bytes) -> str:
    """Revert data as text: the string of `Error`, `Panic(0x11)`, other data in hex, or "" for none."""
    # Not eth-abi, which refuses a string that is cut off or is not UTF-8.
    if data[:4] == b"\x08\xc3\x79\xa0" and len(data) >= 68:
        return data[68 : 68 + min(int.from_bytes(data[36:68]), 200)].decode(errors="replace")
    if data[:4] == b"\x4e\x48\x7b\x71":
        return f"Panic(0x{int.from_bytes(data[4:36]):02x})"
    return "0x" + data[:68].hex() if data else ""
