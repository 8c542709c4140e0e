"""Describe what others build on, as sets of lines. The recorder and the tests share this, so they compare."""

import csv
import inspect
import io
import os
import pkgutil
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from importlib import import_module
from importlib.resources import files
from json import loads
from unittest.mock import patch

from prometheus_client.parser import text_string_to_metric_families

import contracts_abi
from tests.compatibility.release import RATCHETED

_FLAG = r"--?[A-Za-z][\w-]*"


def json_paths(value, path=""):
    """Markets are told apart by protocol, or a field that one lost would be hidden by the other's."""
    if isinstance(value, dict):
        inner = [(f"{path}.{key}", item) for key, item in value.items()]
    elif isinstance(value, list):
        inner = [(f"{path}[{v.get('protocol', '') if isinstance(v, dict) else ''}]", v) for v in value]
    else:
        inner = []
    return {line for place, item in inner for line in (place, *json_paths(item, place))}


# The command line


def _help(*command):
    """In this process: a new one for each command would take ten times as long."""
    main, output = pkgutil.resolve_name("keeper.cli:main"), io.StringIO()
    with (
        patch.object(sys, "argv", ["keeper", *command, "--help"]),
        patch.dict(os.environ, COLUMNS="300"),
        redirect_stdout(output),
        suppress(SystemExit),
    ):
        main()
    return re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())


def command_line(commands):
    """From the rows of `--help`, so that a flag which only an example still mentions does not count."""
    lines = set()
    for command in ["", *commands]:
        name, text = f"keeper {command}".strip(), _help(*command.split())
        if not (usage := re.search(rf"Usage: {name} \[OPTIONS\](.*)", text)):
            continue
        lines.add(name)
        for at, argument in enumerate(usage[1].split() if command else (), 1):
            lines.add(f"{name} takes argument {at}")
            if argument.startswith("["):
                lines.add(f"{name} can do without argument {at}")
        parts = re.split(rf"^[│|] (\*?) {{0,4}}((?:{_FLAG}[ ,]+)+)", text, flags=re.MULTILINE)
        for star, names, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
            flags = re.findall(_FLAG, names)
            details = [f"is also {flag}" for flag in flags[1:]] + ([] if star else ["is optional"])
            details += [f"reads {variable}" for variable in re.findall(r"env var: (\w+)", rest)]
            if choices := re.match(r"<?(\w+(?:\|\w+)+)", rest):
                details += [f"may be {choice}" for choice in choices[1].split("|")]
            lines |= {f"{name} {flags[0]} {detail}".strip() for detail in ("", *details)}
    return lines


def _json_of(keeper, *args):
    """Whatever its exit code: `doctor` may rightly find fault with an old set-up."""
    command = [sys.executable, "-m", "keeper", *map(str, args), "--json"]
    done = subprocess.run(
        command, cwd=keeper.folder, env=os.environ | keeper.env, capture_output=True, text=True, timeout=180
    )
    assert done.stdout.startswith("{"), done.stdout + done.stderr
    return json_paths(loads(done.stdout))


def one_off_outputs(release):
    """Between them these read the configs that hold every key, so each key is shown to be accepted."""
    keeper, deployer = release.keeper, release.facts["deployer"]
    with ThreadPoolExecutor(1) as beside:
        demo = beside.submit(_json_of, keeper, "demo")  # it takes as long as all the others together
        outputs = {
            "plan": _json_of(keeper, "plan", "-c", "every-key.toml", "--price", "btc=+8%"),
            "inspect": _json_of(keeper, "inspect", RATCHETED, "-c", "remote-signer.toml"),
            "pools": _json_of(keeper, "pools", "--deployer", deployer, "-c", "owner.toml"),
            "doctor": _json_of(keeper, "doctor", "-c", "keeper.toml"),
            "backtest": _json_of(keeper, "backtest", "--days", 1, "--strategy", "ratchet", "--sweep", "1h"),
            "demo": demo.result(),
        }
    return {f"{command} --json": paths for command, paths in outputs.items()}


def history_outputs(document, table):
    columns = next(csv.reader(io.StringIO(table)))
    return {
        "history --json": json_paths(document),
        # A spreadsheet finds a column by its place.
        "history --csv": {f"column {at:02} is {name}" for at, name in enumerate(columns, 1)},
    }


# The daemon


def _metrics(daemon):
    lines = set()
    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        for sample in family.samples:
            lines |= {f"{sample.name} is a {family.type}", *(f"{sample.name}{{{x}}}" for x in sample.labels)}
    return lines


def daemon_outputs(release, daemon, routes):
    """Of a daemon that has worked. It ends by breaking the node: a failure counter has no labels before."""
    outputs = {
        "routes": {route for route in routes if daemon.get(route)[0] == 200},
        "/status": json_paths(daemon.status()),
        "status --json": _json_of(release.keeper, "status", "--url", daemon.url),
        "metrics": _metrics(daemon),
    }
    release.gateway.refuses_reads = True
    release.node.warp(1)
    daemon.wait_for(lambda: daemon.metric("keeper_task_failures_total"), "keeper_task_failures_total")
    return outputs | {"metrics": outputs["metrics"] | _metrics(daemon)}


# The library


def _calls(name, function):
    """Each way to call it. A new parameter with a default keeps them all, and one without does not."""
    parameters = list(inspect.signature(function).parameters.values())
    needed = [each.default is each.empty and "VAR" not in each.kind.name for each in parameters]
    return {
        f"{name}({', '.join(each.name for each in parameters[:count])})"
        for count in range(len(parameters) + 1)
        if not any(needed[count:])
    }


def _describe(name, value):
    lines = {name}
    if inspect.isclass(value):
        members = {*dir(value), *getattr(value, "__annotations__", ())} - {*dir(Exception)}
        for member in (each for each in members if not each.startswith("_")):
            lines |= _describe(f"{name}.{member}", getattr(value, member, None))
        return lines if issubclass(value, Exception) else lines | _calls(name, value)
    if inspect.isfunction(inspect.unwrap(value)):
        return lines | _calls(name, value)
    for field in ("selector", "topic"):
        if hasattr(value, field):
            lines.add(f"{name}.{field} is 0x{getattr(value, field).hex()}")
            lines |= {f"{name}.{member}" for member in dir(value) if not member.startswith("_")}
    return lines


def library():
    """With what its modules import from each other, since a name that moves may stay behind that way."""
    inner = [found.name for found in pkgutil.walk_packages(contracts_abi.__path__, "contracts_abi.")]
    lines = {"contracts_abi", *inner}
    for module in map(import_module, list(lines)):
        for name, value in vars(module).items():
            origin = getattr(value, "__module__", None) or "contracts_abi"
            if not name.startswith("_") and not inspect.ismodule(value) and "contracts_abi" in origin:
                lines |= _describe(f"{module.__name__}:{name}", value)
    names = [file.name.removesuffix(".json") for file in (files(contracts_abi) / "compiled").iterdir()]
    return lines | {f"artifact {name}" for name in names if contracts_abi.artifact(name).bytecode}
