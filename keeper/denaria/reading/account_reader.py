"""Read accounts from the chain, and tell from logs which of them have changed."""

from collections.abc import Collection, Container, Iterator

from contracts_abi import denaria as abi
from contracts_abi.codec import address_word
from contracts_abi.common import TRANSFER_EVENT
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, Log, LogFilter, Reply
from keeper.denaria.model.state import Account, signed
from keeper.denaria.reading import decoding
from keeper.denaria.reading.deployment import Deployment

_ENGINE_EVENTS = (
    abi.EXECUTED_TRADE,
    abi.CLOSED_POSITION,
    abi.REALIZED_PNL,
    abi.LIQUIDITY_MOVED,
    abi.TOGGLED_AUTO_CLOSE,
    abi.LIQUIDATED_USER,
)


class AccountReader:
    def __init__(self, chain: Chain, deployment: Deployment) -> None:
        self._chain, self.engine, self._vault = chain, deployment.engine, deployment.vault
        self.engine_filter = LogFilter((self.engine,), (tuple(event.topic for event in _ENGINE_EVENTS),))
        # The vault logs neither deposits nor withdrawals, so its stablecoins' transfers stand in for them.
        coins, transfer = tuple(coin.address for coin in deployment.coins), (TRANSFER_EVENT.topic,)
        vault = (address_word(self._vault),)
        self.filters = (
            self.engine_filter,
            LogFilter(coins, (transfer, vault)),
            LogFilter(coins, (transfer, None, vault)),
            LogFilter((self._vault,), ((abi.BLOCKED_REMOVAL.topic,),)),
        )

    def named_in(self, log: Log) -> list[str]:
        """The accounts that a log may have changed."""
        if log.address == self._vault:
            words = [log.data[32:64]]
        elif log.topics[0] == abi.LIQUIDATED_USER.topic:
            words = [log.topics[1], log.data[:32]]
        else:
            words = list(log.topics[1:])
        return ["0x" + word[12:].hex() for word in words]

    async def read(
        self, addresses: Collection[str], lps: Container[str], funding_index: int, head: Head
    ) -> dict[str, Account]:
        """One round trip, or two if an account turns out to be an LP that is not among `lps`."""
        calls = [call for who in addresses for call in self._calls(who, who in lps, funding_index)]
        replies = iter(await self._chain.read(calls, head))
        found = {who: _account(replies, who in lps, funding_index) for who in addresses}
        new_lps = {who for who, account in found.items() if account is None}
        accounts = {who: account for who, account in found.items() if account is not None}
        return accounts | await self.read(new_lps, new_lps, funding_index, head) if new_lps else accounts

    def _calls(self, address: str, as_lp: bool, funding_index: int) -> list[Call]:
        who, engine = address_word(address), self.engine
        calls = [
            Call(self._vault, abi.USER_COLLATERAL.selector + who),
            Call(engine, abi.POSITION.selector + who),
            Call(engine, abi.LIQUIDITY_POSITION.selector + who),
            Call(engine, abi.AUTO_CLOSE_ORDER.selector + who),
        ]
        if as_lp:
            index = abs(funding_index).to_bytes(32) + int(funding_index >= 0).to_bytes(32)
            calls += [
                Call(engine, abi.LP_BALANCE.selector + who),
                Call(engine, abi.FUNDING_FEE.selector + who + index),
                Call(engine, abi.LP_EPOCH.selector + who),
            ]
        return calls


def _account(replies: Iterator[Reply], as_lp: bool, funding_index: int) -> Account | None:
    """None for an LP that was not read as one."""
    (collateral,) = next(replies).decode(abi.USER_COLLATERAL)
    position, provided = next(replies).decode(abi.POSITION), next(replies).decode(abi.LIQUIDITY_POSITION)
    account = decoding.trader(collateral, position, provided, next(replies).decode(abi.AUTO_CLOSE_ORDER))
    if not as_lp:
        return None if decoding.is_lp(provided) else account
    share, funding, epoch = next(replies), next(replies), next(replies)
    if not decoding.is_lp(provided):
        return account
    owed, balance = signed(*funding.decode(abi.FUNDING_FEE)), share.decode(abi.LP_BALANCE)
    return decoding.with_liquidity(
        account, position, provided, balance, owed, funding_index, epoch.decode(abi.LP_EPOCH)[0]
    )
