"""Ledger entries from a receipt. Profit counts when the engine books it to our collateral, and only then."""

from collections.abc import Iterator

from contracts_abi import denaria as abi
from contracts_abi.common import TRANSFER_EVENT
from keeper.actions import Action, Entry, Kind
from keeper.chain.types import Log, Receipt
from keeper.denaria.model.state import PRICE_UNIT, dollars, signed
from keeper.denaria.reading.deployment import Deployment


def entries(action: Action, receipt: Receipt, deployment: Deployment, us: str) -> list[Entry]:
    if action.kind in (Kind.DEPOSIT, Kind.WITHDRAW):
        moved = sum(_into_vault(receipt, deployment))
        summary = f"{'deposited' if moved > 0 else 'withdrew'} {dollars(abs(moved))}"
        if any(log.topics[0] == abi.BLOCKED_REMOVAL.topic for log in receipt.logs):
            summary += "; a token refused the rest, which waits in the vault's LostAndFound contract"
        return [Entry(action.kind, amount=abs(moved), deposited=moved, summary=summary)]
    if action.kind in (Kind.LIQUIDATE, Kind.UNWIND, Kind.AUTO_CLOSE, Kind.COLLECT):
        logs = [log for log in receipt.logs if log.address == deployment.engine]
        return list(_from_engine(action, logs, us))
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
            pnl = signed(*abi.REALIZED_PNL.decode(log.topics, log.data)[1:])
            yield Entry(Kind.COLLECT, amount=abs(pnl), profit=pnl, summary=f"collected {dollars(pnl)}")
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


def _into_vault(receipt: Receipt, deployment: Deployment) -> Iterator[int]:
    coins = {coin.address: coin for coin in deployment.coins}
    for log in receipt.logs:
        if log.address in coins and log.topics[0] == TRANSFER_EVENT.topic:
            sender, receiver, amount = TRANSFER_EVENT.decode(log.topics, log.data)
            direction = (receiver == deployment.vault) - (sender == deployment.vault)
            yield direction * coins[log.address].to_dollars(amount)
