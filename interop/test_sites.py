"""An agent and a central Prometheus on the shipped configs, and the Compose file."""

import re
import struct
import time
from pathlib import Path

import yaml

from harness import ROOT, exporter, fetch, free_address, wait_for
from prometheus import Prometheus, prometheus, shipped_config

SCRAPES_IN_OUTAGE = 10
RECEIVER = "--web.enable-remote-write-receiver"


def scrapes(agent: Prometheus) -> int:
    """How many scrapes the agent has begun."""
    counts = re.findall(
        r"^prometheus_target_interval_length_seconds_count\S* (\d+)",
        fetch(f"http://{agent.address}/metrics"),
        re.M,
    )
    return sum(map(int, counts))


def test_samples_taken_while_the_centre_is_stopped_arrive_afterwards(tmp_path: Path) -> None:
    centre_address = free_address()
    centre_config = shipped_config("central.yml", tmp_path / "central", {})
    series = 'meter_phase_voltage_volts{site="my-site",meter="incomer",phase="L1"}'
    with exporter("demo") as demo:
        addresses = {"localhost:19602": demo.address, "central.example.org:9090": centre_address}
        config = shipped_config("agent.yml", tmp_path / "agent", {**addresses, "backoff: 30s": "backoff: 1s"})
        flags = ["--enable-feature=agent", "--storage.agent.retention.max-time=7d"]
        with prometheus(config, *flags, agent=True) as agent:
            with prometheus(centre_config, RECEIVER, address=centre_address) as centre:
                wait_for("the first samples", lambda: centre.query(series))

            stopped, before = time.time(), scrapes(agent)
            wait_for("scrapes in the outage", lambda: scrapes(agent) >= before + SCRAPES_IN_OUTAGE + 2)
            restarted = time.time()

            with prometheus(centre_config, RECEIVER, address=centre_address) as centre:
                wait_for("the agent to catch up", lambda: centre.query(f"timestamp({series}) > {restarted}"))
                (found,) = centre.query(f"{series}[1h]")
    in_outage = [float(volts) for at, volts in found["values"] if stopped < at < restarted]
    assert len(in_outage) >= SCRAPES_IN_OUTAGE
    assert all(200 < volts < 260 for volts in in_outage)


def write_request(site: str, at: float) -> bytes:
    """A remote write of one `up` sample: protobuf, as a single literal in Snappy's format."""

    def field(number: int, body: bytes) -> bytes:
        return bytes([number << 3 | 2, len(body)]) + body

    def label(name: str, value: str) -> bytes:
        return field(1, field(1, name.encode()) + field(2, value.encode()))

    varint = bytes(int(at * 1000) >> 7 * i & 0x7F | (0x80 if i < 5 else 0) for i in range(6))
    sample = b"\x09" + struct.pack("<d", 1) + b"\x10" + varint
    message = field(1, label("__name__", "up") + label("site", site) + field(2, sample))
    return bytes([len(message), len(message) - 1 << 2]) + message


def test_the_centre_takes_a_backlog_days_older_than_other_sites_data(tmp_path: Path) -> None:
    now = time.time()
    with prometheus(shipped_config("central.yml", tmp_path, {}), RECEIVER) as centre:
        for site, at in (("near", now), ("far", now - 6 * 86400)):
            fetch(f"http://{centre.address}/api/v1/write", write_request(site, at), "application/x-protobuf")
        assert centre.query('up{site="far"}', time=now - 6 * 86400 + 1)


def test_compose_wires_the_shipped_files_together() -> None:
    deploy = ROOT / "deploy"
    services = yaml.safe_load((deploy / "compose.yaml").read_text())["services"]
    mounts = {v.split(":")[1]: v.split(":")[0] for service in services.values() for v in service["volumes"]}
    provisioning = deploy / mounts["/etc/grafana/provisioning"]
    (provider,) = yaml.safe_load((provisioning / "dashboards/gavazzi-exporter.yml").read_text())["providers"]
    (source,) = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())["datasources"]
    site = yaml.safe_load((deploy / mounts["/etc/prometheus"] / "site.yml").read_text())
    (target,) = site["scrape_configs"][0]["static_configs"][0]["targets"]

    assert all((deploy / path).exists() for path in mounts.values() if path.startswith("."))
    assert (deploy / mounts[provider["options"]["path"]] / "energy.json").exists()
    assert (deploy / services["exporter"]["build"] / "Dockerfile").exists()
    assert source["url"].removeprefix("http://").removesuffix(":9090") in services
    assert target.removesuffix(":19602") in services
    assert source["jsonData"]["timeInterval"] == site["global"]["scrape_interval"]
