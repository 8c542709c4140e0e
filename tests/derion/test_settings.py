"""A pool's settings, and what is worked out when they are left out."""

import re
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
from pydantic import ValidationError

from keeper.derion.reading.identify import Asset, Listing
from keeper.derion.reading.oracle import Oracle
from keeper.derion.reading.reserve_price import reserve_price
from keeper.derion.settings import DerionSettings

MINIMAL = {"name": "eth", "pool": "0x" + "11" * 20, "max_deployed": 25000}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"name": "eth", "pool": MINIMAL["pool"]}, "max_deployed is missing"),
        (MINIMAL | {"preserve": "curve"}, "set max_gift"),
        (MINIMAL | {"preserve": "curve", "max_gift": 100}, "write a percentage"),
        (MINIMAL | {"max_deployed": -1}, "max_deployed"),
        (MINIMAL | {"max_deployed": "1e400"}, "max_deployed"),
        (MINIMAL | {"max_step": "0%"}, "max_step"),
        (MINIMAL | {"max_step": "1e400%"}, "max_step"),
        (MINIMAL | {"min_cushion": "100%"}, "min_cushion"),
        (MINIMAL | {"max_slippage": "50%"}, "max_slippage"),
        (MINIMAL | {"on_stop_loss": "exit"}, "needs stop_loss"),
        (MINIMAL | {"on_stop_loss": "sell", "stop_loss": 1}, "on_stop_loss"),
        *((MINIMAL | {"max_volatility": bad}, "max_volatility") for bad in ("breakeven", 60, "0%", True, [])),
        (MINIMAL | {"max_unexplained_loss": 0}, "max_unexplained_loss"),
        (MINIMAL | {"allow_shallow_pair": "perhaps"}, "allow_shallow_pair"),
        (MINIMAL | {"owner": "0x" + "00" * 20}, "nobody could ever withdraw"),
        (MINIMAL | {"buffer": MINIMAL["pool"]}, "needs `owner`"),
        (MINIMAL | {"version": "v3"}, "v1-arb"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, complaint):
    with pytest.raises(ValidationError, match=complaint):
        DerionSettings(**table)


def test_the_manual_lists_every_key_with_its_real_default():
    manual = (Path(__file__).parents[2] / "docs/derion.md").read_text()
    table = manual.partition("## Settings")[2].partition("\n## ")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", table, re.MULTILINE))
    assert rows.keys() == DerionSettings.model_fields.keys()
    stated = tomllib.loads("\n".join(f"{key} = {text[1:-1]}" for key, text in rows.items() if text[0] == "`"))
    assert DerionSettings(**MINIMAL | stated).model_dump() == DerionSettings(**MINIMAL).model_dump()
    assert rows.keys() - stated.keys() - MINIMAL.keys() == {
        key for key, field in DerionSettings.model_fields.items() if field.default is None
    }


def test_a_pool_that_is_only_observed_needs_no_budget():
    assert DerionSettings(name="eth", pool=MINIMAL["pool"], strategy="observe").max_deployed == 0


@pytest.mark.parametrize(
    ("chain_id", "reserve", "pair", "stated", "dollars"),
    [
        (42161, "USDC.e", None, None, 1),
        (42161, "WETH", None, None, 3000),
        (137, "WPOL", None, None, 3000),
        (137, "WETH", None, None, None),
        (42161, "ARB", ("ARB", "USDT"), None, 4),
        (42161, "ARB", ("ARB", "WETH"), None, 12_000),
        (42161, "ARB", ("WETH", "ARB"), None, 750),
        (42161, "ARB", ("WETH", "USDC"), None, None),
        (42161, "USDC", None, Decimal("0.5"), 0.5),
    ],
)
def test_the_reserve_token_is_priced_where_anything_tells_its_price(chain_id, reserve, pair, stated, dollars):
    """The native coin is at $3,000 and the pool's price is 4. A token's symbol serves as its address."""
    pool = Listing("", "", None, Asset(reserve, reserve, 18), Oracle(0, "", "", symbols=pair, tokens=pair))
    price = reserve_price(pool, chain_id, stated)
    assert (price and price.usd(native_usd=3000, pool_price=4)) == dollars
