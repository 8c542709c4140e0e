"""The example configs load, and the deployment files keep their promises."""

import re

import pytest
import yaml

from keeper.chain.profiles import PROFILES
from keeper.config.loader import load_settings
from keeper.devnet.world import KEEPER
from tests.operations.support import DEPLOY, ROOT

EXAMPLES = {
    "derion-arbitrum": "Arbitrum One",
    "derion-polygon": "Polygon",
    "denaria-arbitrum-sepolia": "Arbitrum Sepolia",
}
VARIABLES = {
    **dict.fromkeys(("RPC_URL", "PRIVATE_RPC_URL"), "https://node.invalid"),
    **dict.fromkeys(("KEEPER_ADDRESS", "OWNER_ADDRESS", "POOL"), KEEPER.address),
    **dict.fromkeys(("STREAMS_KEY", "STREAMS_SECRET", "KEYSTORE_PASSWORD"), "x"),
    "DATABASE_URL": "postgresql://u:p@store.invalid/k",
    "KEEPER_KEY": KEEPER.key,
}


def test_every_example_is_listed():
    assert {path.stem for path in (ROOT / "config").iterdir()} == EXAMPLES.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_loads_with_what_its_header_asks_for_and_with_its_options_on(name, monkeypatch, tmp_path):
    monkeypatch.setattr("keeper.config.loader.protect_all", lambda _: None)  # it would mask for later tests
    path = ROOT / "config" / f"{name}.toml"
    text = path.read_text()
    for variable in VARIABLES:
        monkeypatch.delenv(variable, raising=False)
    for variable in VARIABLES.keys() & set(re.findall(r"\w+", text.partition("\n\n")[0])):
        monkeypatch.setenv(variable, VARIABLES[variable])
    settings = load_settings(path)
    assert PROFILES[settings.chain.id].name == EXAMPLES[name]
    assert len(getattr(settings, name.partition("-")[0])) == 1

    for variable, value in VARIABLES.items():
        monkeypatch.setenv(variable, value)
    (tmp_path / "all.toml").write_text(re.sub(r"^# (?=\w+ = )", "", text, flags=re.MULTILINE))
    signer = load_settings(tmp_path / "all.toml", signing=True).signer
    assert signer.private_key or signer.keystore


def test_compose_publishes_only_on_loopback_mounts_files_that_exist_and_starts_dry():
    compose = yaml.safe_load((DEPLOY / "compose.yml").read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert service["read_only"] and re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()
        files = {value for name, value in service.get("environment", {}).items() if name.endswith("_FILE")}
        assert files <= {f"/run/secrets/{name}" for name in service.get("secrets", ())}
        assert set(service.get("secrets", ())) <= compose["secrets"].keys()
    assert compose["services"]["keeper"]["command"] == ["run"]


def test_kubernetes_restarts_a_stuck_keeper_but_not_one_that_syncs_or_has_lost_its_node():
    deployment, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/keeper.yml").read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    paths = [container[f"{probe}Probe"]["httpGet"]["path"] for probe in ("startup", "liveness", "readiness")]
    assert paths == ["/healthz", "/healthz", "/readyz"]
    assert deployment["spec"]["replicas"] == 2 and container["args"] == ["run"]
