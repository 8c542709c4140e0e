"""Signed requests to Data Streams. No library error or reply text leaves here: they may hold a secret."""

import hashlib
import hmac
import time
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import contextmanager
from email.utils import parsedate_to_datetime

import aiohttp
from pydantic import SecretStr
from pydantic_core import from_json
from yarl import URL

from keeper.denaria.reading.price_reports import BadReport, Flaw
from keeper.denaria.settings import StreamsSettings
from keeper.errors import KeeperError

MAX_MESSAGE_BYTES = 2**16  # a report with every signature takes about 5 kB
_SKEW_ALARM = 3  # seconds; the service refuses a request that is 5 s off


class StreamError(KeeperError):
    """Its message says what went wrong and how to fix it; `cause` is a label for metrics."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def signature(path: str, key: str, secret: str, timestamp: int) -> str:
    """Of a GET with no body. `path` has its query, exactly as sent."""
    signed = f"GET {path} {hashlib.sha256().hexdigest()} {key} {timestamp}"
    return hmac.digest(secret.encode(), signed.encode(), "sha256").hex()


def unwrap(message: bytes | str) -> bytes:
    """The report inside a reply or frame. The JSON's other fields are unsigned, and so ignored."""
    try:
        return bytes.fromhex(
            from_json(message, cache_strings=False)["report"]["fullReport"].removeprefix("0x")
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise BadReport(Flaw.MALFORMED, "the message holds no report") from None


def open_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=5))


class StreamApi:
    """One feed's two endpoints. Every failure is a StreamError."""

    def __init__(self, settings: StreamsSettings, feed_id: bytes) -> None:
        self._settings = settings
        self._feed = "0x" + feed_id.hex()
        self.skew = 0.0  # the least that our clock is ahead of the service's; negative when behind
        # Requests are signed by this and the monotonic clock, so that setting ours cannot cut off the prices.
        self._epoch = time.time() - time.monotonic()

    async def latest(self, session: aiohttp.ClientSession) -> bytes:
        with self._explained("rest_url"):
            url, headers = self._signed(self._settings.rest_url, "reports/latest", feedID=self._feed)
            sent_at = time.time()
            async with session.get(url, headers=headers, allow_redirects=False) as response:
                self._compare_clocks(response.headers, sent_at)
                if response.status != 200:
                    raise self._refusal(response.status, "rest_url")
                body = b""
                while len(body) < MAX_MESSAGE_BYTES and (chunk := await response.content.readany()):
                    body += chunk
                return body

    async def messages(self, session: aiohttp.ClientSession) -> AsyncGenerator[bytes | str]:
        """The frames of one WebSocket connection. Ends only by raising."""
        with self._explained("ws_url"):
            url, headers = self._signed(self._settings.ws_url, "ws", feedIDs=self._feed)
            async with session.ws_connect(
                url,
                headers=headers,
                max_msg_size=MAX_MESSAGE_BYTES,
                timeout=aiohttp.ClientWSTimeout(ws_close=0.2),
            ) as socket:
                async for frame in socket:
                    if frame.type in (aiohttp.WSMsgType.BINARY, aiohttp.WSMsgType.TEXT):
                        yield frame.data
        raise StreamError("closed", "the WebSocket closed")

    def clock_fault(self) -> StreamError | None:
        if abs(self.skew) < _SKEW_ALARM:
            return None
        way = "ahead of" if self.skew > 0 else "behind"
        return StreamError(
            "clock_skew",
            f"this machine's clock is at least {int(abs(self.skew))} s {way} the price service's, "
            "which allows 5 s; synchronise it with NTP",
        )

    def _signed(self, host: SecretStr, path: str, **query: str) -> tuple[URL, dict[str, str]]:
        url = URL(f"{host.get_secret_value().rstrip('/')}/api/v1/{path}").with_query(query)
        key, now = self._settings.api_key.get_secret_value(), int((self._epoch + time.monotonic()) * 1000)
        secret = self._settings.api_secret.get_secret_value()
        return url, {
            "Authorization": key,
            "X-Authorization-Timestamp": str(now),
            "X-Authorization-Signature-SHA256": signature(url.raw_path_qs, key, secret, now),
        }

    def _compare_clocks(self, headers: Mapping[str, str], sent_at: float) -> None:
        """`Date` is cut to the second and was set while we waited, so a slow reply never looks like skew."""
        try:
            theirs = parsedate_to_datetime(headers.get("Date", "")).timestamp()
        except (ValueError, OverflowError):
            return
        self.skew = max(sent_at - (theirs + 1), 0) + min(time.time() - theirs, 0)
        if abs(self._epoch + time.monotonic() - theirs) > _SKEW_ALARM:
            self._epoch = theirs + 0.5 - time.monotonic()

    def _refusal(self, status: int, setting: str) -> StreamError:
        if status in (400, 401, 403) and (fault := self.clock_fault()):
            return fault
        if status in (401, 403):
            return StreamError(
                "unauthorized",
                f"the price service answered HTTP {status}; check api_key and api_secret, that they may read "
                f"feed {self._feed}, and that {setting} is for the same network (mainnet or testnet)",
            )
        fix = "try again later" if status == 429 or status >= 500 else f"check {setting}"
        return StreamError("refused", f"the price service answered HTTP {status}; {fix}")

    @contextmanager
    def _explained(self, setting: str) -> Iterator[None]:
        started = time.time()
        try:
            yield
        except aiohttp.WSServerHandshakeError as error:
            self._compare_clocks(error.headers or {}, started)
            raise self._refusal(error.status, setting) from None
        except (aiohttp.ClientError, OSError, UnicodeError) as error:
            raise StreamError(
                "unreachable",
                f"the price service did not answer ({type(error).__name__}); check {setting} and the network",
            ) from None
