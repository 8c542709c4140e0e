"""The ramp's credit around real transactions. It lives in memory, so a restart begins with none."""

from keeper.derion.model.pool import Snapshot
from keeper.derion.strategy.ramp import AT_REST, Ramp


class Credit:
    """Credit is spent when a step is journalled and never given back. None is earned while one is in flight:
    a step mined late, and then the credit of that wait, would together outrun the ramp.
    """

    def __init__(self) -> None:
        self.ramp = AT_REST
        self._in_flight_since: int | None = None

    def before(self, snapshot: Snapshot, busy: bool) -> Ramp:
        """The ramp to plan this snapshot with."""
        since = self._in_flight_since
        if busy:
            if since is None:  # not one that we were told of, so what it used is unknown
                self.forget()
            self._in_flight_since = since or snapshot.time
            return self.ramp.skipping_to(snapshot.time)
        self._in_flight_since = None
        if since is None:
            return self.ramp
        # Any swap moves the interest clock, so ours was mined no later than it says.
        last_swap = snapshot.state.last_interest
        return self.ramp.skipping_to(last_swap if last_swap >= since else snapshot.time)

    def spend(self, credit: float) -> None:
        self.ramp = self.ramp.spending(credit)
        self._in_flight_since = self.ramp.seen_at or None

    def forget(self) -> None:
        self.ramp = AT_REST
