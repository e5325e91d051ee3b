"""The discovery messages of every family, held against Home Assistant's own tables."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import pytest

from harness import Json, wait_for
from home_assistant import shown, tables
from mosquitto import Mosquitto
from simulated_site import simulated_site

MODELS = ["em540", "wm15", "wm14-advanced", "wm14-basic", "em340", "em24", "em112"]
PANEL: Json = {
    "name": "wm50",
    "intervals": {"harmonics": "60s"},
    "channel_names": {"1": "Lifts", "2": "{{ 'Küche' }}"},
    "channel_variables": "current",
    "load_variables": "active_power",
}
ENERGY = "active_energy_imported_watthours_total"
# Mosquitto's default from 2.1 on.
PACKET_LIMIT_BYTES = 2_000_000


@dataclass
class Device:
    topic: str
    message: Json
    state: Json

    @property
    def components(self) -> list[Json]:
        return list(self.message["components"].values())

    @property
    def enabled(self) -> list[Json]:
        return [each for each in self.components if each.get("enabled_by_default", True)]

    def component(self, key: str) -> Json:
        [found] = [each for each in self.components if f'"{key}"' in each["value_template"]]
        return found


Site = dict[str, Device]


@pytest.fixture(scope="module")
def site(tmp_path_factory: pytest.TempPathFactory) -> Site:
    folder = tmp_path_factory.mktemp("home-assistant")
    broker = Mosquitto(folder)
    meters = [("wm50,channels=96,loads=48", PANEL), *((model, {"name": model}) for model in MODELS)]
    mqtt = broker.table() | {"home_assistant": True}
    with broker.running(), broker.subscriber() as heard, simulated_site(folder, meters, mqtt=mqtt):

        def all_read() -> Site | None:
            found = {
                message["device"]["name"]: Device(topic, message, heard.state(message["state_topic"]))
                for topic, message in heard.devices().items()
            }
            is_whole = len(found) == len(meters) and all(
                shown(component, device.state) != "None"
                for device in found.values()
                for component in device.enabled
            )
            has_times = is_whole and any(
                value for key, value in found["wm50"].state.items() if "timestamp" in key
            )
            return found if has_times else None

        return wait_for("a value for every enabled entity", all_read)


def components(site: Site, platform: str) -> list[Json]:
    return [each for device in site.values() for each in device.components if each["platform"] == platform]


def test_sensors_have_classes_and_units_that_go_together(site: Site) -> None:
    known = tables()
    for sensor in components(site, "sensor"):
        state_class = sensor.get("state_class")
        assert state_class in {None, *known["SensorStateClass"]}, sensor
        if device_class := sensor.get("device_class"):
            units = known["DEVICE_CLASS_UNITS"].get(known["SensorDeviceClass"](device_class), {None})
            assert sensor.get("unit_of_measurement") in units, sensor
            assert state_class in {None, *known["DEVICE_CLASS_STATE_CLASSES"][device_class]}, sensor
    classes = {sensor.get("device_class") for sensor in components(site, "sensor")}
    assert classes >= {"energy", "reactive_energy", "power", "reactive_power", "power_factor", "timestamp"}


def test_binary_sensors_have_known_classes_and_no_unit(site: Site) -> None:
    signals = components(site, "binary_sensor")
    assert {each.get("device_class") for each in signals} - {None} == {
        tables()["BinarySensorDeviceClass"].PROBLEM
    }
    assert not any({"unit_of_measurement", "state_class"} & each.keys() for each in signals)


def test_every_option_is_known_and_every_id_and_name_distinct(site: Site) -> None:
    known = tables()
    options = set(known["ABBREVIATIONS"].values())
    for device in site.values():
        assert re.fullmatch(r"homeassistant/device/[A-Za-z0-9_-]+/config", device.topic)
        assert device.message.keys() <= options
        assert device.message["device"].keys() <= set(known["DEVICE_ABBREVIATIONS"].values())
        assert device.message["origin"].keys() <= set(known["ORIGIN_ABBREVIATIONS"].values())
        assert len(json.dumps(device.message, separators=(",", ":"))) < PACKET_LIMIT_BYTES
        for component in device.components:
            assert component.keys() <= options, component
            assert component.get("entity_category") in {None, *known["EntityCategory"]}
        names = Counter((each["platform"], each["name"]) for each in device.components)
        assert [name for name, count in names.items() if count > 1] == []
    ids = [each["unique_id"] for device in site.values() for each in device.components]
    assert len(set(ids)) == len(ids)


def test_every_meter_fits_the_energy_dashboard(site: Site) -> None:
    for device in site.values():
        energy, power = device.component(ENERGY), device.component("active_power_watts")
        assert energy in device.enabled and power in device.enabled
        assert (energy["device_class"], energy["state_class"]) == ("energy", "total_increasing")
        assert (power["device_class"], power["state_class"]) == ("power", "measurement")
        assert (energy["unit_of_measurement"], power["unit_of_measurement"]) == ("Wh", "W")
        assert float(shown(energy, device.state)) == device.state[ENERGY] > 0


def test_only_main_values_and_named_circuits_are_enabled(site: Site) -> None:
    panel = site["wm50"]
    assert len(panel.components) > 1000
    assert max(len(device.enabled) for device in site.values()) < 40
    assert panel.component(f"channel_{ENERGY}_1_L1") in panel.enabled
    assert panel.component(f"channel_{ENERGY}_3_L3") not in panel.enabled


def test_a_value_suits_its_entity_and_a_withdrawn_one_is_unknown(site: Site) -> None:
    for device in site.values():
        for component in device.components:
            for withdrawn in (dict.fromkeys(device.state), {}):
                assert shown(component, withdrawn) == "None", component
            text = shown(component, device.state)
            if component["platform"] == "binary_sensor":
                assert text in ("ON", "OFF", "None"), component
            elif component.get("device_class") == "timestamp":
                assert text == "None" or datetime.fromisoformat(text).tzinfo, component
            else:
                assert re.fullmatch(r"None|-?[\d.]+(e-\d+)?", text), component


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("phase_sequence_ok", 0, "ON"),
        ("phase_sequence_ok", 1, "OFF"),
        ("alarm_active_1", 1, "ON"),
        ("alarm_active_1", 0, "OFF"),
        ("phase_voltage_thd_ratio_L1", 0.029, "2.9"),
        ("active_power_watts", 0, "0"),
    ],
)
def test_problems_are_on_and_shares_in_percent(site: Site, key: str, value: float, text: str) -> None:
    assert shown(site["em540"].component(key), {key: value}) == text
