"""What the ledger cannot say of a position: what it began with, and whether its stop-loss has fired."""

import json

from keeper.config.derion import DerionSettings
from keeper.store.checkpoints import Checkpoints

_KEY = "derion/basis/1"


class Basis:
    def __init__(self, settings: DerionSettings, checkpoints: Checkpoints) -> None:
        self._settings, self._checkpoints = settings, checkpoints
        self.opening: int | None = None  # the first value seen of our shares, less net deposits by then
        self.stopped = False
        self._saved: tuple[int | None, bool] = (None, False)

    async def load(self) -> None:
        """What is stored wins, since a leader may have written it while we stood by."""
        stored = (await self._checkpoints.load(self._settings.name)).get(_KEY)
        if stored is None:
            return
        fields = json.loads(stored)
        # Raising or removing stop_loss is how an operator lets adds resume.
        limit, fired_at = self._settings.stop_loss, fields["stopped_at"]
        stopped = limit is not None and fired_at is not None and float(limit) <= fired_at
        self.opening, self.stopped = int(fields["opening"]), self.stopped or stopped
        self._saved = self.opening, stopped

    async def save(self) -> None:
        """Makes no request unless something has changed."""
        if self.opening is None or self._saved == (self.opening, self.stopped):
            return
        await self.load()
        state, limit = (self.opening, self.stopped), self._settings.stop_loss
        fields = {
            "opening": str(self.opening),
            "stopped_at": float(limit) if self.stopped and limit else None,
        }
        if await self._checkpoints.save(self._settings.name, {_KEY: json.dumps(fields).encode()}):
            self._saved = state
