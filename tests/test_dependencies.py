"""A package that comes only with another can vanish at that one's next release."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
OURS = ("keeper", "contracts_abi")


def imported(path):
    """Top-level names, also of imports inside functions."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def declared():
    """What a user can install: the `dev` extra does not count."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines
    ]
    return {canonicalize_name(Requirement(line).name) for line in project["dependencies"] + extras}


def test_every_package_that_the_source_imports_is_declared():
    importers = {name: path for top in OURS for path in (ROOT / top).rglob("*.py") for name in imported(path)}
    assert "aiohttp" in importers
    providers, allowed = packages_distributions(), declared()
    undeclared = {
        name: str(path.relative_to(ROOT))
        for name, path in importers.items()
        if name not in {*OURS, *sys.stdlib_module_names}
        and allowed.isdisjoint(map(canonicalize_name, providers.get(name, [])))
    }
    assert not undeclared
