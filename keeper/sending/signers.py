"""Keys: in the config, a file, a keystore, a remote signer or AWS KMS."""

import json
from pathlib import Path
from typing import Any, Protocol
from unicodedata import normalize

import aiohttp
import coincurve
import rlp
from eth_keys.datatypes import Signature
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError
from pydantic import SecretStr

from keeper.chain.errors import NodeError, RpcError
from keeper.chain.transport import HttpTransport
from keeper.config.loader import read_text
from keeper.config.secrets import protect
from keeper.config.settings import SignerSettings, parse_private_key
from keeper.errors import ConfigError, KeeperError
from keeper.sending.unsigned import Unsigned, keccak

_HOST_HINT = "; Web3Signer refuses a host name that is not in its --http-host-allowlist"


class SigningError(KeeperError):
    pass


def address_of(key: coincurve.PublicKey) -> str:
    return "0x" + keccak(key.format(compressed=False)[1:])[12:].hex()


class Signer(Protocol):
    address: str

    async def sign(self, tx: Unsigned) -> bytes:
        """The raw transaction. Raises SigningError."""


class LocalSigner:
    def __init__(self, key: SecretStr) -> None:
        protect(key.get_secret_value())
        # Not through eth-keys, which would derive the public key again for every signature.
        self._key = coincurve.PrivateKey(bytes.fromhex(key.get_secret_value()))
        self.address = address_of(self._key.public_key)

    async def sign(self, tx: Unsigned) -> bytes:
        signed = self._key.sign_recoverable(tx.digest(), hasher=None)
        return tx.with_signature(signed[64], int.from_bytes(signed[:32]), int.from_bytes(signed[32:64]))


class RemoteSigner:
    """Web3Signer's `eth_signTransaction`."""

    def __init__(self, session: aiohttp.ClientSession, url: SecretStr, address: str) -> None:
        self._transport, self.address = HttpTransport(session, url, timeout=5), address

    async def sign(self, tx: Unsigned) -> bytes:
        numbers = {
            "chainId": tx.chain_id,
            "nonce": tx.nonce,
            "gas": tx.gas_limit,
            "value": 0,
            "maxFeePerGas": tx.fees.max_fee,
            "maxPriorityFeePerGas": tx.fees.tip,
        }
        fields = {"from": self.address, "to": tx.to, "data": "0x" + tx.data.hex()}
        fields |= {name: hex(number) for name, number in numbers.items()}
        request = {"jsonrpc": "2.0", "id": 1, "method": "eth_signTransaction", "params": [fields]}
        try:
            reply = await self._transport.exchange(request)
        except NodeError as error:
            hint = _HOST_HINT if "403" in str(error) else ""
            raise SigningError(f"signer.remote: {error}{hint}") from None
        if isinstance(reply, dict) and reply.get("error"):
            raise SigningError(f"signer.remote refused: {RpcError(reply['error']).message}")
        return self._verified(tx, reply)

    def _verified(self, tx: Unsigned, reply: Any) -> bytes:
        """Only the signature is taken from the reply, and it must be ours over exactly what we asked."""
        try:
            v, r, s = map(int.from_bytes, rlp.decode(bytes.fromhex(reply["result"][4:]))[-3:])
            signature = Signature(vrs=(v, r, s))
            if signature.recover_public_key_from_msg_hash(tx.digest()).to_address() == self.address:
                return tx.with_signature(v, r, s)
        except (LookupError, TypeError, ValueError, rlp.RLPException, BadSignature, ValidationError):
            pass
        raise SigningError(
            "signer.remote returned something other than our transaction signed by signer.address; "
            f"check that it is set up for chain {tx.chain_id}"
        )


def open_signer(settings: SignerSettings, session: aiohttp.ClientSession) -> Signer:
    if settings.remote and settings.address:
        return RemoteSigner(session, settings.remote, settings.address)
    signer = _own_signer(settings)
    if settings.address not in (None, signer.address):
        raise ConfigError(f"signer.address is {settings.address}, but the key is for {signer.address}")
    return signer


def signer_address(settings: SignerSettings) -> str:
    return settings.address or _own_signer(settings).address


def _own_signer(settings: SignerSettings) -> Signer:
    """One that knows its address."""
    if not settings.kms:
        return LocalSigner(_local_key(settings))
    from keeper.sending.kms import KmsSigner

    return KmsSigner(settings.kms)


def _local_key(settings: SignerSettings) -> SecretStr:
    if settings.private_key:
        return settings.private_key
    if settings.keystore:
        return _decrypt(settings.keystore, settings.password)
    if not settings.key_file:
        raise ConfigError(
            "signer: sending needs private_key, key_file, keystore, remote or kms, not only address"
        )
    try:
        return parse_private_key(SecretStr(read_text(settings.key_file, "signer.key_file")))
    except ValueError as error:
        raise ConfigError(f"signer.key_file: {error}") from None


def _decrypt(keystore: Path, password: SecretStr | None) -> SecretStr:
    from eth_account import Account  # takes a second to import

    if password is None:
        raise ConfigError("signer.keystore needs signer.password")
    text, typed = read_text(keystore, "signer.keystore"), password.get_secret_value()
    # Tools differ on whether they normalise a password, and systems on how they store an accent.
    for form in dict.fromkeys([typed, *(normalize(each, typed) for each in ("NFKC", "NFKD", "NFC", "NFD"))]):
        try:
            return SecretStr(bytes(Account.decrypt(json.loads(text), form)).hex())
        except (ValueError, LookupError, TypeError, AttributeError, NotImplementedError) as error:
            if "MAC mismatch" not in str(error):
                raise ConfigError("cannot open signer.keystore: it is not a keystore file") from None
    raise ConfigError("cannot open signer.keystore: signer.password is wrong")
