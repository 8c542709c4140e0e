import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keeper.derion.backtest.pricefile import text as text_module
from keeper.derion.backtest.pricefile.reader import read_prices
from keeper.derion.backtest.prices import Gap
from keeper.errors import ConfigError

START = datetime(2025, 1, 12, 21, tzinfo=UTC)  # so that only a later row shows which part is the day
MOMENTS = [START + timedelta(hours=hour) for hour in range(5)]
TIMES = [int(moment.timestamp()) for moment in MOMENTS]
PRICES = [99500.0, 100250.5, 101125.25, 100900.0, 99875.75]
HEADER = ["timestamp", "open", "high", "low", "close", "volume"]


def candles(time=lambda t: int(t.timestamp()), number="{:.2f}".format, separator=",", header=HEADER):
    rows = [
        [time(moment), *map(number, (price - 5, price + 9, price - 9, price, 2.5))]
        for moment, price in zip(MOMENTS, PRICES, strict=True)
    ]
    return "".join(separator.join(map(str, row)) + "\n" for row in ([header] if header else []) + rows)


def dated(pattern, **options):
    return candles(time=lambda moment: moment.strftime(pattern), **options)


def klines(per_second, header=""):
    return header + "".join(
        f"{t * per_second},{p - 5},{p + 9},{p - 9},{p},2.5,{(t + 3600) * per_second - 1},4e8,77,1.5,2e8,0\n"
        for t, p in zip(TIMES, PRICES, strict=True)
    )


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packer:
        for name, content in members.items():
            packer.writestr(name, content)
    return archive.getvalue()


CLEAN = candles()
TITLE, *ROWS = CLEAN.splitlines(keepends=True)
KLINE_HEADER = "open_time,open,high,low,close,volume,close_time,quote_volume,count,base,quote,ignore\n"
CANDLES = [[t * 1000, p - 5, p + 9, p - 9, p, 2.5] for t, p in zip(TIMES, PRICES, strict=True)]
SAME = {
    "clean": CLEAN,
    "no header": "".join(ROWS),
    "klines in milliseconds": klines(1000),
    "klines in microseconds": klines(10**6),
    "klines with a header": klines(1000, KLINE_HEADER),
    "klines whose unit changes": "".join(
        klines(1000).splitlines(True)[:2] + klines(10**6).splitlines(True)[2:]
    ),
    "nanoseconds": candles(time=lambda t: int(t.timestamp()) * 10**9),
    "times with thousands commas": candles(time=lambda t: f'"{int(t.timestamp()):,}"'),
    "spreadsheet days": candles(time=lambda t: f"{t.timestamp() / 86400 + 25569:.8f}"),
    "dates": dated("%Y-%m-%d %H:%M:%S"),
    "dates with Z": dated("%Y-%m-%dT%H:%M:%S.000Z"),
    "dates with UTC": dated("%Y-%m-%d %H:%M:%S UTC"),
    "dates with an offset": candles(time=lambda t: t.astimezone(timezone(timedelta(hours=-5))).isoformat()),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first, with AM and PM": dated("%m/%d/%y %I:%M %p"),
    "dotted dates": dated("%d.%m.%Y %H:%M"),
    "month names": dated('"%b %d, %Y %H:%M"'),
    "date and time apart": dated("%Y.%m.%d\t%H:%M", separator="\t", header=["<DATE>", "<TIME>", *HEADER[1:]]),
    "date and time apart, no header": dated("%Y.%m.%d,%H:%M", header=None),
    "newest first": TITLE + "".join(reversed(ROWS)),
    "columns reversed": "".join(",".join(row.split(",")[::-1]) + "\n" for row in CLEAN.split()),
    "two columns": "".join(f"{t} {p}\n" for t, p in zip(TIMES, PRICES, strict=True)),
    "names in another language": candles(header=["Zeit", "Anfang", "Hoch", "Tief", "Schluss", "Menge"]),
    "names with units": candles(header=["Open Time", "Open", "High", "Low", " Close (USD) ", "Vol."]),
    "a symbol column": "symbol," + TITLE + "".join(f"BTC,{row}" for row in ROWS),
    "a table's index": "," + TITLE + "".join(f"{index},{row}" for index, row in enumerate(ROWS)),
    "a header of three rows": "Price,Close,High,Low,Open,Volume\nTicker,B,B,B,B,B\nDatetime,,,,,\n"
    + "".join(f"{t},{p},{p + 9},{p - 9},{p - 5},2\n" for t, p in zip(MOMENTS, PRICES, strict=True)),
    "a market cap that looks like a time": "cap,snapped_at,price\n"
    + "".join(f"{10**9 + n},{MOMENTS[n]},{PRICES[n]}\n" for n in range(5)),
    "tabs": candles(separator="\t"),
    "pipes": candles(separator=" | "),
    "decimal commas": candles(separator=";", number=european),
    "quoted decimal commas": candles(number=lambda value: f'"{european(value)}"'),
    "dollars with thousands": candles(number=lambda value: f'"${value:,.2f}"'),
    "spaces in thousands, cp1252": candles(separator=";", number=european)
    .replace(".", "\xa0")
    .encode("cp1252"),
    "exponents": candles(number="{:.8E}".format),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": candles(separator="\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "a title": 'sep=,\n"BTC, in dollars\nExported,2025-02-01,5\n\n' + CLEAN,
    "a title and no header": "BTC 2025\n" + "".join(ROWS),
    "units, a total and a code fence": f"```\n{TITLE}s,$,$,$,$,BTC\n{''.join(ROWS)}Total,1,2,3,4,5\n```\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n   \n,,,,,\n"),
    "two downloads joined": TITLE + "".join(ROWS[:3]) + TITLE + "".join(ROWS[2:]),
    "a separator at each end": CLEAN.replace("\n", ",\n"),
    "hours with AM and PM": dated("%Y-%m-%d %I-%p"),
    "weekdays": dated('"%a, %d %b %Y %H:%M:%S GMT"'),
    "a clock without colons": dated("%Y%m%d,%H%M%S", header=["<DATE>", "<TIME>", *HEADER[1:]]),
    "numbered names": candles(header=["timestamp", "1. open", "2. high", "3. low", "4. close", "5. volume"]),
    "four times in a candle": "timeHigh;timeClose;timeOpen;priceOpen;priceClose\n"
    + "".join(f"{t + 9};{t + 3599};{t};5;{european(p)}\n" for t, p in zip(TIMES, PRICES, strict=True)),
    "a feed's rounds": ",round,answer,start,update,answeredInRound\n"
    + "".join(f"{n},{2**67 + n},{PRICES[n] * 1e8:.0f},{TIMES[n]},{TIMES[n]},{2**67 + n}\n" for n in range(5)),
    "a value, by a date that could be either way": '"Date(UTC)","UnixTimeStamp","Value"\n'
    + "".join(f'"1/12/2025","{t}","{p}"\n' for t, p in zip(TIMES, PRICES, strict=True)),
    "a last column with no name": "update,answer,\n"
    + "".join(f"{TIMES[n]},{PRICES[n] * 1e8:.0f},{n}\n" for n in range(5)),
    "units below vague names": "Date,Value,Volume\n-,USD,ETH\n"
    + "".join(f"{t},{p},7\n" for t, p in zip(TIMES, PRICES, strict=True)),
    "a spreadsheet's error in a column that is not used": "n,time,close\n"
    + "".join(f"#REF!,{t},{p}\n" for t, p in zip(TIMES, PRICES, strict=True)),
    "JSON candles": json.dumps(CANDLES, separators=",:"),
    "JSON candles as text, indented": json.dumps([list(map(str, row)) for row in CANDLES], indent=1),
    "JSON objects": json.dumps([dict(zip(HEADER, row, strict=True)) for row in CANDLES]),
    "JSON in a reply": json.dumps({"caps": [[1, 2]], "prices": [[row[0], row[4]] for row in CANDLES]}),
    "JSON, gzip": gzip.compress(json.dumps(CANDLES).encode()),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(klines=klines(1000)),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        file = tmp_path / "prices.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_prices(file, **options)

    return write_and_read


@pytest.mark.parametrize("form", SAME)
def test_each_form_of_a_file_gives_the_same_path(read, form):
    path = read(SAME[form])
    assert (path.times.tolist(), path.prices.tolist()) == (TIMES, PRICES)


def changed(row, old, new):
    assert old in ROWS[row]
    return CLEAN.replace(ROWS[row], ROWS[row].replace(old, new))


REFUSED = {
    "empty": (" \n", "the file is empty"),
    "header only": (TITLE, "row 1: this header has no prices below it"),
    "no times": ("a,b\n1,2\n3,4\n", "has both a price and a time"),
    "no prices": ("date,price\n2025-01-01,\n2025-01-02,\n", "needs prices at two times or more, and has 0"),
    "a year that may be first or last": (
        "date,c\n25-01-19,1\n25-01-20,2\n",
        "row 2: '25-01-19' is not a time",
    ),
    "quoted thousands or decimals": (
        'date,c\n2025-01-01,"1,013"\n2025-01-02,"1,020"\n',
        "row 2: .* --decimal",
    ),
    "one row": (TITLE + ROWS[0], "needs prices at two times or more, and has 1"),
    "binary": (b"PAR1" + bytes(range(256)), "not a text table"),
    "one endless line": ("1," * 2**20, "not a text table"),
    "JSON, cut short": (json.dumps(CANDLES)[:-1], "this JSON is damaged or cut short"),
    "a first candle with no time": (json.dumps([[None, 2, 3, 1, 2, 9], *CANDLES]), "row 1: '' is not a time"),
    "two JSON lists": (json.dumps(CANDLES) * 2, "this JSON is damaged"),
    "JSON with a stray entry": (json.dumps([*CANDLES, 5]), "row 6: each entry"),
    "JSON of something else": ('{"a": [1], "b": [2]}', "no one list of prices"),
    "a zero after trading began": ("date,c\n2025-01-01,5\n2025-01-02,0\n", "row 3: the price '0' is not"),
    "only zeros": ("date,c\n2025-01-01,0\n2025-01-02,0\n", "needs prices at two times or more, and has 0"),
    "an hour that no clock has": (dated("%Y-%m-%d %H-AM"), "row 2: .* is not a time"),
    "workbook": (zipped(a="1", b="2"), "workbook"),
    "damaged archive": (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
    "a word for a price": (changed(2, "101125.25", "about 5"), "row 4: the price 'about 5' is not a number"),
    "infinity": (changed(2, "101125.25", "1e999"), "row 4: the price '1e999' is not between"),
    "zero": (changed(0, "99500.00", "0"), "row 2: the price '0' is not between"),
    "negative": (changed(1, "100250.50", "-3"), "row 3: the price '-3' is not between"),
    "a stray decimal comma": (changed(3, "100900.00", '"100900,5"'), "row 5: .* with a decimal point"),
    "unquoted decimal commas": (
        "date,price\n2025-01-01,1,5\n2025-01-02,1,6\n",
        "row 2: it has 3 cells, not 2",
    ),
    "a later unquoted comma": (changed(3, "100900.00", "100,900"), "row 5: it has 7 cells, not 6"),
    "cut short": (CLEAN[:-10], "row 6: it has only 5 of 6 cells"),
    "an unclosed quote": (changed(1, ",2.50", ',"2.50'), "row 3: a quotation mark"),
    "a bad time": (changed(1, str(TIMES[1]), "2025-02-30"), "row 3: '2025-02-30' is not a time"),
    "a bad first time": (changed(0, str(TIMES[0]), "17367x"), "row 2: '17367x' is not a time"),
    "no time": (changed(1, str(TIMES[1]), ""), "row 3: '' is not a time"),
    "out of order": (TITLE + "".join(ROWS[i] for i in (0, 2, 1, 3, 4)), "row 4: .* out of order after row 3"),
    "two prices at once": (changed(1, str(TIMES[1]), str(TIMES[0])), "row 3: .* is also that of row 2"),
    "both date orders": ("date,c\n13/01/2025,1\n01/14/2025,2\n", "row 3: .* such as 31/01/2025"),
    "no close": (CLEAN.replace("close", "vwap"), r"row 2: cannot tell .* 5 \(vwap\)"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_faulty_file_is_refused_with_its_row_and_cause(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(ConfigError, match=rf"prices\.csv.*{message}"):
        read(content)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="No such file"):
        read_prices(tmp_path / "none.csv")
    with pytest.raises(ConfigError, match="a folder"):
        read_prices(tmp_path)


def test_an_unclear_date_order_is_asked_for(read):
    content = "date,price\n01/02/2025,1\n02/02/2025,2\n"
    with pytest.raises(ConfigError, match=r"row 2: .* --date-order"):
        read(content)
    assert read(content, date_order="dmy").seconds == 86400
    assert read(content, date_order="mdy").seconds == 31 * 86400


def test_an_unclear_decimal_mark_is_asked_for_unless_another_cell_shows_it(read):
    content = "date;price;volume\n2025-01-01;1,234;7\n2025-01-02;1,250;8\n"
    with pytest.raises(ConfigError, match=r"row 2: .* --decimal"):
        read(content)
    assert read(content, decimal="point").prices.tolist() == [1234, 1250]
    assert read(content.replace(";8", ";8,5")).prices.tolist() == [1.234, 1.25]


def test_columns_that_are_not_a_known_candle_are_asked_for(read):
    open_close_high_low = "".join(
        f"{t},{p - 5},{p},{p + 9},{p - 9},3\n" for t, p in zip(TIMES, PRICES, strict=True)
    )
    with pytest.raises(ConfigError, match="give --price-column"):
        read(open_close_high_low)
    assert read(open_close_high_low, price_column="3").prices.tolist() == PRICES
    assert read(CLEAN, price_column="High").prices[0] == PRICES[0] + 9
    with pytest.raises(ConfigError, match="no column that fits has that name; give --price-column"):
        read(CLEAN, price_column="timestamp")


@pytest.mark.parametrize(
    ("name", "interval"),
    [
        ("chainlink_rounds.csv", 3600),
        ("coinmarketcap_priceclose.csv", 3600),
        ("etherscan_value.csv", 86400),
        ("freqtrade.json", 3600),
        ("hour_am_pm.csv", 3600),
    ],
)
def test_the_shapes_of_real_exports_are_read_with_no_flag(name, interval):
    """Their numbers are invented."""
    path = read_prices(Path(__file__).with_name("exports") / name)
    assert path.times.tolist() == [1740787200 + interval * row for row in range(6)]
    assert path.prices.tolist() == [3010.5, 3022.25, 2998.75, 3005, 3041.5, 3033.25]


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


LATER, IDS = [time + 60 for time in TIMES], [2**67 + n * 2**20 for n in range(5)]
NOT_A_PRICE = {
    "a volume": table("time,Volume USD", TIMES, PRICES),
    "a market cap": table("date,marketCap", MOMENTS, PRICES),
    "a change": table("date,24h %", MOMENTS, PRICES),
    "a funding rate": table("date,fundingRate", MOMENTS, PRICES),
    "a second time": table("", TIMES, LATER),
    "a second time, named vaguely": table("time,value", TIMES, LATER),
    "a row's number": table("time,n", TIMES, range(1, 6)),
    "a block's number": table("", TIMES, range(19_000_000, 19_001_500, 300)),
    "rounds shaped like candles": table("", TIMES, range(5), IDS, PRICES, LATER),
    "the same, with unknown names": table("time,a,b,x,y", TIMES, range(5), IDS, [2] * 5, PRICES),
    "a turnover beside half a candle": table("time,open,high,value", TIMES, PRICES, PRICES, PRICES),
}


@pytest.mark.parametrize("column", NOT_A_PRICE)
def test_a_column_that_is_named_or_behaves_otherwise_is_not_taken_for_the_price(read, column):
    with pytest.raises(ConfigError, match="cannot tell which column is the price; give --price-column"):
        read(NOT_A_PRICE[column])


def test_a_column_named_otherwise_is_not_taken_for_the_time(read):
    with pytest.raises(ConfigError, match="cannot tell which column is the time"):
        read(table("supply,price", TIMES, PRICES))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (table("date,CBBTCUSD", MOMENTS, PRICES), "The price was taken from 'CBBTCUSD'"),
        (SAME["names in another language"], "The price was taken from 'Schluss'"),
        (table("when,price", TIMES, PRICES), "The time was taken from 'when'"),
        (table("", TIMES, range(100, 105)), "as a counter does; if that is wrong, give --price-column"),
        (SAME["a feed's rounds"], "'answer' was taken to have 8 decimals"),
    ],
    ids=range(5),
)
def test_a_guess_is_noted(read, content, note):
    (only,) = read(content).notes
    assert note in only


def test_of_two_closes_the_one_named_exactly_is_used(read):
    content = table("time,Close (EUR),Close (USD)", TIMES, [5] * 5, PRICES)
    assert read(content, price_column="Close (USD)").prices.tolist() == PRICES


@pytest.mark.parametrize("order", [1, -1])
def test_zeros_before_trading_began_are_passed_over_with_a_note(read, order):
    path = read(table("time,Value", TIMES[::order], ["0.00", 0, *PRICES[2:]][::order]))
    assert (path.times.tolist(), path.prices.tolist()) == (TIMES[2:], PRICES[2:])
    assert path.notes[0].startswith("2 rows passed over for a price of 0, before trading began")


def test_a_long_json_list_is_read_in_pieces(read):
    rows = [[TIMES[0] + 60 * n, 100.5 + n % 7] for n in range(12_000)]
    content = json.dumps(rows, indent=40)
    assert len(content) > 2 * text_module.CHUNK
    assert read(content).prices.tolist() == [price for _, price in rows]


def test_a_trades_id_is_not_taken_for_its_time(read):
    trades = "".join(f"{3_400_000_000 + n},{PRICES[n]},0.5,{TIMES[n] * 1000},True\n" for n in range(5))
    with pytest.raises(ConfigError, match="row 1: cannot tell which column is the time; give --time-column"):
        read(trades, price_column="2")
    assert read(trades, time_column="4", price_column="2").times.tolist() == TIMES


def test_a_first_row_without_a_price_is_skipped_like_any_other(read):
    path = read("date,price\n2025-01-01,\n2025-01-02,2\n2025-01-03,3\n")
    assert (path.prices.tolist(), path.notes) == (
        [2, 3],
        ("1 row skipped for having no price (first: row 2)",),
    )


def test_gaps_missing_prices_and_suspect_jumps_are_reported(read):
    path = read(changed(2, "101125.25", "NaN").replace("99875.75", "99.87"))
    assert path.gaps(5) == (1, [Gap(TIMES[1], 7200)])
    assert path.notes == (
        "1 row skipped for having no price (first: row 4)",
        "1 row with a price that moves more than 5-fold (first: row 6)",
    )
    assert (read(CLEAN).gaps(5), read(CLEAN).notes) == ((0, []), ())


def test_of_the_ticks_in_one_second_the_last_counts(read):
    path = read("ts,price\n1737244800100,1\n1737244800900,4\n1737244800900,2\n1737244801000,3\n")
    assert (path.times.tolist(), path.prices.tolist()) == ([1737244800, 1737244801], [2, 3])


def test_a_file_past_the_limit_is_refused_before_any_row_is_read(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(text_module.MAX_BYTES + 1)
    with pytest.raises(ConfigError, match="past the limit of 20,000,000 rows or 4 GiB"):
        read_prices(tmp_path / "huge.csv")
    monkeypatch.setattr(text_module, "MAX_ROWS", 1000)
    with pytest.raises(ConfigError, match="past the limit"):
        read(gzip.compress(b"not even a price\n" * 1001))


@given(st.sampled_from([form for form in SAME.values() if isinstance(form, str)]), st.data())
def test_a_damaged_file_gives_a_usable_path_or_a_message_but_no_crash(tmp_path_factory, content, data):
    at = data.draw(st.integers(0, len(content)))
    damage = data.draw(st.text('0123456789,;.:/-"\n\t e²٣', max_size=6))
    file = tmp_path_factory.getbasetemp() / "damaged.csv"
    file.write_text(content[:at] + damage + content[at + data.draw(st.integers(0, 12)) :], encoding="utf-8")
    try:
        path = read_prices(file)
    except ConfigError:
        return
    assert path.prices.min() > 0
    assert path.times.tolist() == sorted(set(path.times.tolist()))
