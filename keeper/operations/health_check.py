"""The image's health check: exits with 0 if `/healthz` of the keeper in KEEPER_CONFIG answers well."""

import os
import sys
from http.client import HTTPException
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from keeper.config.loader import load_local_settings
from keeper.errors import KeeperError
from keeper.operations.remote import local_url

if __name__ == "__main__":
    try:
        url = local_url(load_local_settings(Path(os.environ["KEEPER_CONFIG"]), "http").http)
        build_opener(ProxyHandler({})).open(f"{url}/healthz", timeout=5).close()
    except (KeeperError, OSError, HTTPException) as error:
        sys.exit(str(error))  # always 1: Docker reserves 2
