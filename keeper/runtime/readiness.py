"""Ready means able to act. A failure that lasts is named, for `/readyz` and an alert."""

from collections.abc import Callable, Sequence
from functools import partial

from prometheus_client import CollectorRegistry

from keeper.actions import Reason
from keeper.chain.client import Chain
from keeper.runtime.runner import Runner
from keeper.telemetry.metrics import Families

Trouble = Callable[[], str | None]

_LASTING = 5.0  # seconds
_CANNOT_READ = Reason.READ_FAILED, Reason.INTERNAL_ERROR
_CANNOT_SEND = Reason.SEND_FAILED, Reason.STORE_FAILED, Reason.NO_GAS_MONEY


class Readiness:
    def __init__(
        self,
        chain: Chain,
        runners: Sequence[Runner],
        simulations: Trouble,
        sends: Trouble,
        registry: CollectorRegistry,
    ) -> None:
        self._chain, self._runners, self._simulations = chain, runners, simulations
        self._troubles: dict[str, Trouble] = {
            "simulate": self._simulating,
            "read": self._reading,
            "send": lambda: sends() or self._holding(_CANNOT_SEND),
            "rely_on_market": self._markets,
        }
        self._causes: dict[str, str | None] = {}
        gauge = Families(registry).gauge(
            "unable", "1 while something that acting needs keeps failing", ["to"]
        )
        for ability in self._troubles:
            gauge.labels(ability).set_function(partial(self._is_unable, ability))

    def problem(self) -> str | None:
        """Each scrape asks for it first, on the event loop, and the gauge shows what was found."""
        self._causes = {ability: trouble() for ability, trouble in self._troubles.items()}
        return "; ".join(filter(None, self._causes.values())) or None

    def _is_unable(self, ability: str) -> bool:
        return bool(self._causes.get(ability))

    def _reading(self) -> str | None:
        cause = self._holding(_CANNOT_READ, lambda runner: bool(runner.failure) or not self._simulations())
        return self._chain.heads.failures.trouble() or (cause and f"reads keep failing: {cause}")

    def _simulating(self) -> str | None:
        return self._simulations() or self._chain.rpc.out_of_gas.trouble()

    def _holding(self, reasons: Sequence[Reason], among: Callable[[Runner], bool] = bool) -> str | None:
        for runner in self._runners:
            for reason in reasons:
                if runner.holds.age(reason) >= _LASTING and among(runner):
                    return f"{runner.market.name}: {runner.holds.current[reason].detail or reason}"
        return None

    def _markets(self) -> str | None:
        troubles = ((runner.market.name, runner.market.trouble()) for runner in self._runners)
        return next((f"{name}: {cause}" for name, cause in troubles if cause), None)
