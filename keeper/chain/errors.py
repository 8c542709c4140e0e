"""How a request to a node can fail. Providers' error texts for reads are classified here, once."""

import re
from functools import cached_property
from typing import Any, Self

from keeper.config.secrets import scrub
from keeper.errors import KeeperError


class NodeError(KeeperError):
    """A request got no usable answer."""


class EndpointDown(NodeError):
    """The endpoint itself failed, so another may do better. `outcome` labels the metric."""

    def __init__(self, outcome: str, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.outcome, self.retry_after = outcome, retry_after


class NoEndpoint(NodeError):
    """Every endpoint is down. If `overwhelmed`, the size of the request may be why."""

    def __init__(self, faults: dict[str, EndpointDown]) -> None:
        causes = "; ".join(f"chain.{name}: {fault}" for name, fault in faults.items())
        super().__init__(f"no endpoint is usable; {causes}")
        self.overwhelmed = any(fault.outcome in ("timeout", "bad_reply") for fault in faults.values())


class TooLarge(NodeError):
    """The request or its reply passed a limit, so ask for less."""


class BatchRefused(TooLarge):
    """It is the number of requests that is too large."""


class BlockUnknown(NodeError):
    """No endpoint has that block on its chain: they lag, or it was reorganised away."""


class HistoryPruned(NodeError):
    """No endpoint keeps blocks that old."""


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile("|".join(phrases), re.IGNORECASE)


_THROTTLED = _any_of(
    "rate.?limit",
    "request rate",
    "too many requests",
    "compute units",
    "request (count|limit)",
    "requests? per",
    "(capacity|quota|credits?) (limit|exceeded|exhausted)",
)
_BLOCK_UNKNOWN = _any_of(
    "header.* not found",
    "not currently canonical",
    "resource not found",
    "(unknown|invalid) block(?! range)",
    "block.* not found",
    "beyond current head",
    "after last accepted block",
    "BlockOutOfRange",
)
_PRUNED = _any_of(
    "prun(ed|ing)",
    "missing trie node",
    "(historical|history|ancient).*(unavailable|not available)",
    "state.* (unavailable|not available)",
    "(earliest|lowest) (available|block|height)",
    "archive",
)
_LOG_LIMIT = _any_of(
    "range",
    "more than [\\d,]+ (results|logs|blocks)",
    "too many (results|logs|blocks)",
    "exceeds limit",
    "(size|limit) exceeded",
    "too (large|big)",
    "time(d )?out",
)
_CALL_LIMIT = _any_of(
    "out ?of ?gas",
    "gas (limit|cap|required)",
    "(intrinsic|floor data) gas",
    "(call|return|input).?data.*(limit|exceed|long|size)",
    "too (large|big|long)",
    "time(d )?out",
    "aborted",
)
_OUT_OF_GAS = _any_of("out ?of ?gas", "gas required exceeds")
_HALTED = _any_of(
    _OUT_OF_GAS.pattern,
    "(invalid|bad) ?(opcode|jump|instruction)",
    "stack (under|over)flow",
    "EVM error",
    "VM (execution error|exception)",
)
_BATCH_LIMIT = _any_of("batch", "response too large")
_BAD_ARGUMENTS = _any_of(
    "invalid (param|argument)", "too many (argument|param)", "cannot unmarshal", "overrides?.* not supported"
)
_UNSUPPORTED = _any_of(
    "method.*(not (found|available|supported|allowed|enabled|implemented|whitelisted)|does not exist)",
    "unsupported method",
)
_INVALID_PARAMS, _NO_SUCH_METHOD, _PRUNED_HISTORY = -32602, -32601, 4444
_HEX = re.compile(r"0x((?:[0-9a-fA-F]{2})*)")
_REASON_IN_WORDS = re.compile(r"reason string '(.*)'|revert(?:ed)?: (.+)", re.IGNORECASE)


class RpcError(NodeError):
    """The node answered with an error object."""

    def __init__(self, error: Any, method: str | None = None) -> None:
        fields = error if isinstance(error, dict) else {"message": error}
        self.code, self.data = fields.get("code"), fields.get("data")
        self.message = scrub(str(fields.get("message")))[:400]
        super().__init__(f"the node said{f' to {method}' if method else ''}: {self.message}")

    @classmethod
    def lacking(cls, method: str, what: str) -> Self:
        """An answer without a value that we need counts as a method that the node does not have."""
        error = cls({"code": _NO_SUCH_METHOD, "message": "a value is missing"})
        error.args = (f"the node's answer to {method} lacks {what}",)
        return error

    @cached_property
    def _layers(self) -> tuple[str, str]:
        """All its words, and its innermost data. Gateways and Hardhat wrap the node's error in their own."""
        words, data = [self.message], self.data
        while isinstance(data, dict):
            words.append(str(data.get("message", "")))
            data = next((data[key] for key in ("originalError", "data", "result") if data.get(key)), None)
        data = data if isinstance(data, str) else ""
        return "\n".join([*words, _HEX.sub("", data[:400])]), data

    @cached_property
    def revert_data(self) -> bytes | None:
        """What the call reverted with, which may be empty. None if this is no revert."""
        words, data = self._layers
        if self.code != 3 and "revert" not in words.lower():
            return None
        if found := _HEX.search(data):
            return bytes.fromhex(found[1])
        if not (said := _REASON_IN_WORDS.search(words)):
            return b""
        if found := _HEX.fullmatch(reason := said[1] or said[2] or ""):
            return bytes.fromhex(found[1])
        text = reason.encode(errors="replace")  # as `Error(string)`
        return (
            b"\x08\xc3\x79\xa0" + (32).to_bytes(32) + len(text).to_bytes(32) + text + bytes(-len(text) % 32)
        )

    def _says(self, pattern: re.Pattern[str]) -> bool:
        # A revert string is the contract's text, and says nothing about the node.
        return self.revert_data is None and bool(pattern.search(self._layers[0]))

    @property
    def execution_failed(self) -> bool:
        """The node ran the call, and it reverted or halted."""
        return self.revert_data is not None or (self._says(_HALTED) and not self.pruned)

    @property
    def out_of_gas(self) -> bool:
        return self._says(_OUT_OF_GAS)

    @property
    def throttled(self) -> bool:
        return self.code == 429 or self._says(_THROTTLED)

    @property
    def block_unknown(self) -> bool:
        return self._says(_BLOCK_UNKNOWN) and not self.pruned

    @property
    def pruned(self) -> bool:
        return self.code == _PRUNED_HISTORY or self._says(_PRUNED)

    @property
    def log_limit(self) -> bool:
        return self._says(_LOG_LIMIT) and not self.pruned

    @property
    def call_limit(self) -> bool:
        return self._says(_CALL_LIMIT)

    @property
    def batch_limit(self) -> bool:
        return self._says(_BATCH_LIMIT)

    @property
    def invalid_params(self) -> bool:
        return self.code == _INVALID_PARAMS or self._says(_BAD_ARGUMENTS)

    @property
    def unsupported(self) -> bool:
        return self.code == _NO_SUCH_METHOD or self._says(_UNSUPPORTED)

    @property
    def unexplained(self) -> bool:
        """Neither the request nor a known lack accounts for it, so the node is probably ill."""
        limited = self.log_limit or self.call_limit or self.pruned
        return not (self.execution_failed or limited or self.invalid_params or self.unsupported)

    @property
    def suggested_span(self) -> int | None:
        """How many blocks of logs the provider says that it would serve."""
        if found := re.search(r"\[(0x[0-9a-f]+), ?(0x[0-9a-f]+)\]", self.message):
            return int(found[2], 16) - int(found[1], 16) + 1
        found = re.search(r"(?:to a|block range:) (\d[\d,]*)(K?)", self.message)
        return int(found[1].replace(",", "")) * (1000 if found[2] else 1) if found else None


def unwrap(result: Any) -> Any:
    """One result of a batch, raised if it is an error."""
    if isinstance(result, RpcError):
        raise result
    return result
