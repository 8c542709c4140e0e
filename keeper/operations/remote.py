"""Ask a running keeper for its `/status`."""

import json
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from keeper.config.loader import load_local_settings, read_loosely
from keeper.config.settings import HttpSettings, SignerSettings
from keeper.config.types import parse_address
from keeper.errors import ConfigError, KeeperError
from keeper.protocols import PROTOCOLS

_NOT_STATED = (KeyError, TypeError, ValueError, ConfigError)
_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def local_url(settings: HttpSettings) -> str:
    host, _, port = settings.listen.rpartition(":")
    if not int(port):
        raise ConfigError("http.listen has port 0, so give --url: the daemon logs it when it starts")
    return f"http://{_EVERY_INTERFACE.get(host, host)}:{port}"


def fetch_status(url: str) -> dict[str, Any]:
    stranger = KeeperError(f"what answers at {url} is not a keeper")
    try:
        with build_opener(ProxyHandler({})).open(f"{url}/status", timeout=10) as response:
            report = json.load(response)
    except (HTTPError, HTTPException, ValueError):
        raise stranger from None
    except OSError:
        raise KeeperError(f"no keeper answers at {url}; is `keeper run` running?") from None
    if not isinstance(report, dict) or not {"version", "mode", "markets"} <= report.keys():
        raise stranger
    return report


def fetch_own_status(config: Path) -> dict[str, Any]:
    """Every keeper has the same default port, so the one that answers may be another."""
    report = fetch_status(url := local_url(load_local_settings(config, "http").http))
    if difference := _difference(config, report):
        raise KeeperError(
            f"the keeper at {url} is not the one of {config}: {difference}. "
            "Give each its own http.listen; --url shows any keeper"
        )
    return report


def _difference(config: Path, report: dict[str, Any]) -> str | None:
    """By what the config states, since this must work without the node's URL and the key."""
    tables = read_loosely(config)
    with suppress(*_NOT_STATED):
        if int(tables["chain"]["id"]) != report["chain_id"]:
            return f"it is on chain {report['chain_id']}"
    with suppress(*_NOT_STATED):
        if _address(tables["signer"], config) != report["address"]:
            return f"its address is {report['address']}"
    with suppress(*_NOT_STATED):
        keys = {plugin.name: plugin.address_key for plugin in PROTOCOLS}
        stated = {parse_address(table[key]) for name, key in keys.items() for table in tables.get(name, ())}
        running = {market[keys[market["protocol"]]] for market in report["markets"]}
        if stated and stated.isdisjoint(running):  # one in common will do: the config may have been edited
            return f"it works other contracts, as {', '.join(market['name'] for market in report['markets'])}"
    return None


def _address(signer: dict[str, Any], config: Path) -> str:
    if "address" in signer:
        return parse_address(signer["address"])
    from keeper.sending.signers import signer_address  # slow to import

    at_hand = {name: signer[name] for name in ("private_key", "key_file") if name in signer}
    return signer_address(SignerSettings.model_validate(at_hand, context={"folder": config.parent}))
