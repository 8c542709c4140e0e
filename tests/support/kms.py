"""AWS KMS on loopback, written from its API reference. moto cannot sign a digest."""

import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from eth_keys import keys

ARN = "arn:aws:kms:eu-west-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab"
SECRET = "dummy-secret-for-no-log"
_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
_KEY_INFO = bytes.fromhex(
    "3056301006072a8648ce3d020106052b8104000a03420004"
)  # of an uncompressed secp256k1 key


def _der(tag, body):
    return bytes([tag, len(body)]) + body


class Kms(ThreadingHTTPServer):
    def __init__(self, key):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.key = self.signing_key = keys.PrivateKey(bytes.fromhex(key[2:]))
        self.spec, self.refusal, self.signatures = "ECC_SECG_P256K1", None, 0
        self.env = {
            "AWS_ENDPOINT_URL_KMS": f"http://127.0.0.1:{self.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": "/dev/null",
            "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
            "no_proxy": "127.0.0.1",
        }

    def answer(self, operation, request):
        if self.refusal or request["KeyId"] not in (ARN, "alias/keeper"):
            return 400, {"__type": self.refusal or "NotFoundException", "message": f"about {ARN}"}
        if operation == "GetPublicKey":
            public = base64.b64encode(_KEY_INFO + self.key.public_key.to_bytes()).decode()
            return 200, {"KeyId": ARN, "PublicKey": public, "KeySpec": self.spec, "KeyUsage": "SIGN_VERIFY"}
        assert (request["MessageType"], request["SigningAlgorithm"]) == ("DIGEST", "ECDSA_SHA_256")
        signed = self.signing_key.sign_msg_hash(base64.b64decode(request["Message"]))
        self.signatures += 1
        numbers = signed.r, _ORDER - signed.s if self.signatures % 2 else signed.s  # KMS gives either
        der = _der(0x30, b"".join(_der(2, n.to_bytes(n.bit_length() // 8 + 1)) for n in numbers))
        return 200, {"KeyId": ARN, "Signature": base64.b64encode(der).decode()}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, reply = self.server.answer(
            self.headers["X-Amz-Target"].removeprefix("TrentService."), request
        )
        body = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/x-amz-json-1.1")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """A line for each request would bury a failed test's output."""


@contextmanager
def run_kms(key):
    with Kms(key) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
