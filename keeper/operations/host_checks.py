"""The checks of `keeper doctor` that need no node: the key, the store and the port."""

import asyncio
import os
import socket
from ipaddress import ip_address
from pathlib import Path

import aiohttp

from keeper.chain.fees import Fees
from keeper.config.loader import load_settings
from keeper.config.settings import KEY_SOURCES, HttpSettings, Settings
from keeper.errors import ConfigError, KeeperError
from keeper.operations.findings import Finding, Grade
from keeper.operations.remote import fetch_status, local_url
from keeper.operations.store import read_store, store_name
from keeper.sending.signers import open_signer
from keeper.sending.unsigned import Unsigned
from keeper.store.adoption import adopt
from keeper.store.database import StoreError
from keeper.store.lease import Lease


async def check_signer(config: Path) -> tuple[Finding, str | None]:
    """Also gives the key's address, if it signs."""
    try:
        settings = load_settings(config, signing=True)
        source = next((name for name in KEY_SOURCES if getattr(settings.signer, name)), None)
        if source is None:
            finding = f"{settings.signer.address}, with no key: enough for a dry run"
            return Finding(Grade.OK, "signer", finding), settings.signer.address
        async with aiohttp.ClientSession() as session:
            signer = open_signer(settings.signer, session)
            # With no gas, no chain would ever take this.
            await signer.sign(Unsigned(settings.chain.id, 0, Fees(0, 0), 0, signer.address, b""))
    except KeeperError as error:
        fix = "correct that, or for a dry run leave only `address` under [signer]"
        return Finding(Grade.FAIL, "signer", str(error), fix), None
    if (file := settings.signer.key_file) and file.stat().st_mode & 0o007:
        finding = f"{signer.address}, from a file that every user can read"
        return Finding(Grade.WARN, "signer", finding, f"chmod 600 {file}"), signer.address
    return Finding(Grade.OK, "signer", f"{signer.address} signs, from {source}"), signer.address


async def check_store(settings: Settings, address: str | None) -> Finding:
    """Changes nothing, and creates nothing."""
    name = store_name(settings.store)
    try:
        async with read_store(settings.store) as database:
            if database and address:
                await adopt(database, settings.chain.id, address, dict(settings.contracts()), claim=False)
            paused = database and (await Lease(database, settings.store.lease, contend=False).renew()).paused
    except StoreError as error:
        fix = "check store.url, and that the server is up or that the file is a keeper's store"
        return Finding(Grade.FAIL, "store", str(error), fix)
    except ConfigError as error:
        return Finding(Grade.FAIL, "store", str(error), "do that, or point store.url at another store")
    if settings.store.url.get_secret_value().startswith("sqlite") and (place := _unwritable(Path(name))):
        fix = "let this user write there, or move it with store.url or KEEPER_DATA_DIR"
        return Finding(Grade.FAIL, "store", f"cannot write in {place}", fix)
    if paused:
        return Finding(Grade.WARN, "store", f"{name} has a pause in force", "`keeper resume` ends it")
    return Finding(Grade.OK, "store", name if database else f"{name}, new: a live run creates it")


def _unwritable(file: Path) -> Path | None:
    folder = next(parent for parent in file.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        return folder
    return file if file.exists() and not os.access(file, os.W_OK) else None


async def check_port(settings: HttpSettings) -> Finding:
    host, port = settings.host_and_port
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server((host, port), family=family) as server:
            public = not ip_address(server.getsockname()[0]).is_loopback
    except OSError as error:
        if port and await asyncio.to_thread(_is_keeper, settings):
            finding = f"a keeper is already listening on {settings.listen}"
            return Finding(Grade.WARN, "http", finding, "if that is another one, change http.listen")
        cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "unknown host"
        return Finding(
            Grade.FAIL, "http", f"cannot listen on {settings.listen}: {cause}", "change http.listen"
        )
    if public:
        finding = f"{settings.listen} is open to the network, and the pages have no password"
        return Finding(
            Grade.WARN, "http", finding, "outside a container, listen on 127.0.0.1 or use a firewall"
        )
    return Finding(Grade.OK, "http", settings.listen)


def _is_keeper(settings: HttpSettings) -> bool:
    try:
        return bool(fetch_status(local_url(settings)))
    except KeeperError:
        return False
