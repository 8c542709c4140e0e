"""Getting out, once we are flat: the steps of `keeper exit`, and what they leave behind."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from contracts_abi import denaria as abi
from keeper.actions import Action, Decision, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.denaria.model.state import WAD, Account, dollars
from keeper.denaria.reading.deployment import Deployment
from keeper.denaria.reading.executors import Executor
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading.actions import action
from keeper.denaria.trading.routes import ExecutorRoute, PlainRoute, Route
from keeper.errors import KeeperError

CENT = WAD // 100
# Taking the vault's last unit would cancel the rest of what it owes us.
_LEFT_IN_VAULT = WAD


class Exit:
    def __init__(
        self, settings: DenariaSettings, deployment: Deployment, in_vault: int, report: bytes | Hold
    ) -> None:
        """`report` makes the price fresh, as the vault demands. A hold says why nothing does."""
        self._name, self._owner, self._deployment = settings.name, settings.owner, deployment
        self._in_vault, self._report = in_vault, report

    def from_plain_account(self, address: str, own: Account) -> Decision:
        route = PlainRoute(self._deployment, address)
        return _decision(self._withdrawal(route, own.collateral, own.stable, loose=0, to=address))

    def from_executors(self, executors: Sequence[Executor], signer: str) -> Decision:
        step = self._as_owner if signer == self._owner else self._as_operator
        return self._for_each(executors, step)

    def for_owner(self, executors: Sequence[Executor]) -> Sequence[Action]:
        decision = self._for_each(executors, self._as_later_call)
        if decision.holds and not decision.actions:
            raise KeeperError(f"{self._name}: {decision.holds[0].detail}")
        return decision.actions

    def _for_each(
        self, executors: Sequence[Executor], steps_of: Callable[[Executor], Iterator[Action | Hold]]
    ) -> Decision:
        funded = (each for each in executors if each.funds >= CENT)
        return _decision(
            step
            for each in funded
            for step in (steps_of(each) if each.is_deployed else [self._undeployed(each)])
        )

    def _undeployed(self, executor: Executor) -> Hold:
        detail = (
            f"{dollars(executor.funds)} lies at {executor.address}, where the executor is not yet deployed: "
            "run `keeper setup` with collateral = 0 first"
        )
        return Hold(self._name, Reason.SETUP_NEEDED, detail)

    def _as_later_call(self, executor: Executor) -> Iterator[Action | Hold]:
        """No report would still be good by the time that a multisig has signed."""
        if not executor.is_outdated and not executor.asset:
            yield self._release(executor, b"", "; at a stale price, `keeper exit` finishes it")
            return
        note = "; it reverts at a stale price, so execute it just after someone's trade" * bool(
            executor.collateral
        )
        for step in self._as_owner(executor):
            yield replace(step, summary=step.summary + note) if isinstance(step, Action) else step

    def _as_owner(self, executor: Executor) -> Iterator[Action | Hold]:
        route, assets = (
            ExecutorRoute(self._deployment, executor.address),
            (executor.collateral, executor.earnings),
        )
        if executor.asset:
            detail = (
                f"executor {executor.address} has a position behind its {dollars(executor.collateral)}: "
                "its owner must close that through `execute`"
            )
            yield Hold(self._name, Reason.SETUP_NEEDED, detail)
            assets = 0, 0
        yield from self._withdrawal(route, *assets, executor.loose, to=str(self._owner))

    def _as_operator(self, executor: Executor) -> Iterator[Action | Hold]:
        if not executor.is_released or executor.asset:
            detail = (
                f"the executor holds {dollars(executor.funds)}, which only {self._owner} can withdraw: run "
                f'`keeper exit` with that key, another store, and executor = "{executor.address}"'
            )
            yield Hold(self._name, Reason.SETUP_NEEDED, detail)
        elif isinstance(payable := self._payable(executor.collateral + executor.earnings), Hold):
            yield Hold(
                self._name, payable.reason, f"{payable.detail}; the executor holds {dollars(executor.funds)}"
            )
        else:
            yield self._release(executor, payable[1])

    def _release(self, executor: Executor, report: bytes, note: str = "") -> Action:
        summary = (
            f"send {self._owner} all that executor {executor.address} has, now {dollars(executor.funds)}"
        )
        call = Call(executor.address, abi.EXECUTOR_RELEASE(report))
        return self._step(Kind.WITHDRAW, call, summary + note, executor.funds)

    def _withdrawal(
        self, route: Route, collateral: int, earnings: int, loose: int, to: str
    ) -> Iterator[Action | Hold]:
        amount, report = 0, b""
        if collateral + earnings >= CENT:
            if isinstance(payable := self._payable(collateral + earnings), Hold):
                yield payable
            else:
                amount, report = payable
        if amount and earnings:
            summary = f"book {dollars(earnings)} of earnings to our collateral"
            yield self._step(Kind.COLLECT, route.collect(report), summary, abs(earnings))
        if amount or loose >= CENT:  # what lies loose needs no price
            summary = f"withdraw {dollars(amount + loose)} to {to}"
            yield self._step(Kind.WITHDRAW, route.withdraw(amount, report), summary, amount + loose)

    def _payable(self, ours: int) -> tuple[int, bytes] | Hold:
        # Profits are credited before the losers have paid them in, so the vault can owe more than it has.
        amount = ours if ours <= self._in_vault else self._in_vault - _LEFT_IN_VAULT
        if amount < min(ours, WAD):
            detail = (
                f"the vault owes us {dollars(ours)} and has {dollars(self._in_vault)}; "
                "leave that, since emptying it would cancel our claim"
            )
            return Hold(self._name, Reason.WALLET_EMPTY, detail)
        if isinstance(stale := self._report, Hold):
            detail = (
                f"{dollars(ours)} is left in the vault, which pays only at a fresh price: {stale.detail}. "
                "Run this again with a stream, or just after someone's trade"
            )
            return Hold(self._name, stale.reason, detail)
        return amount, stale

    def _step(self, kind: Kind, call: Call, summary: str, amount: int) -> Action:
        return action(self._name, kind, Reason.EXIT, call, summary, amount=amount, reduces_risk=True)


def outside_executor(name: str, address: str, own: Account) -> tuple[Hold, ...]:
    if not own.asset and own.collateral + own.stable < CENT:
        return ()
    what = f"{dollars(own.collateral)}{' and a position' * bool(own.asset)}"
    detail = f"the account of {address} itself has {what} in the vault: run `keeper exit` without `owner`"
    return (Hold(name, Reason.SETUP_NEEDED, detail),)


def _decision(steps: Iterator[Action | Hold]) -> Decision:
    listed = list(steps)
    return Decision(
        tuple(each for each in listed if isinstance(each, Action)),
        tuple(each for each in listed if isinstance(each, Hold)),
    )
