"""The real daemon as a child process, watched from outside as an operator would."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from keeper.errors import KeeperError

T = TypeVar("T")

KEEPER = (sys.executable, "-m", "keeper")
_LOOPBACK = build_opener(ProxyHandler({}))


def run_setup(config: Path) -> None:
    done = subprocess.run([*KEEPER, "setup", "--yes", "-c", str(config)], capture_output=True, text=True)
    if done.returncode:
        raise KeeperError(f"`keeper setup` failed on the devnet: {done.stderr.strip()}")


class DaemonProcess:
    """`keeper run`, with its output in a file. The config should listen on port 0."""

    def __init__(
        self, config: Path, output: Path, *options: str, env: Mapping[str, str] | None = None
    ) -> None:
        self._output, self._url = output, ""
        self.process = self._start(["run", "-c", str(config), *options], {**os.environ, **(env or {})})

    def _start(self, args: list[str], env: Mapping[str, str]) -> subprocess.Popen[bytes]:
        with self._output.open("wb") as sink:
            return subprocess.Popen(
                [*KEEPER, *args], stdin=subprocess.DEVNULL, stdout=sink, stderr=sink, env=env
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def output(self) -> str:
        return self._output.read_text(errors="replace")

    def logs(self, event: str | None = None, **fields: object) -> list[dict[str, Any]]:
        """Its log lines so far, or those of one event with these fields."""
        lines = [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        wanted = {"event": event, **fields} if event else fields
        return [line for line in lines if all(line.get(key) == value for key, value in wanted.items())]

    def wait_for(
        self, condition: Callable[[], T | None], what: str = "a condition", timeout: float = 60
    ) -> T:
        """Poll until `condition` gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                state = "timed out" if self.process.returncode is None else "ended"
                raise KeeperError(
                    f"the daemon {state} while waiting for {what}; it said:\n{self.output[-6000:]}"
                )
            time.sleep(0.03)
        return result

    @property
    def url(self) -> str:
        self._url = self._url or self.wait_for(lambda: self.logs("started"), "its start")[0]["http"]
        return self._url

    def get(self, path: str) -> tuple[int, str]:
        try:
            with _LOOPBACK.open(self.url + path, timeout=30) as response:
                return response.status, response.read().decode()
        except HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.read().decode()

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.get("/status")[1]))

    def market(self, name: str) -> dict[str, Any]:
        return dict(next(market for market in self.status()["markets"] if market["name"] == name))

    def holds(self, market: str) -> dict[str, str]:
        """Each reason that the market holds for now, with its detail."""
        return {hold["reason"]: hold["detail"] for hold in self.market(market)["holds"]}

    def metric(self, name: str, /, **labels: str) -> float:
        """The sum of the samples that have these labels."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        families = text_string_to_metric_families("\n".join(lines))
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def wait_ready(self, timeout: float = 120) -> Self:
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "it to be ready", timeout)
        return self

    def wait_idle(self, newest_block: Callable[[], int], timeout: float = 60) -> None:
        """Until every market has made a whole pass at the chain's newest block, and nothing is pending."""

        def idle() -> bool:
            status, block = self.status(), newest_block()
            return not status["pending"] and all(m["planned_at"] == block for m in status["markets"])

        self.wait_for(idle, "it to be idle", timeout)

    def stop(self) -> int:
        """SIGTERM; returns the exit code."""
        self.process.terminate()
        return self.process.wait(30)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
