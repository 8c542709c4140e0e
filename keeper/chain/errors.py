"""How a request to a node can fail. Providers' error texts for reads are classified here, once."""

import re
from typing import Any

from keeper.config.secrets import scrub
from keeper.errors import KeeperError


class NodeError(KeeperError):
    """A request got no usable answer."""


class EndpointDown(NodeError):
    """The endpoint itself failed, so another may do better. `outcome` labels the metric."""

    def __init__(self, outcome: str, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.outcome, self.retry_after = outcome, retry_after


class TooLarge(NodeError):
    """The request or its reply passed a limit, so ask for less."""


class BlockUnknown(NodeError):
    """No endpoint has that block on its chain: they lag, or it was reorganised away."""


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile("|".join(phrases), re.IGNORECASE)


_THROTTLED = _any_of("rate.?limit", "request rate", "too many requests", "compute units", "request count")
_BLOCK_UNKNOWN = _any_of(
    "header.* not found",
    "not currently canonical",
    "resource not found",
    "(unknown|invalid) block(?! range)",
    "block.* not found",
    "beyond current head",
    "BlockOutOfRange",
)
_LOG_LIMIT = _any_of(
    "range", "more than [\\d,]+ results", "exceeds limit", "(size|limit) exceeded", "too large", "timeout"
)
_CALL_LIMIT = _any_of(
    "out ?of ?gas",
    "gas (limit|cap|required)",
    "(intrinsic|floor data) gas",
    "too large",
    "timeout",
    "aborted",
)
_HALTED = _any_of("out ?of ?gas", "gas required exceeds", "invalid (opcode|jump)", "EVM error")
_BATCH_LIMIT = _any_of("batch", "response too large")
_INVALID_PARAMS = -32602


class RpcError(NodeError):
    """The node answered with an error object."""

    def __init__(self, error: Any) -> None:
        fields = error if isinstance(error, dict) else {"message": error}
        self.code, self.data = fields.get("code"), fields.get("data")
        self.message = scrub(str(fields.get("message")))[:400]
        super().__init__(f"the node said: {self.message}")

    @property
    def revert_data(self) -> bytes | None:
        """What the call reverted with, which may be empty. None if this is no revert."""
        if self.code != 3 and "revert" not in self.message.lower():
            return None
        found = re.search(r"0x((?:[0-9a-fA-F]{2})*)", str(self.data))
        return bytes.fromhex(found[1]) if found else b""

    def _says(self, pattern: re.Pattern[str]) -> bool:
        # A revert string is the contract's text, and says nothing about the node.
        return self.revert_data is None and bool(pattern.search(self.message))

    @property
    def execution_failed(self) -> bool:
        """The node ran the call, and it reverted or halted."""
        return self.revert_data is not None or self._says(_HALTED)

    @property
    def throttled(self) -> bool:
        return self.code == 429 or self._says(_THROTTLED)

    @property
    def block_unknown(self) -> bool:
        return self._says(_BLOCK_UNKNOWN)

    @property
    def log_limit(self) -> bool:
        return self._says(_LOG_LIMIT)

    @property
    def call_limit(self) -> bool:
        return self._says(_CALL_LIMIT)

    @property
    def batch_limit(self) -> bool:
        return self._says(_BATCH_LIMIT)

    @property
    def invalid_params(self) -> bool:
        return self.code == _INVALID_PARAMS

    @property
    def unexplained(self) -> bool:
        """Nothing about the request accounts for it, so the fault is probably the node's."""
        return not (self.execution_failed or self.log_limit or self.call_limit or self.invalid_params)

    @property
    def suggested_span(self) -> int | None:
        """How many blocks of logs the provider says that it would serve."""
        if found := re.search(r"\[(0x[0-9a-f]+), ?(0x[0-9a-f]+)\]", self.message):
            return int(found[2], 16) - int(found[1], 16) + 1
        found = re.search(r"(?:to a|block range:) (\d[\d,]*)", self.message)
        return int(found[1].replace(",", "")) if found else None
