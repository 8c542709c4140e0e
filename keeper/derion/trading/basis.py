"""What the ledger cannot say of a position: the shares it did not buy, and if the stop-loss has fired."""

import json
from collections.abc import Mapping
from typing import NamedTuple

from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Snapshot, Terms
from keeper.derion.model.swap import share_value
from keeper.derion.settings import DerionSettings
from keeper.store.checkpoints import Checkpoints

_KEY = "derion/basis/1"


class Stake(NamedTuple):
    shares: int
    deposited: int  # the ledger's net deposits at the same moment


class Basis:
    """Shares that were there at first, or that come or go by hand, count at their value when first seen.

    Otherwise a deposit by hand would pass for profit and mask the stop-loss, and a withdrawal would fire it.
    """

    def __init__(self, settings: DerionSettings, terms: Terms, checkpoints: Checkpoints) -> None:
        self._settings, self._terms, self._checkpoints = settings, terms, checkpoints
        self.stopped = False
        self._opening = 0
        self._stake: Stake | None = None  # the one that `_opening` accounts for
        self._stored: tuple[Stake, bool] | None = None

    def opening(self, snapshot: Snapshot, stake: Stake) -> int:
        known = self._stake or Stake(0, stake.deposited)
        opening = self._opening if self._stake else -stake.deposited
        if known.shares == stake.shares or known.deposited != stake.deposited or not snapshot.twap:
            return opening
        funded = fund_for_swap(self._terms, snapshot, adding=False)
        return opening + share_value(funded, snapshot.state.supply, stake.shares - known.shares)

    def note(self, snapshot: Snapshot, stake: Stake) -> None:
        """Take in a stake that is settled, at a trusted price. Once stored, only `save` moves the basis."""
        if self._stored is None:
            self._opening, self._stake = self.opening(snapshot, stake), stake

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """What is stored wins: a leader wrote it, and a standby's ledger may lag behind the chain."""
        if _KEY not in stored:
            return
        fields = json.loads(stored[_KEY])
        # Raising or removing stop_loss is how an operator lets adds resume.
        limit, fired_at = self._settings.stop_loss, fields["stopped_at"]
        stopped = limit is not None and fired_at is not None and float(limit) <= fired_at
        self._opening, self.stopped = int(fields["opening"]), stopped
        self._stake = Stake(int(fields["shares"]), int(fields["deposited"]))
        self._stored = self._stake, stopped

    async def save(self, snapshot: Snapshot, stake: Stake) -> None:
        """As `note`, but for good. Makes no request unless something has changed."""
        if self._stored == (stake, self.stopped):
            return
        stored = await self._checkpoints.load(self._settings.name)
        fired = self.stopped
        self.restore(stored)
        self.stopped |= fired
        self.note(snapshot, stake)
        opening, stopped, limit = self.opening(snapshot, stake), self.stopped, self._settings.stop_loss
        fields = {
            "opening": str(opening),
            "shares": str(stake.shares),
            "deposited": str(stake.deposited),
            "stopped_at": float(limit) if stopped and limit else None,
        }
        if await self._checkpoints.save(self._settings.name, {_KEY: json.dumps(fields).encode()}):
            self._opening, self._stake, self._stored = opening, stake, (stake, stopped)
