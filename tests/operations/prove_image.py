"""Build the image with buildah, on a base made with debootstrap, and run it against the devnet.

It takes minutes, needs root and fetches packages, so it runs only when named:

    sudo .venv/bin/pytest -s tests/operations/prove_image.py

KEEPER_IMAGE_ROOTFS may name an earlier debootstrap's folder, which saves most of the time.
"""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from keeper.devnet.process import DaemonProcess
from keeper.devnet.world import KEEPER
from tests.operations.support import ROOT, free_port, sink_an_account, start_a_rally, wait_liquidated
from tests.support.tools import require

pytestmark = pytest.mark.timeout(3600)


class Buildah:
    """With storage of its own, and no need for a container engine or a registry."""

    def __init__(self, folder):
        storage = ("--root", folder / "root", "--runroot", folder / "run", "--storage-driver", "vfs")
        self.command = [require("buildah"), *map(str, storage)]

    def __call__(self, *args):
        done = subprocess.run([*self.command, *map(str, args)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout.strip()


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    folder = tmp_path_factory.mktemp("image")
    rootfs = os.environ.get("KEEPER_IMAGE_ROOTFS") or folder / "rootfs"
    if not Path(rootfs).exists():
        options = ["--variant=minbase", "--include=python3,python3-venv,ca-certificates"]
        subprocess.run([require("debootstrap"), *options, "bookworm", rootfs], check=True)
    buildah = Buildah(folder)
    base = buildah("from", "scratch")
    buildah("add", base, rootfs, "/")
    buildah("commit", "--rm", base, "base")
    buildah(
        *("bud", "--isolation", "chroot", "--pull-never", "--format", "docker", "--tag", "keeper"),
        *("--volume", "/etc/ssl/certs:/etc/ssl/certs:ro"),  # pip trusts what this machine trusts
        *("--build-arg", "BASE=localhost/base", ROOT),
    )
    return buildah


class Container(DaemonProcess):
    """The image's own entry point, watched like any other daemon."""

    def __init__(self, command, output):
        self._output, self._url = output, ""
        with output.open("wb") as sink:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)

    @property
    def keeper_pid(self):
        """The innermost process, to which an engine would send its signal."""
        pid = self.process.pid
        while children := "".join(
            f.read_text() for f in Path(f"/proc/{pid}/task").glob("*/children")
        ).split():
            pid = int(children[0])
        return pid

    def kill(self):
        if self.process.poll() is None:
            os.kill(self.keeper_pid, signal.SIGKILL)
        self.process.wait()


def test_the_image_runs_as_non_root_acts_and_stops_cleanly(buildah, fork, keeper, tmp_path):
    image = json.loads(buildah("inspect", "--type", "image", "keeper"))["Docker"]["config"]
    container = buildah("from", "--pull-never", "keeper")
    root = Path(buildah("mount", container))
    # buildah has no read-only root, so the keeper's user is shut out of all that it could write in.
    for folder in (path for path in root.rglob("*") if not path.is_symlink() and path.is_dir()):
        folder.chmod(folder.stat().st_mode & ~0o002)

    markets = {"derion": [fork.derion.settings()], "denaria": [fork.denaria.settings()]}
    keeper.configure(fork.chain, signer={"private_key": "${KEEPER_KEY}"}, http={"listen": None}, **markets)
    (tmp_path / "key").write_text(KEEPER.key + "\n")
    run = [
        *("run", "--isolation", "chroot", "--env", "KEEPER_KEY_FILE=/run/secrets/key"),
        *("--env", f"KEEPER_LISTEN=127.0.0.1:{free_port()}"),
        *("-v", f"{keeper.path}:/etc/keeper/keeper.toml:ro"),
        *("-v", f"{tmp_path / 'key'}:/run/secrets/key:ro", container, "--"),
    ]
    entry, health_check = image["Entrypoint"], image["Healthcheck"]["Test"][1:]
    assert subprocess.run([*buildah.command, *run, *health_check], capture_output=True).returncode != 0

    started = time.time()
    buildah(*run, *entry, "setup", "--yes")
    with Container([*buildah.command, *run, *entry, *image["Cmd"], "--live"], tmp_path / "log") as daemon:
        daemon.wait_ready()
        assert Path(f"/proc/{daemon.keeper_pid}").stat().st_uid == 10001
        buildah(*run, *health_check)

        start_a_rally(fork, daemon)
        wait_liquidated(fork, daemon, sink_an_account(fork))
        assert "R against its target" in daemon.get("/")[1]
        assert "No check failed" in buildah(*run, *entry, "doctor")

        os.kill(daemon.keeper_pid, signal.SIGTERM)
        assert daemon.process.wait(30) == 0
        assert daemon.logs()[-1]["event"] == "stopped"

    written = [path for path in root.rglob("*") if path.lstat().st_uid == 10001 and path != root / "data"]
    changed = [path for path in root.glob("opt/**/*") if path.lstat().st_mtime > started]
    assert written + changed == []
    # The store is not in the root, yet outlives the process: so it is in the volume.
    assert list(image["Volumes"]) == ["/data"]
    assert "liquidated" in buildah(*run, *entry, "history")
    assert [name for name in ("pip", "pytest", "vyper") if (root / "opt/keeper/bin" / name).exists()] == []
    assert not (root / "usr/bin/gcc").exists()
