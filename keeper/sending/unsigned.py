"""An EIP-1559 transaction in bytes. By hand, since the general encoder takes longer than the signature."""

import sys
from dataclasses import dataclass

from keeper.chain.fees import Fees

if sys.platform == "linux":  # elsewhere it would need a compiler to install
    from sha3 import keccak_256

    def keccak(data: bytes) -> bytes:
        """One call into C, where eth-hash's usual backend makes several through ctypes."""
        digest: bytes = keccak_256(data).digest()
        return digest

else:
    from eth_hash.auto import keccak as keccak

_TYPE = b"\x02"
_STRING, _LIST = 0x80, 0xC0  # RLP's prefixes
_LONGEST_SHORT = 55


@dataclass(frozen=True, slots=True)
class Unsigned:
    """It has no value field: the keeper never sends native coins."""

    chain_id: int
    nonce: int
    fees: Fees
    gas_limit: int
    to: str
    data: bytes

    def digest(self) -> bytes:
        return keccak(_TYPE + _prefixed(_LIST, self._body()))

    def with_signature(self, v: int, r: int, s: int) -> bytes:
        return _TYPE + _prefixed(_LIST, self._body() + _numbers(v, r, s))

    def _body(self) -> bytes:
        terms = _numbers(self.chain_id, self.nonce, self.fees.tip, self.fees.max_fee, self.gas_limit)
        data = self.data if len(self.data) == 1 and self.data[0] < _STRING else _prefixed(_STRING, self.data)
        no_value, no_access_list = b"\x80", b"\xc0"
        return terms + _prefixed(_STRING, bytes.fromhex(self.to[2:])) + no_value + data + no_access_list


def _numbers(*numbers: int) -> bytes:
    encoded = b""
    for number in numbers:
        size = (number.bit_length() + 7) // 8
        encoded += (b"" if 0 < number < _STRING else (_STRING + size).to_bytes()) + number.to_bytes(size)
    return encoded


def _prefixed(kind: int, body: bytes) -> bytes:
    if len(body) <= _LONGEST_SHORT:
        return (kind + len(body)).to_bytes() + body
    size = (len(body).bit_length() + 7) // 8
    return (kind + _LONGEST_SHORT + size).to_bytes() + len(body).to_bytes(size) + body
