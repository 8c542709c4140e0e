"""The alert rules on made-up series, and their ties to the runbook."""

import re
import subprocess

import yaml

from keeper.actions import Reason
from tests.operations.monitoring import ALERTS, CONFIGS, RULES
from tests.operations.support import ROOT
from tests.support.tools import require

CASE_FILES = sorted(CONFIGS.glob("*.test.yml"))


def run(tool, *args):
    done = subprocess.run([require(tool), *map(str, args)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_rules_and_configs_are_valid():
    assert f"{len(RULES)} rules found" in run("promtool", "check", "rules", CONFIGS / "alerts.yml")
    run("promtool", "check", "config", CONFIGS / "prometheus.yml")
    run("amtool", "check-config", CONFIGS / "alertmanager.yml")


def test_each_alert_fires_and_keeps_quiet_as_its_cases_say():
    assert run("promtool", "test", "rules", *CASE_FILES).count("SUCCESS") == len(CASE_FILES)


def test_each_alert_has_a_firing_and_a_quiet_case():
    firing, quiet = set(), set()
    for case in (case for file in CASE_FILES for case in yaml.safe_load(file.read_text())["tests"]):
        (check,) = case["promql_expr_test"]
        firing |= {re.search(r'alertname="(\w+)"', sample["labels"])[1] for sample in check["exp_samples"]}
        if " is quiet " in case["name"] and not check["exp_samples"]:
            quiet.add(case["name"].split()[0])
    assert firing == quiet == ALERTS.keys()


def test_each_alert_links_to_its_own_entry_in_the_runbook():
    entries = re.findall(r"^### (\w+)\n\n\*\*(\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    severities = {
        name: "Ticket" if rule["labels"]["severity"] == "ticket" else "Page" for name, rule in ALERTS.items()
    }
    assert dict(entries) == severities
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_rules_name_only_reasons_and_alerts_that_exist():
    def named(label, file):
        found = re.findall(rf'{label}=~?"([\w|]+)"', (CONFIGS / file).read_text())
        assert found
        return set("|".join(found).split("|"))

    assert named("reason", "alerts.yml") <= set(Reason)
    assert named("alertname", "alertmanager.yml") <= ALERTS.keys()
