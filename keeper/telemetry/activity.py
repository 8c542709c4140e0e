"""What the keeper has lately done, with routine steps folded so that they cannot bury the rest."""

from collections.abc import Iterable
from typing import Any

from keeper.actions import Kind

Row = dict[str, Any]

_MOST = 20
_ROUTINE = {Kind.ADD_LIQUIDITY, Kind.REMOVE_LIQUIDITY, Kind.SETTLE_FUNDING, Kind.REFRESH_LP, Kind.FUNDING}
_UNEVENTFUL = {"confirmed", "booked", "dry_run", "paper"}


def grouped(rows: Iterable[Row]) -> list[Row]:
    """Newest first. A market's run of like steps is its newest row, with their `steps`, `since` and sums."""
    groups: list[Row] = []
    runs: dict[str, Row] = {}
    for row in rows:
        run = runs.get(row["market"])
        if run and (run["kind"], run["outcome"]) == (row["kind"], row["outcome"]):
            sums = {key: run[key] + row[key] for key in ("profit_usd", "gas_usd") if key in row}
            run |= sums | {"steps": run["steps"] + 1, "since": row["time"]}
        elif len(groups) < _MOST:
            groups.append(group := row | {"steps": 1})
            runs.pop(row["market"], None)
            if row["kind"] in _ROUTINE and row["outcome"] in _UNEVENTFUL:
                runs[row["market"]] = group
        else:
            runs.pop(row["market"], None)
    return groups
