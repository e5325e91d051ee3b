"""The exporter publishes to a real mosquitto, over TLS and with a password."""

import html
import re
from pathlib import Path

import pytest

from certificates import EC, certificate
from harness import Exporter, Json, fetch, wait_for
from mosquitto import PASSWORD, Mosquitto, Subscriber
from simulated_site import simulated_site

UP = 'gavazzi_exporter_output_up{output="mqtt"}'
INCOMER = ("em540", {"name": "incomer"})


def check_everything_is_published(daemon: Exporter, heard: Subscriber) -> None:
    def has_the_values_of_metrics() -> bool:
        state, readings = heard.state("gavazzi/incomer/state"), daemon.readings("incomer")
        scraped = {
            "_".join(
                [re.split(r"\{", series)[0].removeprefix("meter_"), *re.findall(r'"(.*?)"', series)]
            ): value
            for series, value in readings.items()
        }
        published = {key: value for key, value in state.items() if key != "time" and value is not None}
        assert published == {key: scraped.get(key) for key in published}
        return len(published) > 80 and "active_energy_imported_watthours_total" in published

    wait_for("the state", has_the_values_of_metrics)
    heard.wait_for_text("gavazzi/status", "online")
    heard.wait_for_text("gavazzi/incomer/status", "online")
    heard.wait_for_text("gavazzi/Щит 1%2F2 %2B%23/status", "online")
    wait_for("both devices", lambda: len(heard.devices()) == 2)
    assert f"{UP} 1" in daemon.metrics()


def test_a_broker_that_comes_late_or_restarts_is_told_everything(tmp_path: Path) -> None:
    broker = Mosquitto(tmp_path)
    meters = [INCOMER, ("em111", {"name": "Щит 1/2 +#"})]
    mqtt = broker.table() | {"home_assistant": True}
    with simulated_site(tmp_path, meters, mqtt=mqtt, intervals={"status": "1s"}) as daemon:

        def check_polling_goes_on() -> None:
            wait_for("the outage to show", lambda: f"{UP} 0" in daemon.metrics())
            before = daemon.readings("incomer")["meter_requests_total"]
            wait_for("polls", lambda: daemon.readings("incomer")["meter_requests_total"] > before + 2)

        check_polling_goes_on()
        with broker.running() as process, broker.subscriber() as heard:
            check_everything_is_published(daemon, heard)
            process.kill()
        check_polling_goes_on()
        with broker.running(), broker.subscriber() as heard:
            check_everything_is_published(daemon, heard)
            assert "gavazzi_exporter_mqtt_connections_total 2\n" in daemon.metrics()
            daemon.process.kill()
            heard.wait_for_text("gavazzi/status", "offline")
            with broker.subscriber() as latecomer:
                latecomer.wait_for_text("gavazzi/status", "offline")


def test_without_a_ca_file_the_systems_authorities_count(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    broker = Mosquitto(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.crt"))
    mqtt = {key: value for key, value in broker.table().items() if key != "ca_file"}
    with broker.running(), broker.subscriber() as heard, simulated_site(tmp_path, [INCOMER], mqtt=mqtt):
        heard.wait_for_text("gavazzi/incomer/status", "online")


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        ({"ca_file": "other-ca.crt"}, "unknown authority: give that authority's certificate in `ca_file`"),
        ({"ca_file": ""}, "`ca_file`"),
        ({"broker": "mqtts://localhost:{port}"}, "is for another name"),
        ({"broker": "mqtt://127.0.0.1:{port}", "ca_file": ""}, "takes mqtts://"),
        ({"username": "nobody"}, "refuses the login"),
    ],
)
def test_a_mistake_is_explained_on_the_status_page(mistake: Json, cure: str, tmp_path: Path) -> None:
    broker = Mosquitto(tmp_path)
    certificate(tmp_path, "other-ca", *EC)
    mqtt = {key: text.format(port=broker.port) for key, text in (broker.table() | mistake).items() if text}
    with broker.running(), simulated_site(tmp_path, [INCOMER], mqtt=mqtt) as daemon:

        def page() -> str:
            return html.unescape(fetch(f"http://{daemon.address}/"))

        wait_for("the explanation", lambda: cure in page())
        assert f"{UP} 0" in daemon.metrics()
        assert PASSWORD not in page() + daemon.metrics()
