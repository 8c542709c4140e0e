import json
import subprocess
import sys


def test_the_benchmark_measures_the_command_at_three_lengths_and_as_a_sweep(pytestconfig):
    command = [sys.executable, "-m", "benchmarks.backtest", "--days", "0.5", "--json"]
    results = json.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath))["results"]
    assert list(results) == [
        "0.25 days, 360 rows",
        "0.5 days, 720 rows",
        "1 days, 1,440 rows",
        "growth",
        "sweep",
    ]
    assert all(figure["value"] > 0 for figure in results["0.5 days, 720 rows"] + results["sweep"])
