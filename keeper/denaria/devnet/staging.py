"""A Denaria market on the devnet: deploy it, seed it and drive it. Arguments are in dollars."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple, Self

from contracts_abi.codec import ZERO_ADDRESS
from keeper.chain.types import Receipt
from keeper.denaria.devnet.price_stream import FEED_ID, encode_report
from keeper.devnet.chain import Contract, DevChain, actor

WAD, PRICE, RATIO, SLIPPAGE = 10**18, 10**8, 10**8, 10**5
NO_RATIO_LIMIT = 1000


def scaled(amount: float, unit: int = WAD) -> int:
    return int(Decimal(str(amount)) * unit)


class Parameters(NamedTuple):
    """The engine's parameters in its own scales, with the public market's values."""

    MMR: int = 40_000
    trade_fee: int = 10**15
    flat_fee: int = scaled(0.12)
    auto_close_fee: int = scaled(0.2)
    liquidity_min_fee: int = 0
    liquidity_max_fee: int = 5 * 10**8
    liquidity_fee_k: int = 10**10
    discount: int = 7_500
    funding_c: int = 10**6
    funding_interval: int = 86_400
    min_trade: int = scaled(48)
    min_liquidity_move: int = scaled(0.01)
    frontend_share: int = 300_000
    lp_share: int = 500_000
    insurance_cap: int = scaled(500)
    sell_a: int = 10**8
    sell_b: int = 10**7
    buy_a: int = 10**8
    buy_b: int = 10**7


@dataclass(frozen=True)
class DenariaStage:
    chain: DevChain
    first_block: int
    engine: Contract
    vault: Contract
    oracle: Contract
    manager: Contract
    batcher: Contract
    stablecoins: tuple[str, ...]
    keeper: str = ZERO_ADDRESS
    lps: tuple[str, ...] = ()
    traders: tuple[str, ...] = ()

    def on(self, chain: DevChain) -> Self:
        """The same market on a fork."""
        contracts = {name: held for name, held in vars(self).items() if isinstance(held, Contract)}
        moved: dict[str, Any] = {name: replace(held, chain=chain) for name, held in contracts.items()}
        return replace(self, chain=chain, **moved)

    def settings(self, **overrides: Any) -> dict[str, Any]:
        """A `[[denaria]]` table for this market."""
        table = {"name": "btc", "engine": self.engine.address, "from_block": self.first_block}
        return {**table, "max_position": 50_000, **overrides}

    def price(self) -> float:
        """The last price that the oracle adopted, however old."""
        return float(self.oracle.call("lastDecodedPrice") / WAD)

    def report(self, price: float) -> bytes:
        """A report that the oracle would take now. It ignores old ones, so the clock may be moved on."""
        now, count = self._now(), self.oracle.call("updateIndex")
        valid_from = max(now, self.oracle.call("lastTimestamps", count - 1) + 1) if count else now
        if valid_from > now + 1:
            self.chain.rpc("evm_setNextBlockTimestamp", valid_from)
        return encode_report(scaled(price, PRICE), valid_from)

    def set_price(self, price: float) -> Receipt:
        return self.oracle.send("verifyReportIfNecessary", self.report(price))

    def outlast_price(self) -> None:
        """Move the clock past the stored price's last second. Its date may be ahead of the newest block's."""
        last_second = self.oracle.call("lastDecodedValidFromTimestamp") + self.oracle.call("maxTimeDelta")
        self.chain.rpc("evm_mine", max(last_second + 1, self._now()))

    def mint(self, who: str, dollars: float, coin: int = 0) -> int:
        token = self.chain.at("Token", self.stablecoins[coin])
        amount = scaled(dollars, 10 ** token.call("decimals"))
        token.send("mint", who, amount)
        return amount

    def deposit(self, who: str, dollars: float, coin: int = 0) -> Receipt:
        amounts = [0] * len(self.stablecoins)
        amounts[coin] = self.mint(who, dollars, coin)
        token = self.chain.at("Token", self.stablecoins[coin])
        token.send("approve", self.vault.address, amounts[coin], sender=who)
        return self.vault.send("addCollateral", amounts, sender=who)

    def withdraw(self, who: str, dollars: float) -> Receipt:
        return self.vault.send("removeCollateral", scaled(dollars), self.report_if_old(), sender=who)

    def trade(self, who: str, dollars: float) -> Receipt:
        """Buy, or sell if `dollars` is negative."""
        size = scaled(dollars) if dollars > 0 else self._asset_for(-dollars)
        report = self.report_if_old()
        return self.engine.send("trade", dollars > 0, size, 0, 0, ZERO_ADDRESS, 1, report, sender=who)

    def close(self, who: str) -> Receipt:
        report = self.report_if_old()
        return self.engine.send("closeAndWithdraw", SLIPPAGE, 0, ZERO_ADDRESS, report, sender=who)

    def open_position(self, label: str, dollars: float, leverage: float) -> str:
        """A new long, or short if `dollars` is negative, with a margin ratio of about 1 / leverage."""
        who = self.chain.fund(label).address
        fees = abs(dollars) * 0.0007 + 0.09
        self.deposit(who, abs(dollars) / leverage + fees)
        self.trade(who, dollars)
        return who

    def add_lp(self, label: str, stable: float, asset: float, collateral: float) -> str:
        who = self.chain.fund(label).address
        self.deposit(who, collateral)
        legs = scaled(stable), self._asset_for(asset)
        self.engine.send("addLiquidity", *legs, 0, self.report_if_old(), sender=who)
        return who

    def order_auto_close(
        self, who: str, profit: float = 0, loss: float = 0, max_slippage: float = 0.01
    ) -> None:
        limits = scaled(profit), scaled(loss), scaled(max_slippage, SLIPPAGE), 0
        self.engine.send("enableAutoClose", *limits, sender=who)

    def liquidate(self, who: str, by: str, size: int | None = None) -> Receipt:
        """By default as much as the account's tier allows."""
        if size is None:
            whole = self.margin_ratio(who) <= self.engine.call("MMR") // 2
            size = abs(self.exposure(who)) // (1 if whole else 2)
        return self.engine.send("liquidate", who, size, self.report_if_old(), sender=by)

    def collateral(self, who: str) -> int:
        return int(self.vault.call("userCollateral", who))

    def exposure(self, who: str) -> int:
        """The account's net asset, its part of the pool included."""
        _, _, held, _, debt, _, lp_debt, _, in_pool, *_ = self._margin_data(who, self.price())
        return held + in_pool - debt - lp_debt

    def margin_ratio(self, who: str, price: float | None = None) -> int:
        return self._margin_data(who, price or self.price())[0]

    def price_for_ratio(self, who: str, ratio: int) -> float:
        """The price, to the cent, at which the account's margin ratio first falls to `ratio`."""
        safe, sunk = self.price() * 10, self.price() / 10
        if self.exposure(who) < 0:
            safe, sunk = sunk, safe
        while abs(safe - sunk) > 0.015:
            middle = round((safe + sunk) / 2, 2)
            safe, sunk = (middle, sunk) if self.margin_ratio(who, middle) > ratio else (safe, middle)
        return sunk

    def set_parameter(self, name: str, value: int) -> None:
        """Change a field of `Parameters`, with no event."""
        self.engine.send(
            "configure", Parameters(*self.engine.call("configuration"))._replace(**{name: value})
        )

    def replace_oracle(self) -> Self:
        """The market on a new oracle, which has no price yet."""
        oracle = self.chain.deploy("DenariaOracle", FEED_ID, self.oracle.call("maxTimeDelta"))
        self.engine.send("replace_oracle", oracle.address)
        return replace(self, oracle=oracle)

    def set_usual_slippage(self, slippage: float) -> None:
        """A liquidation that would slip over ten times this is priced at the oracle's price instead."""
        self.engine.send("put_usual_slippage", scaled(slippage))

    def limit_ratios(self, limit: float) -> None:
        """Hold each stablecoin's share of the vault within `limit` of what it is now."""
        self.vault.send("limit_ratios", scaled(limit, RATIO))

    def pause(self, paused: bool = True) -> None:
        self.engine.send("pause", paused)

    def silence_reverts(self, silent: bool = True) -> None:
        """Have panics and INVL1 revert without data, as on the Stylus engine."""
        self.engine.send("silence_reverts", silent)

    def refuse_full_liquidations(self, refuse: bool = True) -> None:
        """As the Stylus engine may, without revert data. One wei less still works."""
        self.engine.send("refuse_payouts", refuse)

    def age_epoch(self) -> None:
        """Make the next LP snapshot open an epoch, as heavy volume would."""
        self.engine.send("wear_epoch")

    def report_if_old(self) -> bytes:
        age = self._now() - self.oracle.call("lastDecodedValidFromTimestamp")
        return self.report(self.price()) if age > self.oracle.call("maxTimeDelta") // 2 else b""

    def _now(self) -> int:
        return int(self.chain.rpc("eth_getBlockByNumber", "pending", False)["timestamp"], 16)

    def _asset_for(self, dollars: float) -> int:
        return scaled(dollars) * PRICE // scaled(self.price(), PRICE)

    def _margin_data(self, who: str, price: float) -> Sequence[int]:
        return list(self.engine.call("marginCheckData", who, scaled(price, PRICE), self.collateral(who)))


def deploy(chain: DevChain, stablecoins: Sequence[int] = (6,), max_report_age: int = 20) -> DenariaStage:
    """An empty market with no price, and a stablecoin for each number of decimals given."""
    first_block = chain.head().number + 1
    tokens = [chain.deploy("Token", f"USD{i + 1}", decimals, False) for i, decimals in enumerate(stablecoins)]
    limit = NO_RATIO_LIMIT * RATIO
    coins = [
        (token.address, limit, limit, 10**places) for token, places in zip(tokens, stablecoins, strict=True)
    ]
    oracle = chain.deploy("DenariaOracle", FEED_ID, max_report_age)
    vault = chain.deploy("DenariaVault", scaled(0.1), coins)
    manager, batcher = chain.deploy("DenariaManager"), chain.deploy("DenariaBatcher")
    wiring = oracle.address, vault.address, manager.address, actor("denaria/fees").address
    engine = chain.deploy("DenariaEngine", *wiring, Parameters())
    vault.send("initializeParameters", engine.address)
    manager.send("initializeAddresses", engine.address, vault.address)
    addresses = tuple(token.address for token in tokens)
    return DenariaStage(chain, first_block, engine, vault, oracle, manager, batcher, addresses)


def stage(
    chain: DevChain,
    keeper: str,
    traders: int = 12,
    seed: int = 1,
    *,
    price: float = 100_000,
    pool: float = 2_000_000,
    lps: int = 3,
    keeper_collateral: float = 50_000,
    keeper_wallet: float = 50_000,
    auto_close_share: float = 0.2,
    stablecoins: Sequence[int] = (6,),
    max_report_age: int = 20,
    ratio_limit: float = NO_RATIO_LIMIT,
) -> DenariaStage:
    """A market in use, in which every account is healthy. `pool` is the value of both sides together."""
    market = deploy(chain, stablecoins, max_report_age)
    market.set_price(price)
    providers = _seed_lps(market, lps, pool)
    accounts = _seed_traders(market, traders, random.Random(seed), pool, auto_close_share)
    chain.rpc("anvil_setBalance", keeper, hex(1000 * WAD))
    if keeper_collateral:
        market.deposit(keeper, keeper_collateral)
    for coin in range(len(stablecoins)):
        market.mint(keeper, keeper_wallet, coin)
    market.limit_ratios(ratio_limit)
    return replace(market, keeper=keeper, lps=providers, traders=accounts)


def _seed_lps(market: DenariaStage, count: int, pool: float) -> tuple[str, ...]:
    """A safe anchor with half of the pool; the others are lopsided and close to the leverage cap."""
    anchor = pool / 2 if count > 1 else pool
    lps = [market.add_lp("denaria/lp/0", anchor / 2, anchor / 2, anchor / 2)]
    for i in range(1, count):
        total = (pool - anchor) / (count - 1)
        stable = total * (0.9 if i % 2 else 0.1)
        lps.append(market.add_lp(f"denaria/lp/{i}", stable, total - stable, total / 14))
    return tuple(lps)


def _seed_traders(
    market: DenariaStage, count: int, rng: random.Random, pool: float, auto_close_share: float
) -> tuple[str, ...]:
    """Longs and shorts in turn, of $200 to half a percent of the pool."""
    traders = []
    for i in range(count):
        dollars = round(200 * max(pool / 200 / 200, 1) ** rng.random())
        side = -1 if i % 2 else 1
        traders.append(market.open_position(f"denaria/trader/{i}", side * dollars, rng.uniform(1.5, 20)))
        if rng.random() < auto_close_share:
            market.order_auto_close(traders[-1], profit=dollars / 50, loss=dollars / 50)
    return tuple(traders)
