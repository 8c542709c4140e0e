"""Markers in every secret, each service failing and repeating what it was sent: none may show anywhere."""

import re
from contextlib import ExitStack

from aiohttp import web

from keeper.denaria.devnet.price_stream import StreamServer
from keeper.denaria.devnet.scenario import Prices
from keeper.devnet.world import KEEPER
from tests.operations.support import raise_the_price, wait_beating
from tests.support.proxy import FaultProxy, Refusal

MARKERS = re.compile(f"marker|{KEEPER.key[2:22]}|{KEEPER.key[-20:]}", re.IGNORECASE)
USER, PATH = "Marker1User:Marker2Pass@", "/v2/Marker3Path?apikey=Marker4Query"
STREAM = {"api_key": "Marker5StreamKey", "api_secret": "Marker6StreamSecret"}
DATABASE = "marker7database"


def marked(url):
    return url.replace("://", f"://{USER}") + PATH


def database_url(server, name=DATABASE):
    return f"postgresql://keeper:Marker8%40Pass@127.0.0.1:{server.port}/{name}"


async def repeat_the_secrets(call, forward):
    """Providers do quote the request in their errors, whole or in parts."""
    raise Refusal(f"bad request for {PATH}: key Marker3Path of user Marker1User is over its quota")


def said(keeper, *args, expect):
    done = keeper.command(*args, expect=expect)
    assert not MARKERS.search(done.stdout + done.stderr), done
    return done.stdout + done.stderr


def test_commands_name_the_failing_service_and_never_its_secret(fork, keeper, postgres):
    with FaultProxy(fork.chain.url) as node, StreamServer() as stream:
        tables = {
            "chain": {"rpc": [marked(node.url), marked(node.ws_url)]},
            "denaria": [fork.denaria.settings(streams=stream.settings(**STREAM))],
        }
        # The stream refuses these credentials, and the server has no such database.
        keeper.configure(fork.chain, **tables)
        assert "401" in said(keeper, "plan", "--json", expect=0)
        keeper.configure(fork.chain, store={"url": database_url(postgres, "marker9missing")}, **tables)
        report = said(keeper, "doctor", expect=1)
        assert "does not exist" in report and "401" in report
        for command in (["run", "--live"], ["history"], ["pause"]):
            assert "store.url" in said(keeper, *command, expect=1)

        with node.applying(repeat_the_secrets):
            for command in (["run", "--log-level", "debug"], ["setup", "--yes"], ["doctor", "--json"]):
                assert "over its quota" in said(keeper, *command, expect=1)
            keeper.path.unlink()
            said(keeper, "init", fork.derion.pool.address, "--rpc", marked(node.url), expect=1)

        with FaultProxy(fork.chain.url, repeat_the_secrets) as signer:
            remote = {"private_key": None, "address": KEEPER.address, "remote": marked(signer.url)}
            keeper.configure(fork.chain, signer=remote, **tables)
            assert "signer.remote refused" in said(keeper, "doctor", expect=1)

        # A key that is cut short, and one that is pasted into the wrong settings.
        keeper.configure(fork.chain, signer={"private_key": KEEPER.key[:-1], "address": KEEPER.key}, **tables)
        assert "2 problems" in said(keeper, "run", "--live", expect=2)
        keeper.configure(fork.chain, signer={"private_key": None, "key_file": KEEPER.key}, **tables)
        assert "signer.key_file" in said(keeper, "run", "--live", expect=2)


def test_a_running_daemon_shows_no_secret_as_its_services_fail(fork, keeper, postgres):
    postgres.query(f"CREATE DATABASE {DATABASE}")
    seen = []

    def look(expected):
        def pages():
            texts = [daemon.get(path)[1] for path in ("/", "/status", "/metrics", "/healthz", "/readyz")]
            seen.extend(texts)
            return expected in texts[0]

        wait_beating(daemon, fork.chain.mine, pages, expected)

    with ExitStack() as stack:
        node, stream = stack.enter_context(FaultProxy(fork.chain.url)), stack.enter_context(StreamServer())
        vars(stream).update(STREAM)
        Prices(fork.chain, stream).publish()
        keeper.env = {"KEEPER_LOG_LEVEL": "debug"}
        keeper.configure(
            fork.chain,
            chain={
                "rpc": [marked(node.url), marked(node.ws_url)],
                "sequencer_rpc": marked(node.url).replace("Marker4", "Marker10"),
            },
            store={"url": database_url(postgres)},
            derion=[fork.derion.settings()],
            denaria=[fork.denaria.settings(streams=stream.settings())],
        )
        said(keeper, "setup", "--yes", expect=0)
        daemon = keeper.start()

        stream.api_secret = "revoked"
        stream.close_sockets()
        look("HTTP 401")

        async def refuse_sends(call, forward):
            return await (
                repeat_the_secrets(call, forward)
                if call.method == "eth_sendRawTransaction"
                else forward(call)
            )

        with node.applying(refuse_sends):
            raise_the_price(fork, daemon)
            wait_beating(daemon, fork.chain.mine, lambda: daemon.logs("broadcast failed"), "a failed send")

        postgres.query(f"ALTER DATABASE {DATABASE} ALLOW_CONNECTIONS false")
        postgres.query(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{DATABASE}'")
        look("No store")
        assert "Standby" not in seen[-5]
        daemon.wait_for(lambda: "not currently accepting connections" in daemon.output, "the store's refusal")

        with node.applying(repeat_the_secrets):
            look("over its quota")
            assert "over its quota" in said(keeper, "status", "--url", daemon.url, expect=0)
        node.mangle = lambda _: web.Response(status=502, text=f"<h1>{PATH} is down</h1>")
        look("HTTP 502")
        assert daemon.stop() == 0

    assert not MARKERS.search("\n".join([*seen, daemon.output]))
