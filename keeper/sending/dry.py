"""The sender of a dry run. It has no key and no journal."""

import time
from collections.abc import Awaitable, Callable

import structlog

from keeper import clock
from keeper.actions import Action, Gas, Hold, Kind
from keeper.telemetry.metrics import Metrics

log = structlog.get_logger()

# Nothing that it reports happens, so the same plan comes back with every block.
_FORGET_AFTER = 300.0


class DrySender:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._last_wanted: dict[tuple[str, Kind, str], float] = {}
        self.reported: list[tuple[float, Action]] = []  # the latest, with their Unix times
        self.on_wanted: Callable[[Action, Gas], Awaitable[None]] | None = None  # each time, repeats too

    def obstacle(self, action: Action) -> Hold | None:
        return None

    async def send(self, action: Action, gas: Gas, block: int) -> None:
        """Report an action once, and again only if it has not been wanted for five minutes."""
        if self.on_wanted:
            await self.on_wanted(action, gas)
        now = time.monotonic()
        self._last_wanted = {key: at for key, at in self._last_wanted.items() if now - at < _FORGET_AFTER}
        keys = [(action.market, action.kind, lock) for lock in action.locks or ("",)]
        if any(key not in self._last_wanted for key in keys):
            self.reported = [*self.reported[-49:], (clock.now(), action)]
            self._metrics.actions.labels(action.market, action.kind, "dry_run").inc()
            log.info(
                "would send",
                market=action.market,
                kind=action.kind,
                summary=action.summary,
                reason=action.reason,
                account=action.account,
                amount=action.amount,
                block=block,
                **({"needs_setup": action.lacks} if action.lacks else {"gas": gas.units}),
            )
        self._last_wanted.update(dict.fromkeys(keys, now))
