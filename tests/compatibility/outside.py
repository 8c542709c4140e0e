"""What the keeper talks to: a node, behind a relay that notes its requests, and a price stream."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import ProxyHandler, Request, build_opener

import eth_abi
from eth_hash.auto import keccak

_LOOPBACK = build_opener(ProxyHandler({}))
_REPORT = ("bytes32", "uint32", "uint32", "uint192", "uint192", "uint32", "int192", "int192", "int192")
_ENVELOPE = ("bytes32[3]", "bytes", "bytes32[]", "bytes32[]", "bytes32")


def _calldata(signature, args):
    types = signature[signature.index("(") + 1 : -1].split(",") if args else []
    return "0x" + (keccak(signature.encode())[:4] + eth_abi.encode(types, args)).hex()


class Node:
    """By signature, since today's artifacts need not describe the recorded contracts."""

    def __init__(self, url):
        self.url = url

    def post(self, body):
        request = Request(self.url, body, {"Content-Type": "application/json"})
        with _LOOPBACK.open(request, timeout=60) as response:
            return response.read()

    def rpc(self, method, *params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        reply = json.loads(self.post(json.dumps(request).encode()))
        assert "error" not in reply, f"{method}: {reply['error']}"
        return reply["result"]

    def read(self, to, signature, *args):
        """The first word of the reply."""
        return int(self.rpc("eth_call", {"to": to, "data": _calldata(signature, args)}, "latest")[:66], 16)

    def send(self, sender, to, signature, *args):
        tx = {"from": sender, "to": to, "data": _calldata(signature, args), "gas": hex(1_000_000)}
        assert self.rpc("eth_sendTransactionSync", tx)["status"] == "0x1", signature

    def height(self):
        return int(self.rpc("eth_blockNumber"), 16)

    def time(self):
        return int(self.rpc("eth_getBlockByNumber", "latest", False)["timestamp"], 16)

    def warp(self, seconds):
        self.rpc("evm_increaseTime", seconds)
        self.rpc("evm_mine")

    def sent_by(self, sender, after):
        """Its transactions in later blocks than `after`, each with its receipt's status."""
        numbers = range(after + 1, self.height() + 1)
        blocks = [self.rpc("eth_getBlockByNumber", hex(number), True) for number in numbers]
        return [
            tx | {"status": self.rpc("eth_getTransactionReceipt", tx["hash"])["status"]}
            for block in blocks
            for tx in block["transactions"]
            if tx["from"] == sender
        ]


class Gateway(ThreadingHTTPServer):
    """A POST goes on to the node, and a GET is the stream's REST side. The stream has no WebSocket."""

    def __init__(self, node, feed_id):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.node, self.feed_id = node, bytes.fromhex(feed_id)
        self.log_queries = []
        self.refuses_reads = False
        self.report = b""

    def publish(self, dollars):
        now = self.node.time()
        body = eth_abi.encode(_REPORT, [self.feed_id, now, now, 0, 0, now + 86400, *[dollars * 10**18] * 3])
        filler = b"\x01" * 32
        report = eth_abi.encode(_ENVELOPE, [[filler] * 3, body, [filler] * 2, [filler] * 2, filler])
        fields = {"feedID": "0x" + self.feed_id.hex(), "fullReport": "0x" + report.hex()}
        self.report = json.dumps({"report": fields}).encode()

    def relay(self, body):
        document = json.loads(body)
        requests = document if isinstance(document, list) else [document]
        self.log_queries += [each["params"][0] for each in requests if each["method"] == "eth_getLogs"]
        if self.refuses_reads and any(each["method"] == "eth_call" for each in requests):
            return b""
        return self.node.post(body)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self._answer(self.server.relay(self.rfile.read(int(self.headers["Content-Length"]))))

    def do_GET(self):
        self._answer(self.server.report if self.path.startswith("/api/v1/reports/latest") else b"")

    def _answer(self, body):
        with suppress(ConnectionError):  # a keeper that stops does not wait for its replies
            self.send_response(200 if body else 503)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        """A line for each request would bury a failed test's output."""


@contextmanager
def open_gateway(node, feed_id):
    with Gateway(node, feed_id) as gateway:
        threading.Thread(target=gateway.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield gateway
        finally:
            gateway.shutdown()
