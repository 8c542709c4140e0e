"""Find, install and run anvil."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib.resources import files
from pathlib import Path

from keeper.errors import KeeperError

VERSION = "1.7.1"


def anvil_path() -> str:
    """anvil from PATH, or else the pinned version, installed once into the user's cache."""
    if found := shutil.which("anvil"):
        return found
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "perp-keeper"
    binary = cache / f"anvil-{VERSION}"
    if not binary.exists():
        _install(binary)
    return str(binary)


def _install(binary: Path) -> None:
    npm = shutil.which("npm")
    if not npm:
        raise KeeperError("the devnet needs anvil: install Foundry, or npm so that it can be fetched")
    binary.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=binary.parent) as folder:
        for name in ("package.json", "package-lock.json"):
            Path(folder, name).write_bytes((files("keeper.devnet") / "anvil_package" / name).read_bytes())
        done = subprocess.run([npm, "ci", "--ignore-scripts"], cwd=folder, capture_output=True, text=True)
        found = list(Path(folder).glob("node_modules/@foundry-rs/anvil-*/bin/anvil*"))
        if done.returncode or not found:
            raise KeeperError(f"npm could not install anvil {VERSION}: {done.stderr.strip()[-300:]}")
        found[0].chmod(0o755)
        found[0].replace(binary)  # atomic, so two installs at once are harmless


@contextmanager
def run_anvil(*options: str, port: int = 0) -> Iterator[str]:
    """Run anvil on a loopback port, a free one by default, and yield its HTTP URL."""
    command = [anvil_path(), "--host", "127.0.0.1", "--port", str(port), "--disable-code-size-limit"]
    with tempfile.TemporaryDirectory(prefix="keeper-anvil-") as folder:
        output = Path(folder, "output")
        with output.open("wb") as sink:
            # Its own session, so that Ctrl-C reaches us first and the daemon stops before its node.
            process = subprocess.Popen(
                [*command, "--cache-path", folder, *options],
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                start_new_session=True,
            )
        try:
            yield _listening_url(process, output)
        finally:
            process.kill()
            process.wait()


def _listening_url(process: subprocess.Popen[bytes], output: Path) -> str:
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and process.poll() is None:
        if found := re.search(r"Listening on (127\.0\.0\.1:\d+)\s", output.read_text(errors="replace")):
            return f"http://{found[1]}"
        time.sleep(0.01)
    # A fork URL may hold an API key.
    said = re.sub(r"\w+://\S+", "<url>", output.read_text(errors="replace").strip())
    raise KeeperError(f"anvil did not start: {said[-300:]}")


def run_fork(parent_url: str, *options: str) -> AbstractContextManager[str]:
    """Run a fork of another node, which stays as it is."""
    return run_anvil("--fork-url", parent_url, "--no-storage-caching", "--no-rate-limit", *options)
