"""The benchmarks at a size that shows only that they still run. No time is asserted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.figures import Figure
from benchmarks.proxy import RequestReader
from benchmarks.run import PARTS
from tests.support.postgres import postgres  # noqa: F401

TINY = "--accounts 50 --samples 1 --pools 2 --blocks 4 --crash 25 --repeats 1"


def measured(*parts):
    command = [sys.executable, "-m", "benchmarks.run", "--json", "--no-peer", *TINY.split(), "--only", *parts]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["results"]


@pytest.mark.long
@pytest.mark.usefixtures("postgres")  # skips where there is none
def test_the_race_runs_on_postgres():
    assert [part.split(", ")[1] for part in measured("postgres")] == ["PostgreSQL"] * 2


@pytest.mark.long
@pytest.mark.timeout(600)
def test_every_other_part_runs_and_reports():
    results = measured(*(others := set(PARTS) - {"postgres", "reaction", "crash"}))
    assert len(results) == len(others) and all(results.values())


@pytest.mark.timeout(600)
def test_the_races_and_the_crash_run_and_report():
    results = measured("reaction", "crash")
    assert len(results) == 3
    race = {figure["name"] for figure in results["Price to raw transaction, no added delay"]}
    assert {"floor", "keeper", "keeper ÷ floor", "trial: floor over http", "trial: floor over ws"} <= race
    assert all(results.values())
    crash = {figure["name"]: figure["value"] for figure in results["A crash that sinks 25 accounts"]}
    assert crash["transactions"] >= 1 and crash["blocks"] >= crash["least blocks"] >= 1
    assert crash["reverted"] == crash["accounts still under"] == crash["/healthz failures"] == 0


def test_a_figure_has_the_median_and_the_nearest_rank_p99_and_can_miss_its_target():
    figure = Figure.of("time", range(200, 0, -1), "ms", at_most=100)
    assert (figure.value, figure.p99, figure.met) == (100.5, 198, False)


def test_the_proxy_finds_bodies_however_http_and_websocket_bytes_are_cut():
    body, mask = b'{"method":"eth_call"}' * 10, b"\x01\x02\x03\x04"
    masked = bytes(byte ^ mask[at % 4] for at, byte in enumerate(body))
    stream = b"POST / HTTP/1.1\r\nContent-Length: 210\r\n\r\n" + body
    stream += b"GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n" + b"\x81\xfe\x00\xd2" + mask + masked
    for piece in (1, 7, len(stream)):
        found = []
        reader = RequestReader(lambda _, data, found=found: found.append(data))
        for at in range(0, len(stream), piece):
            reader.feed(stream[at : at + piece])
        assert found == [body, b"", body]
