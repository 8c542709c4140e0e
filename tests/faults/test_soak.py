import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.soak.endurance import Sample, check_levels


def using(megabytes):
    return [Sample(20 * at, each * 2**20, 17, 28, 4096 * at) for at, each in enumerate(megabytes)]


@pytest.mark.parametrize("start", [100, 150], ids=["steady", "after a peak at the start"])
def test_the_soak_fails_on_a_leak(start):
    with pytest.raises(AssertionError, match="memory grows"):
        check_levels(using([start] * 4 + [100 + 0.3 * at for at in range(4, 17)]))


def test_the_soak_takes_no_dip_for_a_leak():
    quarters = check_levels(using([100] * 9 + [98] * 3 + [100] * 5))
    assert [each["memory_bytes"] / 2**20 for each in quarters] == [100, 100, 98, 100]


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
