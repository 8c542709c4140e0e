"""Ask a running keeper for its `/status`."""

import json
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from keeper.config.settings import HttpSettings
from keeper.errors import ConfigError, KeeperError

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
