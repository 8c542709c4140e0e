import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.timeout(600)
def test_a_short_soak(tmp_path):
    command = [
        sys.executable,
        "-m",
        "tests.soak",
        "--kills",
        "12",
        "--lanes",
        "1",
        "--blocks",
        "300",
        "--dir",
        tmp_path / "soak",
    ]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert sum(report["kills"]["kills"].values()) == 12
    assert report["kills"]["kills_with_a_pending_transaction"] > 0
    assert report["blocks"]["blocks"] >= 300
    for part in ("kills", "blocks"):
        assert report[part]["ramp_steps_checked"] > 0 and report[part]["accounts_liquidated"] > 0
