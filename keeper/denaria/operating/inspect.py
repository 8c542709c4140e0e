"""A market's part of `keeper inspect`: what it has paid its liquidators, and to whom."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from keeper.cli.browsing import FromBlockOption, Inspector, Report, configured, progress, require_block
from keeper.cli.common import print_table, say
from keeper.config.settings import Settings
from keeper.denaria.model.state import WAD
from keeper.denaria.settings import DenariaSettings
from keeper.errors import ConfigError

if TYPE_CHECKING:
    from keeper.chain.client import Chain
    from keeper.denaria.reading.liquidations import Liquidations

_LEADERS = 10
_DAY = 86400


async def _recognises(chain: "Chain", address: str) -> bool:
    from contracts_abi.codec import BadReply
    from contracts_abi.denaria import READ_PARAMETERS
    from keeper.chain.types import ReadError

    try:
        await chain.view(address, READ_PARAMETERS)
    except (ReadError, BadReply):
        return False
    return True


async def _report(settings: Settings, wanted: str, *, from_block: FromBlockOption = None) -> Report:
    from contracts_abi.denaria import LIQUIDATED_USER
    from keeper.assembly import connect
    from keeper.chain.past import PastLogs, deployment_block
    from keeper.chain.types import LogFilter
    from keeper.denaria.reading.liquidations import Liquidations

    table = configured(settings.tables(DenariaSettings), "engine", wanted)
    name, engine = (table.name, table.engine) if table else (wanted, wanted)
    async with connect(settings) as chain:
        if not await _recognises(chain, engine):
            raise ConfigError(f"denaria {name!r}: engine: {engine} is no Denaria engine on chain {chain.id}")
        if from_block is None:
            from_block = await deployment_block(chain, engine) or (table.from_block if table else 0)
        liquidations = LogFilter((engine,), ((LIQUIDATED_USER.topic,),))
        past, found = (
            PastLogs(chain, liquidations, require_block(from_block, chain.head.number)),
            Liquidations(),
        )
        with progress(past.task, past.blocks, announced=True) as advance:
            async for logs in past.read(advance):
                for log in logs:
                    found.add(log)
        report = {"name": name, "protocol": "denaria", "engine": engine, **past.coverage()}
        return report | _totals(found) | await _timed(chain, found, past.reached)


def _totals(found: "Liquidations") -> Report:
    """In dollars."""
    paid = found.discounts.total()
    return {
        "liquidations": found.counts.total(),
        "value": found.values.total() / WAD,
        "discounts": paid / WAD,
        "largest_discount": found.largest_discount / WAD,
        "liquidators": len(found.counts),
        "leaders": [
            {
                "liquidator": who,
                "liquidations": found.counts[who],
                "value": found.values[who] / WAD,
                "discounts": discounts / WAD,
                "share": discounts / paid if paid else 0.0,
            }
            for who, discounts in found.discounts.most_common(_LEADERS)
        ],
    }


async def _timed(chain: "Chain", found: "Liquidations", last_block: int) -> Report:
    """A daily figure is given once a day has passed since the first liquidation."""
    if found.first_block is None:
        return {"first_time": None, "discounts_a_day": None, "latest": []}
    blocks = {found.first_block, last_block, *(each.block for each in found.latest)}
    times = {block: (await chain.header(block)).timestamp for block in blocks}
    days = (times[last_block] - times[found.first_block]) / _DAY
    return {
        "first_time": times[found.first_block],
        "discounts_a_day": found.discounts.total() / WAD / days if days >= 1 else None,
        "latest": [
            each._asdict()
            | {"time": times[each.block], "value": each.value / WAD, "discount": each.discount / WAD}
            for each in reversed(found.latest)
        ],
    }


def _print(report: Report) -> None:
    title = f"{report['name']}, blocks {report['from_block']:,} to {report['block']:,}"
    if not report["liquidations"]:
        say(f"{title}: no liquidation was found.")
        return
    print_table((), _facts(report), title)
    say()
    print_table(
        ("liquidator", "liquidations", "value", "discounts", "share"),
        [
            (
                row["liquidator"],
                f"{row['liquidations']:,}",
                *_usd(row["value"], row["discounts"]),
                f"{row['share']:.1%}",
            )
            for row in report["leaders"]
        ],
        f"Leading liquidators, of {report['liquidators']:,}",
    )
    say()
    print_table(
        ("time", "account", "side", "value", "discount", "liquidator"),
        [
            (
                _minute(row["time"]),
                row["account"],
                "long" if row["was_long"] else "short",
                *_usd(row["value"], row["discount"]),
                row["liquidator"],
            )
            for row in report["latest"]
        ],
        "The latest",
    )
    say("A discount is not a profit: insurance takes up to a sixth, and closing costs fees and gas.", "dim")


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    value, paid, largest = _usd(report["value"], report["discounts"], report["largest_discount"])
    yield "engine", report["engine"]
    yield "liquidations", f"{report['liquidations']:,} since {_minute(report['first_time'])}, worth {value}"
    yield "discounts paid", f"{paid}, {report['discounts'] / (report['value'] or 1):.2%} of that"
    yield "the largest", largest
    if report["discounts_a_day"] is not None:
        yield "a day, on average", _usd(report["discounts_a_day"])[0]


def _usd(*amounts: float) -> list[str]:
    return [f"${amount:,.2f}" for amount in amounts]


def _minute(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


INSPECTOR = Inspector(_recognises, _report, _print)
