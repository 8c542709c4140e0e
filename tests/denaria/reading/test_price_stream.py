import asyncio
import traceback
from contextlib import asynccontextmanager, suppress

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from pydantic import ValidationError
from structlog.testing import capture_logs

from keeper.denaria.devnet.price_stream import FEED_ID, StreamServer, encode_report
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.settings import StreamsSettings
from keeper.errors import KeeperError

NOW = 1_500_000_000  # far from the wall clock, which only signatures may use
OTHER_FEED = b"\x00\x03" + b"\x07" * 30


@pytest.fixture
def server():
    with StreamServer() as running:
        yield running


async def until(condition):
    for _ in range(6000):
        if condition():
            return
        await asyncio.sleep(0.005)
    raise AssertionError("the condition was never met")


class Listener:
    """A client, with the prices that it has delivered and a chain clock to set."""

    def __init__(self, server, market="btc", registry=None, feed=FEED_ID, **overrides):
        self.now, self.prices, self.market = NOW, [], market
        self.registry = registry or CollectorRegistry()
        table = server.settings(**{"poll_interval": "20ms", "max_silence": "60s", **overrides})
        self.client = StreamClient(
            StreamsSettings(**table),
            feed,
            market,
            self.registry,
            lambda report: self.prices.append(report.price),
            lambda: self.now,
        )

    @asynccontextmanager
    async def running(self):
        task = asyncio.create_task(self.client.run())
        try:
            yield self
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    def metric(self, name, **labels):
        return self.registry.get_sample_value(f"keeper_stream_{name}", {"market": self.market, **labels}) or 0

    def reports(self, source, outcome):
        return self.metric("reports_total", source=source, outcome=outcome)

    def failures(self, source, cause):
        return self.metric("failures_total", source=source, cause=cause)


@pytest.fixture
async def socket_only(server):
    server.refuse_rest = True
    async with Listener(server).running() as listener:
        await until(lambda: server.sockets)
        yield listener


async def test_binary_and_text_frames_are_delivered_once_and_in_order(server, socket_only):
    server.publish(1, NOW)
    server.publish(1, NOW)
    server.publish(2, NOW - 1)
    server.publish_raw(encode_report(3 * 10**8, NOW + 1), as_text=True)
    await until(lambda: len(socket_only.prices) == 2)
    assert socket_only.prices == [1, 3 * 10**8]
    assert (socket_only.reports("ws", "duplicate"), socket_only.metric("socket_up")) == (2, 1)
    status = socket_only.client.status()
    assert (status["source"], status["price"], status["age"]) == ("ws", 3, -1)


async def test_bad_reports_are_dropped_and_counted_and_the_stream_goes_on(server, socket_only):
    for message in (b"\xff", b"[]", b'{"report": {"fullReport": 5}}', b"[" * 50_000):
        server.publish_message(message)
    server.publish_raw(encode_report(1, NOW)[:-1])
    server.publish_raw(encode_report(2, NOW, OTHER_FEED))
    server.publish_raw(encode_report(3, NOW, expires_at=NOW))
    server.publish(4, NOW - 21)
    server.publish(0, NOW)
    server.publish(5, NOW)
    await until(lambda: socket_only.prices)
    assert socket_only.prices == [5]
    expected = {"malformed": 5, "wrong_feed": 1, "stale": 2, "bad_price": 1, "accepted": 1}
    assert {outcome: socket_only.reports("ws", outcome) for outcome in expected} == expected


async def test_reports_from_the_far_future_do_not_block_real_ones(server, socket_only):
    for second in range(40):
        server.publish(1, NOW + 10**6 + second)
    server.publish(2, NOW)
    await until(lambda: socket_only.reports("ws", "future") == 40)
    assert socket_only.prices == [2]


async def test_a_report_that_outruns_our_estimate_of_chain_time_is_delivered_once_that_catches_up(
    server, socket_only
):
    server.publish(2, NOW + 3600)
    server.publish(1, NOW)
    await until(lambda: socket_only.prices == [1])
    socket_only.now += 3600
    await until(lambda: socket_only.prices == [1, 2])


async def test_reports_resume_when_chain_time_is_set_back(server, socket_only):
    server.publish(1, NOW)
    await until(lambda: socket_only.prices)
    socket_only.now -= 3600
    server.publish(2, NOW - 3600)
    await until(lambda: socket_only.prices == [1, 2])


@pytest.mark.parametrize("cut", [StreamServer.close_sockets, lambda s: s.publish_message(b" " * 2**17)])
async def test_it_reconnects_after_a_close_or_an_oversized_frame(server, socket_only, cut):
    first = server.sockets[0]
    await asyncio.to_thread(cut, server)
    await until(lambda: server.sockets and first not in server.sockets)
    server.publish(1, NOW)
    await until(lambda: socket_only.prices == [1])
    assert socket_only.failures("ws", "closed") == 1


async def test_rest_stands_in_while_sockets_are_refused_and_stops_when_one_delivers(server):
    server.refuse_sockets = True
    server.publish(1, NOW)
    async with Listener(server).running() as listener:
        await until(lambda: listener.reports("rest", "duplicate") and listener.failures("ws", "refused"))
        assert (listener.prices, listener.client.status()["source"]) == ([1], "rest")

        server.refuse_sockets = False
        await until(lambda: server.sockets)
        server.publish(2, NOW + 1)
        await until(lambda: listener.metric("socket_up"))
        polls = listener.reports("rest", "duplicate")
        await asyncio.sleep(0.2)
        assert listener.reports("rest", "duplicate") <= polls + 1  # one may have been on its way
        assert (listener.prices, listener.client.status()["problems"]) == ([1, 2], {})


@pytest.mark.parametrize(
    "noise", [None, b"not a report", encode_report(1, NOW)], ids=["mute", "junk", "stuck"]
)
async def test_a_socket_that_brings_nothing_new_is_replaced_and_rest_fills_in(server, noise):
    async with Listener(server, max_silence="300ms").running() as listener:
        await until(lambda: server.publish(1, NOW) and listener.metric("socket_up"))
        before = listener.failures("ws", "silent")
        await until(
            lambda: (noise and server.publish_raw(noise)) or listener.failures("ws", "silent") > before
        )
        server.silent = True
        server.publish(2, NOW + 1)
        await until(lambda: listener.prices == [1, 2])
        assert listener.reports("rest", "accepted") >= 1


@pytest.mark.parametrize(("skew", "way"), [(60, "behind"), (-60, "ahead of")])
async def test_a_wrong_clock_is_told_from_wrong_credentials_and_does_not_stop_the_prices(server, skew, way):
    server.clock_skew = skew
    server.publish(1, NOW)
    async with Listener(server).running() as listener:
        await until(lambda: listener.prices == [1])
        assert listener.failures("ws", "clock_skew") + listener.failures("rest", "clock_skew")
        assert listener.metric("clock_skew_seconds") == pytest.approx(-skew, abs=10)
        assert f"s {way} the price service's" in await listener.client.check()
        server.clock_skew = 0
        await listener.client.check()  # refused, and so it learns the service's time again
        assert await listener.client.check() is None


@pytest.mark.parametrize("wrong", [{"api_key": "other"}, {"api_secret": "other"}, {"feed": OTHER_FEED}])
async def test_wrong_credentials_or_an_unknown_feed_get_nothing(server, wrong):
    server.publish(1, NOW)
    async with Listener(server, **wrong).running() as listener:
        await until(lambda: listener.failures("ws", "unauthorized"))
        assert "HTTP 401; check api_key and api_secret" in await listener.client.check()
        assert listener.prices == []


async def test_a_one_off_fetch_gives_a_fresh_report_or_says_why_not(server):
    listener = Listener(server)
    raw = server.publish(7, NOW)
    assert (await listener.client.fetch_latest()).raw == raw
    listener.now += 100
    with pytest.raises(KeeperError, match="100 s behind the chain"):
        await listener.client.fetch_latest()
    server.publish_message(b" " * 2**20)
    assert "holds no report" in await listener.client.check()


async def test_markets_share_a_registry(server):
    server.publish(1, NOW)
    btc = Listener(server)
    async with btc.running(), Listener(server, "other", btc.registry).running() as other:
        await until(lambda: btc.reports("rest", "accepted") == other.reports("rest", "accepted") == 1)


async def test_no_secret_or_url_shows_anywhere_when_the_service_is_gone():
    with StreamServer() as server:
        server.refuse_sockets = True
        listener = Listener(server)
    with capture_logs() as logs:
        async with listener.running():
            await until(
                lambda: min(listener.failures(source, "unreachable") for source in ("ws", "rest")) > 2
            )
    with pytest.raises(KeeperError, match="check rest_url") as caught:
        await listener.client.fetch_latest()

    assert len(logs) == 2  # once for each source, however often it fails
    shown = [logs, listener.client.status(), generate_latest(listener.registry), vars(listener.client)]
    for secret in (server.api_key, server.api_secret, "127.0.0.1"):
        assert secret not in str([*shown, traceback.format_exception(caught.value)])


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("rest_url", "ws://127.0.0.1/hidden", "starts with https://"),
        ("ws_url", "http://127.0.0.1/hidden", "starts with wss://"),
        ("ws_url", "ws://user:hidden@127.0.0.1", "just the host"),
        ("rest_url", "http://127.0.0.1/api/v1/hidden", "just the host"),
        ("api_key", "hidden\nkey", "without spaces or line breaks"),
        ("feed_id", "0x0004" + "0" * 60, "v3 feed"),
    ],
)
def test_a_bad_setting_is_explained_without_being_repeated(setting, value, message):
    with pytest.raises(ValidationError, match=message) as caught:
        StreamsSettings(
            **StreamServer().settings(rest_url="http://localhost", ws_url="ws://localhost") | {setting: value}
        )
    assert "hidden" not in str(caught.value)
