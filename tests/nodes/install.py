"""geth and Hardhat at pinned versions, installed once into the user's cache."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

GETH_VERSION = "v1.17.11"
_HARDHAT = Path(__file__).parent / "hardhat"
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "perp-keeper"


def geth():
    """The binary."""

    def build(folder):
        package = f"github.com/ethereum/go-ethereum/cmd/geth@{GETH_VERSION}"
        _run(["go", "install", package], folder, GOBIN=str(folder), CGO_ENABLED="0")

    return _cached(f"geth-{GETH_VERSION}", build) / "geth"


def hardhat():
    """A folder with its packages and its config."""

    def build(folder):
        for source in sources:
            shutil.copy(source, folder)
        _run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], folder)

    sources = [_HARDHAT / name for name in ("package.json", "package-lock.json", "hardhat.config.js")]
    return _cached(
        f"hardhat-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:12]}", build
    )


def _cached(name, build):
    if not (home := _CACHE / name).exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
            (folder := Path(scratch, name)).mkdir()
            build(folder)
            folder.rename(home)  # so that an install which is cut short leaves nothing
    return home


def _run(command, folder, **env):
    assert shutil.which(command[0]), f"`make test-nodes` needs {command[0]}"
    done = subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, f"`{' '.join(command)}` failed: {done.stderr[-2000:]}"
