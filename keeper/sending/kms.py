"""A key that never leaves AWS KMS. Credentials, region and endpoint are found as the AWS SDK finds them."""

import asyncio
import os
from contextlib import suppress
from typing import Any

import coincurve
from coincurve.ecdsa import der_to_cdata, serialize_compact, signature_normalize

from keeper.errors import ConfigError
from keeper.sending.signers import SigningError, address_of
from keeper.sending.unsigned import Unsigned

_CURVE = "ECC_SECG_P256K1"
_POINT = 65  # bytes, with which the DER of a public key ends
_CAUSES = {
    "NoRegionError": "set AWS_REGION, or give the key's ARN",
    "NoCredentialsError": "the AWS SDK finds no credentials",
}


class KmsSigner:
    def __init__(self, key_id: str) -> None:
        try:
            from botocore import exceptions, session
            from botocore.config import Config
        except ImportError:
            raise ConfigError('signer.kms needs the extra: pip install ".[kms]"') from None
        self._key_id, self._errors = key_id, exceptions
        region = key_id.split(":")[3] if key_id.startswith("arn:") and key_id.count(":") > 4 else None
        # A price is soon stale, so a slow signature is given up and the action planned again.
        limits = Config(
            connect_timeout=2, read_timeout=3, retries={"total_max_attempts": 2}, tcp_keepalive=True
        )
        try:
            region = region or os.environ.get("AWS_REGION")
            self._client = session.get_session().create_client("kms", region_name=region, config=limits)
        except (exceptions.BotoCoreError, ValueError) as error:
            raise ConfigError(f"signer.kms: {self._cause(error)}") from None
        found = self._ask("get_public_key")
        if (found.get("KeySpec"), found.get("KeyUsage")) != (_CURVE, "SIGN_VERIFY"):
            raise ConfigError(f"signer.kms: the key needs the spec {_CURVE} and the usage SIGN_VERIFY")
        self._key_id = found["KeyId"]  # an alias could be pointed at another key while we run
        self.address = address_of(coincurve.PublicKey(found["PublicKey"][-_POINT:]))

    async def sign(self, tx: Unsigned) -> bytes:
        digest = tx.digest()
        request = {"Message": digest, "MessageType": "DIGEST", "SigningAlgorithm": "ECDSA_SHA_256"}
        reply = await asyncio.to_thread(self._ask, "sign", **request)
        with suppress(LookupError, ValueError):
            # Ethereum takes only the lower s, and wants the parity that KMS does not give.
            signed = serialize_compact(signature_normalize(der_to_cdata(reply["Signature"]))[1])
            for parity in (0, 1):
                key = coincurve.PublicKey.from_signature_and_message(signed + bytes([parity]), digest, None)
                if address_of(key) == self.address:
                    return tx.with_signature(parity, int.from_bytes(signed[:32]), int.from_bytes(signed[32:]))
        raise SigningError("signer.kms returned something other than its key's signature of our transaction")

    def _ask(self, operation: str, **request: Any) -> Any:
        try:
            return getattr(self._client, operation)(KeyId=self._key_id, **request)
        except (self._errors.BotoCoreError, self._errors.ClientError) as error:
            raise SigningError(f"signer.kms: {self._cause(error)}") from None

    def _cause(self, error: Exception) -> str:
        """Never the SDK's own text, which has URLs and account numbers in it."""
        if isinstance(error, self._errors.ClientError):
            return f"AWS refused {error.operation_name} with {error.response['Error'].get('Code')}"
        return _CAUSES.get(type(error).__name__, f"cannot use AWS KMS ({type(error).__name__})")
