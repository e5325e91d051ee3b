"""A real Prometheus scrapes the demo over TLS, with certificates from OpenSSL and a hash from htpasswd."""

from collections.abc import Iterator
from pathlib import Path

import pytest
import yaml

from certificates import EC, RSA, certificate, signed_certificate
from harness import Json, exporter_binary, free_address, run, running, wait_for
from prometheus import Prometheus, prometheus

PASSWORD = "correct: hörse"


def web_config(folder: Path, name: str, **tls: str) -> Path:
    hashed = run("htpasswd", "-niBC", "5", "prometheus", stdin=PASSWORD).strip().partition(":")[2]
    server = {"cert_file": f"{name}.crt", "key_file": f"{name}.key", **tls}
    path = folder / f"{name}.yml"
    path.write_text(yaml.safe_dump({"tls_server_config": server, "basic_auth_users": {"prometheus": hashed}}))
    # Prometheus takes the same file for its own server.
    run("promtool", "check", "web-config", path)
    return path


def job(name: str, address: str, tls: dict[str, str], **changes: object) -> Json:
    login = {"username": "prometheus", "password": PASSWORD}
    target = {"job_name": name, "static_configs": [{"targets": [address]}]}
    settings = {"scheme": "https", "tls_config": tls, "basic_auth": login, **changes}
    return target | {key: value for key, value in settings.items() if value}


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("tls")
    for name, key in [("web", EC), ("renewed", RSA), ("mutual", RSA), ("ca", EC), ("other-ca", EC)]:
        certificate(folder, name, *key)
    for name, ca in [("client", "ca"), ("stranger", "other-ca")]:
        signed_certificate(folder, name, ca)
    return folder


@pytest.fixture(scope="module")
def server(folder: Path) -> Iterator[Prometheus]:
    web, mutual = free_address(), free_address()
    web_file = web_config(folder, "web")
    mutual_file = web_config(
        folder,
        "mutual",
        client_ca_file="ca.crt",
        client_auth_type="RequireAndVerifyClientCert",
        min_version="TLS13",
    )
    trust, trust_mutual = {"ca_file": "web.crt"}, {"ca_file": "mutual.crt"}
    jobs = [
        job("password", web, trust),
        job("wrong password", web, trust, basic_auth={"username": "prometheus", "password": "wrong"}),
        job("unknown user", web, trust, basic_auth={"username": "other", "password": PASSWORD}),
        job("no password", web, trust, basic_auth=None),
        job("no tls", web, {}, scheme="http"),
        job("renewed", web, {"ca_file": "renewed.crt"}),
        job("certificate", mutual, trust_mutual | {"cert_file": "client.crt", "key_file": "client.key"}),
        job("stranger", mutual, trust_mutual | {"cert_file": "stranger.crt", "key_file": "stranger.key"}),
        job("no certificate", mutual, trust_mutual),
    ]
    config = folder / "prometheus.yml"
    config.write_text(yaml.safe_dump({"global": {"scrape_interval": "2s"}, "scrape_configs": jobs}))
    demo = [exporter_binary(), "demo"]
    with (
        running(*demo, "--web.listen-address", web, "--web.config.file", web_file),
        running(*demo, "--web.listen-address", mutual, "--web.config.file", mutual_file),
        prometheus(config) as started,
    ):
        yield started


def has_voltages(server: Prometheus, name: str) -> bool:
    return bool(server.query(f'meter_phase_voltage_volts{{job="{name}"}} > 200'))


def last_error(server: Prometheus, name: str) -> str:
    targets = server.api("targets")["data"]["activeTargets"]
    return "".join(target["lastError"] for target in targets if target["labels"]["job"] == name)


@pytest.mark.parametrize("name", ["password", "certificate"])
def test_the_right_credentials_get_readings(server: Prometheus, name: str) -> None:
    assert wait_for("voltages", lambda: has_voltages(server, name))


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("wrong password", "401"),
        ("unknown user", "401"),
        ("no password", "401"),
        ("no tls", "400"),
        ("stranger", "remote error: tls"),
        ("no certificate", "certificate required"),
    ],
)
def test_wrong_or_missing_credentials_get_nothing(server: Prometheus, name: str, error: str) -> None:
    wait_for(f"the error {error}", lambda: error in last_error(server, name))
    wait_for("a stored scrape", lambda: server.query(f'scrape_samples_scraped{{job="{name}"}}'))
    assert not server.query(f'max_over_time(scrape_samples_scraped{{job="{name}"}}[1h]) > 0')


def test_a_renewed_certificate_is_served_without_a_restart(server: Prometheus, folder: Path) -> None:
    wait_for("distrust of the old certificate", lambda: "x509" in last_error(server, "renewed"))
    for suffix in ["crt", "key"]:
        (folder / f"web.{suffix}").write_bytes((folder / f"renewed.{suffix}").read_bytes())
    assert wait_for("voltages", lambda: has_voltages(server, "renewed"))
