"""The exporter and its simulator against other people's Modbus."""

import shutil
from pathlib import Path

import pytest

from harness import ROOT, Exporter, exporter, simulator, wait_for
from manual_words import METERS, SDM630
from modbus_clients import mbpoll
from pymodbus_line import TRANSPORTS, line


def write_config(folder: Path, device: str, addresses: dict[str, int]) -> Path:
    text = f'control_socket = "{folder}/control"\n[[bus]]\nname = "line"\ndevice = "{device}"\n'
    text += "".join(f'[[bus.meter]]\nname = "{name}"\naddress = {at}\n' for name, at in addresses.items())
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def read(daemon: Exporter, meter: str, names: list[str]) -> dict[str, float]:
    def once_complete() -> dict[str, float]:
        found = daemon.readings(meter)
        assert not set(names) - set(found), f"missing {set(names) - set(found)}"
        return {name: found[name] for name in names}

    return wait_for(f"the readings of {meter}", once_complete)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_the_daemon_identifies_and_reads_every_family(transport: str, tmp_path: Path) -> None:
    with line(transport, METERS.values(), tmp_path) as device:
        config = write_config(tmp_path, device, {name: meter.address for name, meter in METERS.items()})
        with exporter("--config.file", config) as daemon:
            for name, meter in METERS.items():
                assert read(daemon, name, list(meter.readings)) == meter.readings, name
                assert any(f'model="{name}"' in series for series in daemon.readings(name))


def test_a_users_own_profile_reads_another_make_beside_a_built_in_one(tmp_path: Path) -> None:
    (tmp_path / "profiles").mkdir()
    shutil.copy(ROOT / "config/examples/sdm630.toml", tmp_path / "profiles")
    meters = {"incomer": METERS["em540"], "heat-pump": SDM630}
    with line("pty", meters.values(), tmp_path) as device:
        config = write_config(tmp_path, device, {name: meter.address for name, meter in meters.items()})
        config.write_text(f'profiles_dir = "profiles"\n{config.read_text()}model = "sdm630"\n')
        with exporter("--config.file", config) as daemon:
            for name, meter in meters.items():
                assert read(daemon, name, list(meter.readings)) == meter.readings, name


@pytest.mark.parametrize("link", [[], ["--listen", "tcp://127.0.0.1:0"]], ids=["pty", "tcp"])
def test_mbpoll_and_the_daemon_see_the_same_simulated_meters(link: list[str], tmp_path: Path) -> None:
    with simulator(*link) as simulated:
        device = simulated.device
        assert mbpoll(device, 1, 0x000B, "3")[0] in range(1760, 1764)
        assert mbpoll(device, 2, 0x000B, "4")[0] in range(1680, 1685)
        assert mbpoll(device, 3, 0x000B, "3") == [99]
        assert mbpoll(device, 4, 0x00D3, "4")[0] in (39, 40)
        assert mbpoll(device, 5, 0x000B, "3")[0] in (0x1D, 0x1E)
        volts = {
            1: [tenths / 10 for tenths in mbpoll(device, 1, 0x0000, "3:int", 3)],
            2: [tenths / 10 for tenths in mbpoll(device, 2, 0x0000, "4:int", 3)],
            3: mbpoll(device, 3, 0x0050, "3:float", 3),
            4: mbpoll(device, 4, 0x0000, "4:float", 3),
        }
        names = [f'meter_phase_voltage_volts{{phase="L{phase}"}}' for phase in (1, 2, 3)]
        config = write_config(tmp_path, device, {f"m{address}": address for address in volts})
        with exporter("--config.file", config) as daemon:
            for address, expected in volts.items():
                assert expected == pytest.approx([230] * 3, rel=0.1)
                assert list(read(daemon, f"m{address}", names).values()) == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(
    ("address", "register", "count"),
    [(3, 0x009A, 8), (4, 0x0000, 13)],
    ids=["unlisted WM50 registers", "13 words from a WM14"],
)
def test_mbpoll_is_refused_what_a_meter_refuses(address: int, register: int, count: int) -> None:
    with simulator() as simulated, pytest.raises(AssertionError, match="Illegal data"):
        mbpoll(simulated.device, address, register, "3", count)
