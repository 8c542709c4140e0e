"""An L2's sequencer-uptime feed."""

from collections.abc import Sequence

import structlog

from contracts_abi.codec import BadReply
from contracts_abi.common import LATEST_ROUND_DATA
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError, Reply
from keeper.config.settings import ChainSettings
from keeper.errors import ConfigError

log = structlog.get_logger()


class Sequencer:
    def __init__(self, chain: Chain, settings: ChainSettings) -> None:
        self._chain, self._settings = chain, settings
        self._feed = chain.profile.sequencer_feed
        self.down = False
        self.trouble: str | None = None  # set while it is down or just back

    async def open(self) -> None:
        if self._feed and not await self._chain.code(self._feed):
            if self._settings.sequencer_feed:
                raise ConfigError("chain.sequencer_feed: there is no contract at that address")
            log.warning("this node has no sequencer feed at the known address, so none is watched")
            self._feed = None
        self.observe(self._chain.head, await self._chain.read(self.calls()))

    def calls(self) -> list[Call]:
        return [Call(self._feed, LATEST_ROUND_DATA())] if self._feed else []

    def observe(self, head: Head, replies: Sequence[Reply]) -> None:
        for reply in replies:
            try:
                _, answer, changed_at, _, _ = reply.decode(LATEST_ROUND_DATA)
            except (ReadError, BadReply):
                answer = changed_at = 0
            self.down = answer != 0
            if self.down:
                self.trouble = "the sequencer is down"
            elif changed_at == 0:
                self.trouble = "the sequencer feed gives no answer"
            elif head.timestamp - changed_at < self._settings.sequencer_grace:
                self.trouble = "the sequencer is only just back"
            else:
                self.trouble = None
