"""The demo's script: a quiet night, a rally and a crash."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Protocol

from keeper.devnet.world import World, base_config
from keeper.protocols import PROTOCOLS
from keeper.telemetry.cells import Status

HOUR = 3600


@dataclass(frozen=True)
class Beat:
    story: str
    move: float  # of all coins, from their starting prices
    lasts: int  # seconds of chain time
    repeats: int = 1
    funding_falls_due: bool = False


SCRIPT = (
    Beat("A calm start: R is at its target and every account is healthy", 0, 0),
    Beat("A quiet night: funding falls overdue", 0, 7 * HOUR, funding_falls_due=True),
    Beat("A rally: the long side outgrows the pool, and shorts run out of margin", 0.04, HOUR // 2),
    Beat("The rally goes on", 0.08, HOUR // 2),
    Beat("A crash: the pool has more reserve than it needs, and longs go under", -0.03, HOUR // 2),
    Beat("The crash deepens, and R is walked down at the ramp's rate", -0.06, HOUR // 2, repeats=3),
)


class Story(Protocol):
    """One protocol's part in the demo and in the standing devnet."""

    def table(self, standing: bool) -> dict[str, Any]: ...

    def move(self, change: float) -> None:
        """Set its price to this far from where it started."""

    def describe(self, market: Status) -> str: ...

    def publish(self) -> None:
        """Keep its price fresh."""

    def stir(self, second: int) -> None:
        """Give a standing devnet something new to work on."""

    def is_seen(self, market: Status) -> bool:
        """Whether the daemon has what reaches it apart from blocks."""
        return True

    def is_flat(self, market: Status) -> bool:
        return True


def begin(world: World, stack: ExitStack, standing: bool) -> tuple[list[Story], dict[str, Any]]:
    """The stories, in the order of their markets, and the config that works them."""
    stories = {each.name: each.story(getattr(world, each.name), stack) for each in PROTOCOLS if each.story}
    tables = {name: [story.table(standing)] for name, story in stories.items()}
    return list(stories.values()), base_config(world.chain) | tables
