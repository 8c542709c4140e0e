"""A market on the page, and in `status` and `plan`."""

from collections.abc import Iterator, Sequence

from keeper.telemetry.cells import Cell, MarketView, Section, Status, Tone, dollars, number, warn_if

_NEAREST = 5
_CHARTED_MOVES = (0.02, 0.05, 0.1, 0.2)


def sections(markets: Sequence[Status]) -> list[Section]:
    headings = ("Market", "Account", "Position", "Margin", "Liquidation price")
    return [
        Section("Price stream faults", ("Market", "Source", "Problem"), list(_stream_faults(markets))),
        Section(
            "Races",
            ("Market", "Won", "Lost", "Profit missed", "Last winning tip", "We bid"),
            list(_races(markets)),
        ),
        Section("Nearest liquidation", headings, list(_nearest(markets))),
    ]


def facts(book: Status) -> dict[str, Cell]:
    if "price" not in book:
        return {}
    age = f"{book['price_source']}, {max(book['price_age'], 0):,.0f} s old"
    bad_debt = f"bad debt {dollars(book['bad_debt'])}" if book["bad_debt"] else ""
    worth = f"worth {dollars(book['liquidatable_value'])}" if book["liquidatable"] else ""
    return {
        "Price": Cell(dollars(book["price"]), warn_if(not book["price_fresh"]), age),
        "Accounts": Cell(f"{book['accounts']:,}", warn_if(bad_debt), bad_debt),
        "Liquidatable": Cell(f"{book['liquidatable']:,}", warn_if(worth), worth),
        "Insurance fund": Cell(dollars(book["insurance_fund"]), warn_if(book["insurance_fund"] < 0)),
        "Our position": Cell(dollars(book["position"]), warn_if(book["position"])),
        "Our collateral": Cell(dollars(book["collateral"])),
        **(_forecast(book["forecast"]) if "forecast" in book else {}),
    }


def _forecast(forecast: Status) -> dict[str, Cell]:
    worth = f"worth {dollars(forecast['value_liquidated'])}"
    return {
        "We would liquidate": Cell(f"{forecast['accounts_liquidated']:,}", note=worth),
        "Our profit": Cell(dollars(forecast["profit"])),
        "Collateral needed": Cell(dollars(forecast["collateral_needed"])),
        "Bad debt to insurance": Cell(dollars(forecast["bad_debt_to_insurance"])),
        "Bad debt left": Cell(dollars(forecast["bad_debt_left"])),
    }


def _stream_faults(markets: Sequence[Status]) -> Iterator[list[Cell]]:
    for market in markets:
        for source, problem in market.get("stream", {}).get("problems", {}).items():
            yield [Cell(market["name"]), Cell(source, Tone.WARN), Cell(problem)]


def _races(markets: Sequence[Status]) -> Iterator[list[Cell]]:
    for market in markets:
        if (races := market.get("races")) and races["won"] + races["lost"]:
            yield [
                Cell(market["name"]),
                Cell(f"{races['won']:,}"),
                Cell(f"{races['lost']:,}", warn_if(races["lost"] > races["won"])),
                Cell(dollars(races["profit_missed_usd"])),
                Cell(number(races["winning_tip_gwei"], "gwei")),
                Cell(f"{races['bid_share']:.1%} of the profit"),
            ]


def _nearest(markets: Sequence[Status]) -> Iterator[list[Cell]]:
    accounts = [(market, account) for market in markets for account in market.get("nearest", ())]
    for market, account in sorted(accounts, key=lambda pair: pair[1]["distance"])[:_NEAREST]:
        tone = Tone.BAD if account["margin_ratio"] <= market["mmr"] else Tone.PLAIN
        away = "passed" if tone is Tone.BAD else f"{account['distance']:.1%} away"
        yield [
            Cell(market["name"]),
            Cell(account["account"], is_hex=True),
            Cell(f"{dollars(account['value_usd'])} {account['side']}{', an LP' * account['is_lp']}"),
            Cell(f"{account['margin_ratio']:.2%}", tone),
            Cell(f"{dollars(account['liquidation_price'])}, {away}", tone),
        ]


def _trend(book: Status) -> dict[str, float]:
    bands = book.get("at_risk", ())
    return {f"{band['move']:.0%}": band["value"] for band in bands if band["move"] in _CHARTED_MOVES}


VIEW = MarketView("Denaria markets", facts, sections, trend_title="$ at risk, by price move", trend=_trend)
