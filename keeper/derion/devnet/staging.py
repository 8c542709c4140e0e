"""Stage Derion on a local chain: every version's logic, ETH price sources, and pools."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import floor, isqrt, log, sqrt
from typing import Any, Self

import eth_abi

from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.derion import FETCH, SIDE_C, SIDE_R, SWAP, share_id
from keeper.derion.model.curve import least_coefficient
from keeper.derion.model.pool import Q, Version
from keeper.devnet.chain import DevChain, actor

START_PRICE = 3000
WINDOW = 120  # of the TWAP, in seconds
FEE_RATE = 5
DEPTH = 100_000_000  # dollars, or quote tokens, that move a new pair by 2%
_FEED_DECIMALS = 8
_WIDEST_TICK = 887_220


@dataclass(frozen=True)
class Asset:
    address: str
    decimals: int


@dataclass(frozen=True)
class Source:
    """A Uniswap v3 pair of `base` and `quote`, or without a `quote` a feed of `base`."""

    address: str
    base: Asset
    quote: Asset | None = None

    @property
    def oracle(self) -> int:
        if self.quote is None:
            return _FEED_DECIMALS << 160 | int(self.address, 16)
        return (self.base.address < self.quote.address) << 255 | WINDOW << 192 | int(self.address, 16)

    def set_price(self, chain: DevChain, price: float, settle: bool = True) -> None:
        """One transaction. With `settle` the TWAP is there at once; else it follows over its window."""
        if self.quote is None:
            chain.at("Feed", self.address).send("set", round(Fraction(price) * 10**_FEED_DECIMALS))
            return
        raw = Fraction(price) * Fraction(10) ** (self.quote.decimals - self.base.decimals)
        raw = raw if self.oracle >> 255 else 1 / raw
        root, tick = isqrt(int(raw * 2**192)), floor(log(raw) / log(1.0001))
        chain.at("UniswapPair", self.address).send("settle" if settle else "move", root, tick)

    def set_depth(self, chain: DevChain, depth: float, price: float = START_PRICE) -> None:
        """Liquidity at all prices, such that `depth` quote tokens move a pair by 2% from `price`."""
        assert self.quote, "a feed has no depth"
        root = sqrt(price * 10.0 ** (self.quote.decimals - self.base.decimals))
        liquidity = int(depth * 10**self.quote.decimals / root / (1 - 1.02**-0.5))
        chain.at("UniswapPair", self.address).send("provide", [(-_WIDEST_TICK, _WIDEST_TICK, liquidity)])


@dataclass(frozen=True)
class PoolSpec:
    """By default an 8× pool whose long side stands at its inflection, so that the keeper is at rest."""

    version: Version = Version.V2
    source: Source | None = None  # the stage's ETH/USDC pair, if not given
    asset: Asset | None = None  # the stage's USDC, if not given
    power: int = 16
    size: float = 100_000  # R, in whole tokens
    long: float = 0.5  # each side's value, as a share of R
    short: float = 0.15
    keeper_share: float = 0.25  # of side C
    interest_half_life: int = 3_119_163
    premium_half_life: int = 31_192
    maturity: int = 0


@dataclass(frozen=True)
class StagedPool:
    chain: DevChain
    name: str
    address: str
    version: Version
    token: str  # the share token
    asset: Asset
    source: Source
    deployer: str

    def settings(self, **changes: Any) -> dict[str, Any]:
        """Its `[[derion]]` table."""
        known = {
            "version": self.version.value,
            "token": self.token,
            "fee_rate": FEE_RATE,
            "deployer": self.deployer,
        }
        return {"name": self.name, "pool": self.address, "max_deployed": 250_000} | known | changes

    def set_price(self, price: float, settle: bool = True) -> None:
        self.source.set_price(self.chain, price, settle)

    def reserve(self) -> int:
        """R, in base units."""
        return int(self.chain.at("Token", self.asset.address).call("balanceOf", self.address))

    def shares(self, holder: str, side: int = SIDE_C) -> int:
        token = self.chain.at("DerionShares", self.token)
        return int(token.call("balanceOf", holder, share_id(self.address, side)))


@dataclass(frozen=True)
class Deployed:
    """The contracts that all pools share, and the means to stage more."""

    chain: DevChain
    keeper: str
    token: str
    helper: str  # the stock one
    feed_fetcher: str
    logics: dict[Version, str]
    deployers: dict[Version, str]
    usdc: Asset
    weth: Asset
    pair: Source  # ETH in USDC
    feed: Source  # ETH in dollars

    def add_pool(self, name: str, **spec: Any) -> StagedPool:
        """Takes PoolSpec's fields. The pool is marked at its source's price now."""
        plan = PoolSpec(**spec)
        source, asset = plan.source or self.pair, plan.asset or self.usdc
        reserve = int(Fraction(plan.size) * 10**asset.decimals)
        sides = [
            least_coefficient(Q, int(reserve * Fraction(side)), reserve) for side in (plan.long, plan.short)
        ]
        receipt = self.chain.at("DerionDeployer", self.deployers[plan.version]).send(
            "deploy", self._config(plan, source, asset), (reserve, *sides), source.base.address, b"WETH"
        )
        address = "0x" + receipt.logs[-1].data[-20:].hex()
        pool = StagedPool(
            self.chain, name, address, plan.version, self.token, asset, source, self.deployers[plan.version]
        )
        if plan.keeper_share:
            shares = int(pool.shares(self.chain.admin) * Fraction(plan.keeper_share))
            self.chain.at("DerionShares", self.token).send(
                "safeTransferFrom", self.chain.admin, self.keeper, share_id(address), shares, b""
            )
        return pool

    def add_liquidity(
        self, pool: StagedPool, amount: int, recipient: str | None = None, side: int = SIDE_C
    ) -> None:
        """Someone else's add, or with another `side` a trade, through the stock helper, in base units."""
        token, cost = self.chain.at("Token", pool.asset.address), amount if side == SIDE_C else 2 * amount
        token.send("mint", self.chain.admin, cost)
        token.send("approve", pool.address, cost)
        self.chain.send(pool.address, self.stock_swap(SIDE_R, side, amount, recipient or self.chain.admin))

    def redeem(self, pool: StagedPool, shares: int, holder: str | None = None, side: int = SIDE_C) -> None:
        holder = holder or self.chain.admin
        self.chain.send(pool.address, self.stock_swap(side, SIDE_R, shares, holder), holder)

    def stock_swap(self, side_in: int, side_out: int, amount: int, recipient: str) -> bytes:
        payload = eth_abi.encode(["uint256"] * 3, [side_in, side_out, amount])
        return SWAP((side_in, side_out, self.helper, payload), (ZERO_ADDRESS, b"", recipient))

    def _config(self, plan: PoolSpec, source: Source, asset: Asset) -> tuple[Any, ...]:
        needs_fetcher = source.quote is None and plan.version is not Version.V2
        fetcher = self.feed_fetcher if needs_fetcher else ZERO_ADDRESS
        reader = fetcher if needs_fetcher else self.logics[plan.version]
        _, mark = FETCH.decode(self.chain.call(reader, FETCH(source.oracle)))
        maturity = (plan.maturity, min(plan.maturity, 120), Q * 99 // 100 if plan.maturity else Q)
        rates = (plan.interest_half_life, plan.premium_half_life, *maturity, Q * 997 // 1000)
        return fetcher, source.oracle.to_bytes(32), asset.address, plan.power, mark, *rates


@dataclass(frozen=True)
class DerionStage(Deployed):
    pool: StagedPool

    def on(self, chain: DevChain) -> Self:
        """The same contracts, on a fork."""
        return replace(self, chain=chain, pool=replace(self.pool, chain=chain))

    def settings(self, **changes: Any) -> dict[str, Any]:
        return self.pool.settings(**changes)

    def set_price(self, price: float, settle: bool = True) -> None:
        self.pool.set_price(price, settle)


def new_asset(chain: DevChain, symbol: str, decimals: int, holder: str, quirky: bool = False) -> Asset:
    """A token, of which `holder` gets ten million."""
    token = chain.deploy("Token", symbol, decimals, quirky)
    token.send("mint", holder, 10_000_000 * 10**decimals)
    return Asset(token.address, decimals)


def new_source(
    chain: DevChain, base: Asset, quote: Asset | None = None, price: float = START_PRICE
) -> Source:
    if quote is None:
        contract = chain.deploy("Feed", _FEED_DECIMALS)
    else:
        contract = chain.deploy("UniswapPair", *sorted([base.address, quote.address]))
    source = Source(contract.address, base, quote)
    source.set_price(chain, price)
    if quote:
        source.set_depth(chain, DEPTH, price)
    return source


def deploy_logic(chain: DevChain, version: Version, token: str, fee_rate: int = FEE_RATE) -> str:
    flag = 1 << list(Version).index(version)
    return chain.deploy("DerionLogic", flag, token, actor("derion fees").address, fee_rate).address


def stage(chain: DevChain, keeper: str) -> DerionStage:
    """One pool, "eth-8x". The keeper has USDC and some of its shares, and has done no setup."""
    token = chain.deploy("DerionShares").address
    logics = {version: deploy_logic(chain, version, token) for version in Version}
    usdc, weth = new_asset(chain, "USDC", 6, keeper), new_asset(chain, "WETH", 18, keeper)
    shared = Deployed(
        chain,
        keeper,
        token,
        helper=chain.deploy("DerionStockHelper", token).address,
        feed_fetcher=chain.deploy("DerionFeedFetcher").address,
        logics=logics,
        deployers={version: chain.deploy("DerionDeployer", logics[version]).address for version in Version},
        usdc=usdc,
        weth=weth,
        pair=new_source(chain, weth, usdc),
        feed=new_source(chain, weth),
    )
    return DerionStage(**vars(shared), pool=shared.add_pool("eth-8x"))
