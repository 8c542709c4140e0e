"""Ledger entries from a receipt. Profit counts when the engine books it to our collateral, and only then."""

from collections.abc import Iterator, Sequence

from contracts_abi import denaria as abi
from contracts_abi.common import TRANSFER_EVENT
from keeper.actions import Action, Entry, Kind
from keeper.chain.types import Log, Receipt
from keeper.denaria.model.state import PRICE_UNIT, dollars, signed
from keeper.denaria.reading.deployment import Deployment


def entries(action: Action, receipt: Receipt, deployment: Deployment, us: str) -> list[Entry]:
    engine_logs = [log for log in receipt.logs if log.address == deployment.engine]
    if action.kind in (Kind.DEPOSIT, Kind.WITHDRAW):
        return [*_from_engine(action, engine_logs, us), _movement(action, receipt, deployment, us)]
    if action.kind in (Kind.LIQUIDATE, Kind.UNWIND, Kind.AUTO_CLOSE, Kind.COLLECT):
        return list(_from_engine(action, engine_logs, us))
    # The rest emit no event of the engine's; their success is all that there is to know.
    return [Entry(action.kind, action.account, action.amount, summary=action.summary)]


def _from_engine(action: Action, logs: list[Log], us: str) -> Iterator[Entry]:
    traded = 0
    for log in logs:
        topic = log.topics[0]
        if topic == abi.LIQUIDATED_USER.topic:
            user, _, fraction, fee, value, price, _, was_long = abi.LIQUIDATED_USER.decode(
                log.topics, log.data
            )
            what = f"{dollars(value)}, {fraction / 1e4:.0f}% of a {'long' if was_long else 'short'}"
            summary = f"liquidated {what}, at a discount of {dollars(fee)}"
            size = -(-value * PRICE_UNIT // price)  # the event has only its value, rounded down
            yield Entry(Kind.LIQUIDATE, user, size, summary=summary)
        elif topic == abi.EXECUTED_TRADE.topic:
            user, bought, size, returned, _, _ = abi.EXECUTED_TRADE.decode(log.topics, log.data)
            traded = (returned if bought else size) if user == us else traded
        elif topic == abi.REALIZED_PNL.topic:
            user, *result = abi.REALIZED_PNL.decode(log.topics, log.data)
            if (pnl := signed(*result)) or action.kind is Kind.COLLECT:
                summary = f"collected {dollars(pnl)}"
                yield Entry(Kind.COLLECT, amount=abs(pnl), profit=pnl * (user == us), summary=summary)
        elif topic == abi.CLOSED_POSITION.topic:
            user, *result = abi.CLOSED_POSITION.decode(log.topics, log.data)
            pnl = signed(*result)
            if user == us:
                summary = f"closed our position for {dollars(pnl)}"
                yield Entry(Kind.UNWIND, amount=traded, profit=pnl, summary=summary)
                traded = 0
            elif action.kind is Kind.AUTO_CLOSE:
                yield Entry(
                    action.kind, user, action.amount, summary=f"closed by its order, at {dollars(pnl)}"
                )
    if traded:
        yield Entry(Kind.UNWIND, amount=traded, summary=action.summary)


def _movement(action: Action, receipt: Receipt, deployment: Deployment, us: str) -> Entry:
    """Only our collateral is in the ledger: not what lay loose in an executor, nor another executor's."""
    moved = into_vault(receipt.logs, deployment, us)
    if action.kind is Kind.DEPOSIT:
        return Entry(action.kind, amount=moved, deposited=moved, summary=f"deposited {dollars(moved)}")
    transfers = _transfers(receipt.logs, deployment)
    paid = -moved if action.to == deployment.vault else sum(n for by, _, n in transfers if by == action.to)
    summary = f"withdrew {dollars(paid)}"
    if any(log.topics[0] == abi.BLOCKED_REMOVAL.topic for log in receipt.logs):
        summary += "; a token refused some of the payout, which waits in the vault's LostAndFound contract"
    return Entry(action.kind, amount=paid, deposited=moved, summary=summary)


def into_vault(logs: Sequence[Log], deployment: Deployment, who: str) -> int:
    """Dollars, net. A payout that a token refused has left the account all the same."""
    vault, coins = deployment.vault, {coin.address: coin for coin in deployment.coins}
    ways = {(who, vault): 1, (vault, who): -1}
    moved = sum(ways.get((by, to), 0) * amount for by, to, amount in _transfers(logs, deployment))
    for log in logs:
        if log.address == vault and log.topics[0] == abi.BLOCKED_REMOVAL.topic:
            token, user, amount = abi.BLOCKED_REMOVAL.decode(log.topics, log.data)
            moved -= coins[token].to_dollars(amount) if user == who and token in coins else 0
    return moved


def _transfers(logs: Sequence[Log], deployment: Deployment) -> Iterator[tuple[str, str, int]]:
    coins = {coin.address: coin for coin in deployment.coins}
    for log in logs:
        if log.address in coins and log.topics[0] == TRANSFER_EVENT.topic:
            sender, receiver, amount = TRANSFER_EVENT.decode(log.topics, log.data)
            yield sender, receiver, coins[log.address].to_dollars(amount)
