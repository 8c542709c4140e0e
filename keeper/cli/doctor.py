import asyncio
from pathlib import Path

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, say
from keeper.config.loader import load_settings
from keeper.config.settings import Settings
from keeper.operations.findings import Finding, Grade
from keeper.telemetry.cells import printable

_COLOURS = {Grade.OK: "", Grade.WARN: "yellow", Grade.FAIL: "red", Grade.SKIP: "dim"}


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Check everything that a live run depends on, and say how to fix it. Changes nothing.

    Exits with 1 if a check fails. Example: `keeper doctor -c keeper.toml`
    """
    findings = asyncio.run(_examine(config, load_settings(config), quietly=as_json))
    failed = sum(finding.grade is Grade.FAIL for finding in findings)
    if as_json:
        print_json({"ok": not failed, "checks": [finding._asdict() for finding in findings]})
    else:
        say(f"\n{failed} of {len(findings)} checks failed." if failed else "\nNo check failed.", "bold")
    raise typer.Exit(1 if failed else 0)


async def _examine(config: Path, settings: Settings, quietly: bool) -> list[Finding]:
    """Each finding is printed as it comes, since a dead endpoint takes a while to time out."""
    from keeper.operations.checkup import examine

    findings = []
    async for finding in examine(config, settings):
        findings.append(finding)
        if not quietly:
            _print(finding)
    return findings


def _print(finding: Finding) -> None:
    lines = [
        f"{printable(finding.name)}: {finding.finding}",
        *([f"fix: {finding.fix}"] if finding.fix else []),
    ]
    text = "\n".join(lines).replace("\n", "\n      ")
    say(f"{finding.grade.upper() if finding.fix else finding.grade:<6}{text}", _COLOURS[finding.grade])
