"""Why our account on chain differs from the ledger, by the logs of transactions that were not ours."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from contracts_abi import denaria as abi
from contracts_abi.codec import address_word
from contracts_abi.common import TRANSFER_EVENT
from keeper.actions import Entry, Kind
from keeper.chain.types import Log, LogFilter
from keeper.denaria.model.state import PRICE_UNIT, WAD, MarketState, dollars, signed
from keeper.denaria.reading.deployment import Deployment
from keeper.denaria.trading.receipts import into_vault

CAUSES = (Kind.LIQUIDATED, Kind.FUNDING, Kind.MOVED_BY_HAND, Kind.UNKNOWN)
ROUNDING = WAD // 1000  # a withdrawal loses what is finer than the token's decimals
_OPENING = "opening balance"
_BOOKINGS = {event.topic: event for event in (abi.CLOSED_POSITION, abi.REALIZED_PNL)}


def filters(deployment: Deployment, accounts: Collection[str], with_liquidations: bool) -> list[LogFilter]:
    """A log does not index its liquidator, so liquidations that we made are found only among all."""
    us, vault = tuple(map(address_word, accounts)), (address_word(deployment.vault),)
    coins, transfer = tuple(coin.address for coin in deployment.coins), (TRANSFER_EVENT.topic,)
    return [
        LogFilter((deployment.engine,), (None, us)),
        LogFilter(coins, (transfer, us, vault)),
        LogFilter(coins, (transfer, vault, us)),
        LogFilter((deployment.vault,), ((abi.BLOCKED_REMOVAL.topic,),)),
        *[LogFilter((deployment.engine,), ((abi.LIQUIDATED_USER.topic,),))] * with_liquidations,
    ]


def is_about(log: Log, deployment: Deployment, accounts: Collection[str]) -> bool:
    if log.address == deployment.engine and log.topics:
        is_liquidation = log.topics[0] == abi.LIQUIDATED_USER.topic
        words = [*log.topics[1:2], *([log.data[:32]] if is_liquidation else [])]
        return any("0x" + word[12:].hex() in accounts for word in words)
    return any(into_vault([log], deployment, who) for who in accounts)


def explain(logs: Iterable[Log], deployment: Deployment, accounts: Collection[str]) -> list[Entry]:
    """An entry for each transaction that changed these accounts. The logs are in order."""
    about_us = (log for log in logs if is_about(log, deployment, accounts))
    by_transaction = groupby(about_us, key=lambda log: log.tx_hash)
    return [entry for _, some in by_transaction for entry in _explain(list(some), deployment, accounts)]


def _explain(logs: Sequence[Log], deployment: Deployment, accounts: Collection[str]) -> Iterator[Entry]:
    deposited = sum(into_vault(logs, deployment, who) for who in accounts)
    profit, did, lost_to, size = 0, [], None, 0
    for log in (each for each in logs if each.address == deployment.engine):
        topic = log.topics[0]
        if event := _BOOKINGS.get(topic):
            profit += signed(*event.decode(log.topics, log.data)[1:])
            did.append("closed our position" if event is abi.CLOSED_POSITION else "booked our result")
        elif topic == abi.LIQUIDATED_USER.topic:
            user, by, fraction, _, value, price, *_ = abi.LIQUIDATED_USER.decode(log.topics, log.data)
            if user in accounts:
                lost_to = f"{by} liquidated {dollars(value)}, {fraction / 1e4:.0f}% of our position"
                size += value * PRICE_UNIT // price
            else:
                did.append(f"liquidated {dollars(value)} of {user}")
        elif topic == abi.EXECUTED_TRADE.topic:
            did.append("traded")
        elif topic == abi.LIQUIDITY_MOVED.topic:
            did.append("moved liquidity")
    if deposited:
        did.append(f"{'deposited' if deposited > 0 else 'withdrew'} {dollars(abs(deposited))}")
    where = f"in {logs[0].tx_hash}"
    if lost_to:
        yield Entry(
            Kind.LIQUIDATED, amount=size, deposited=deposited, profit=profit, summary=f"{lost_to}, {where}"
        )
    elif did:
        summary = f"by hand: {', '.join(did)}, {where}"
        yield Entry(
            Kind.MOVED_BY_HAND, amount=abs(deposited), deposited=deposited, profit=profit, summary=summary
        )


def is_alarming(entry: Entry) -> bool:
    """Neither an opening balance, nor the cents that a vault of several coins rounds off a large payout."""
    is_rounding = entry.kind is Kind.UNKNOWN and -WAD < entry.profit < 0
    return not is_rounding and not entry.summary.startswith(_OPENING)


def unknown_move(market: MarketState, asset: int) -> Entry:
    summary = f"our position changed by {dollars(market.value(abs(asset)))}, and no log says why"
    return Entry(Kind.UNKNOWN, amount=abs(asset), summary=summary)


def balanced(entries: Sequence[Entry], gap: int, is_opening: bool) -> list[Entry]:
    """With what they leave unexplained of `gap`, the collateral on chain less the ledger's.

    If `is_opening`, the ledger has not followed this account before, and the rest is what it began with.
    """
    entries, rest = list(entries), gap - sum(entry.deposited + entry.profit for entry in entries)
    closed_out = [
        at for at, entry in enumerate(entries) if entry.kind is Kind.LIQUIDATED and entry.profit < 0
    ]
    if closed_out and 0 < rest <= -(last := entries[closed_out[-1]]).profit and not is_opening:
        # The engine logs the whole loss, but insurance bears what is beyond our collateral.
        entries[closed_out[-1]] = replace(last, profit=last.profit + rest)
    elif abs(rest) >= ROUNDING and is_opening:
        summary = f"{_OPENING}: {dollars(rest)} of collateral that this ledger had not seen"
        entries.append(Entry(Kind.MOVED_BY_HAND, amount=abs(rest), deposited=rest, summary=summary))
    elif abs(rest) >= ROUNDING:
        summary = f"our collateral changed by {dollars(rest)}, and no log says why"
        entries.append(Entry(Kind.UNKNOWN, amount=abs(rest), profit=rest, summary=summary))
    return entries


def with_funding(entries: Sequence[Entry], owed: int) -> list[Entry]:
    """The first close or booking among them has settled the funding that our position owed."""
    first = next(
        (at for at, entry in enumerate(entries) if entry.profit and entry.kind is not Kind.UNKNOWN), None
    )
    if first is None or abs(owed) < ROUNDING:
        return list(entries)
    summary = f"our position {'paid' if owed > 0 else 'received'} {dollars(abs(owed))} of funding"
    funding = Entry(Kind.FUNDING, amount=abs(owed), profit=-owed, summary=summary)
    return [
        *entries[:first],
        funding,
        replace(entries[first], profit=entries[first].profit + owed),
        *entries[first + 1 :],
    ]
