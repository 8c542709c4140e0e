from decimal import Decimal

import pytest

from keeper.config.loader import load_local_settings, load_settings
from keeper.config.secrets import protect, scrub, scrub_json
from keeper.config.types import parse_duration, parse_share
from keeper.errors import ConfigError

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
POOL = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"  # the examples of EIP-55
ENGINE = "0xfB6916095ca1df60bB79Ce92cE3Ea74c37c5d359"
CONFIG = f"""\
# Café
[chain]
id = 42161
rpc = ["https://node.invalid/v2/url-secret-1", "wss://node.invalid/v2/url-secret-1"]
native_usd = 3000

[signer]
private_key = "0x{KEY}"

[[derion]]
name = "eth-8x"
pool = "{POOL}"
max_deployed = 25000

[[denaria]]
name = "btc"
engine = "{ENGINE}"
from_block = 0
max_position = 50000
"""


@pytest.fixture
def load(tmp_path):
    def load(content, signing=True):
        path = tmp_path / "keeper.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(path, signing=signing)

    return load


@pytest.fixture
def refusal(load):
    def refusal(content):
        with pytest.raises(ConfigError) as caught:
            load(content)
        return str(caught.value)

    return refusal


def test_the_smallest_config_is_enough(load, tmp_path):
    settings = load(CONFIG)
    assert settings.chain.native_usd == Decimal(3000)
    assert dict(settings.contracts()) == {"eth-8x": POOL.lower(), "btc": ENGINE.lower()}
    assert settings.http.host_and_port == ("127.0.0.1", 9464)
    assert settings.store.url.get_secret_value() == f"sqlite:///{tmp_path}/keeper.db"


SAVED_FORMS = {
    "byte-order mark": CONFIG.encode("utf-8-sig"),
    "UTF-16": CONFIG.encode("utf-16"),
    "UTF-16 big-endian, no mark": CONFIG.encode("utf-16-be"),
    "CRLF": CONFIG.replace("\n", "\r\n"),
    "CR": CONFIG.replace("\n", "\r"),
    "a code page, in a comment only": CONFIG.encode("cp1252"),
    "lower-case address": CONFIG.replace(POOL, POOL.lower()),
    "upper-case address": CONFIG.replace(POOL, POOL.upper()),
    "stray spaces": CONFIG.replace('= "', '= " ').replace('"\n', ' "  \n').replace('["', '[" '),
    "no-break spaces": CONFIG.replace(" = ", "\u00a0=\u00a0"),
    "key without 0x": CONFIG.replace("0x" + KEY, KEY.upper()),
    "numbers in quotes": CONFIG.replace("25000", '"25000"').replace("42161", '"42161"'),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_config_reads_the_same_however_it_was_saved(load, form):
    assert load(SAVED_FORMS[form]) == load(CONFIG)


def test_a_value_in_an_unknown_code_page_is_not_guessed(refusal):
    assert "line 11" in refusal(CONFIG.replace("eth-8x", "é").encode("cp1252"))


def test_all_mistakes_are_reported_at_once_with_their_places(refusal):
    message = refusal(
        CONFIG.replace(POOL, POOL[:-1] + "D")
        .replace("native_usd", "native_uds")
        .replace('"btc"', '"eth-8x"')
        .replace("0x" + KEY, "${NOT_SET_ANYWHERE}")
        + "max_positon = 1\n"
    )
    assert "derion[0].pool (line 12): the address has a bad checksum" in message
    assert "chain.native_uds (line 5): unknown setting; did you mean native_usd?" in message
    assert "chain.native_usd (line 2): this is required" in message
    assert "denaria[0].name (line 16): the same as derion[0].name" in message
    assert "signer.private_key (line 8): the environment variable NOT_SET_ANYWHERE is not set" in message
    assert "denaria[0].max_positon (line 20): unknown setting; did you mean max_position?" in message
    assert "6 problems" in message


def test_one_pool_under_two_names_is_refused(refusal):
    again = f'[[derion]]\nname = "again"\npool = "{POOL.lower()}"\nmax_deployed = 1\n'
    assert "derion[1].pool (line 22): the same as derion[0].pool" in refusal(CONFIG + again)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[[derion]]", "[derion]", "double brackets"),
        ('"eth-8x"', "“eth-8x”", "straight quotes"),
        (f'"{POOL}"', POOL, "an address in quotes"),
        ("25000", '"25,000"', "without commas"),
        ("25000", "-1", "greater than or equal to 0"),
        ("25000", "nan", "expected a number"),
        ("42161", "true", "chain.id"),
        ("https://", "ftp://", "chain.rpc[0] (line 4)"),
        ("25000", "25000\nmax_step = 5", 'such as "5%"'),
        ("[signer]", '[signer]\nkeystore = "k.json"', "only one of private_key and keystore"),
        ("[signer]", '[store]\nurl = "mysql://x"\n[signer]', "store.url (line 8)"),
        ("[signer]", '[http]\nlisten = "nowhere"\n[signer]', "http.listen (line 8)"),
    ],
)
def test_a_mistake_is_named(refusal, old, new, said):
    assert said in refusal(CONFIG.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (KEY, KEY[:-1]),
        (POOL, KEY),
        ("25000", f'"{KEY}"'),
        ("private_key", "privatekey"),
        (f'private_key = "0x{KEY}"', f"{KEY} = 1"),
        (f'private_key = "0x{KEY}"', f"private_key = {KEY}"),
        ("https://", ""),
    ],
)
def test_a_refusal_never_repeats_a_secret(refusal, old, new):
    message = refusal(CONFIG.replace(old, new, 1))
    assert KEY[:16] not in message and "url-secret" not in message


def test_secrets_print_masked_and_are_scrubbed_from_other_text(load):
    printed = repr(load(CONFIG))
    assert KEY not in printed and "url-secret" not in printed
    assert scrub(f"bad key URL-SECRET-1 for 0x{KEY} at node.invalid") == "bad key *** for 0x*** at ***"


def test_a_variable_comes_from_the_environment_or_a_file(load, monkeypatch, tmp_path):
    expected, config = load(CONFIG), CONFIG.replace("0x" + KEY, "${THE_KEY}")
    (tmp_path / "key").write_text(KEY + "\n")
    monkeypatch.setenv("THE_KEY_FILE", str(tmp_path / "key"))
    assert load(config) == expected
    monkeypatch.setenv("THE_KEY", KEY)
    monkeypatch.setenv("THE_KEY_FILE", str(tmp_path / "missing"))
    assert load(config) == expected


def test_a_dry_run_does_not_ask_for_the_key_when_it_has_the_address(load):
    config = CONFIG.replace("0x" + KEY, "${NOT_SET_ANYWHERE}").replace(
        "[signer]", f'[signer]\naddress = "{POOL}"'
    )
    assert load(config, signing=False).signer.private_key is None


def test_durations_and_shares_read_as_people_write_them():
    assert [parse_duration(text) for text in ("90s", "1h 30m", "250ms", "1.5D", 7)] == [
        90,
        5400,
        0.25,
        129600,
        7,
    ]
    assert [parse_share(text) for text in ("5%", " 0.5 % ", 0.05)] == [0.05, 0.005, 0.05]


def test_the_store_is_found_without_the_variables_of_other_tables(tmp_path):
    path = tmp_path / "keeper.toml"
    config = CONFIG.replace("0x" + KEY, "${NOT_SET_ANYWHERE}") + '[store]\nurl = "sqlite:///mine.db"\n'
    path.write_text(config, encoding="utf-8")
    assert load_local_settings(path, "store").store.url.get_secret_value().endswith(f"{tmp_path}/mine.db")
    path.write_text(config.replace("[store]", "[stor]"), encoding="utf-8")
    with pytest.raises(ConfigError, match=r"did you mean \[store\]"):
        load_local_settings(path, "store")


def test_everyday_words_in_a_url_are_not_masked_in_other_text():
    protect("https://rpc.invalid/arbitrum/arbitrum-mainnet/lowercasetoken/31415926535")
    protect("postgresql://liquidator:arbitrumone@postgres/perp_keeper")
    ordinary = "Arbitrum One, arbitrum-mainnet, a liquidator, PostgreSQL and perp_keeper"
    assert scrub(ordinary) == ordinary
    assert scrub("lowercasetoken and arbitrumone") == "*** and ***"
    assert scrub_json({"block": 31415926535, "why": ["bad key 31415926535"]}) == {
        "block": 31415926535,
        "why": ["bad key ***"],
    }
