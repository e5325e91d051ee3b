"""Other people's clients read through the Modbus TCP server."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import pytest
from pymodbus.client import ModbusTcpClient

from harness import Exporter, Simulator, exporter, free_address, run, simulator, wait_for
from modbus_clients import Value, collectd, collected, mbpoll, pymodbus

METERS = {1: "em540", 2: "em24", 3: "wm14-advanced"}
# All have one length, so any reply would fit any request. 000Ah takes in the address of the model code.
VALUES = [Value(unit, at) for unit in METERS for at in (0x000A, 0x000C, 0x0012)]
BY_CHANCE = "late drop stray pieces bytewise crc cut wrong-length wrong-address noise failure busy gateway"
SPELLS = ["echo", "behind=1@1", "second-master=0.1", "double=10"]
REQUESTS_IN_A_SPELL = 30

Readings = list[tuple[Value, float]]


@dataclass(frozen=True)
class Site:
    line: Simulator
    daemon: Exporter
    port: int
    # As mbpoll read it from the line before the daemon took over.
    truth: dict[Value, float]

    def count(self, metric: str) -> float:
        readings = (self.daemon.readings(model) for model in METERS.values())
        return sum(number for each in readings for name, number in each.items() if name.startswith(metric))

    def mbpoll(self, value: Value) -> float | None:
        with suppress(AssertionError):
            return mbpoll(f"tcp://127.0.0.1:{self.port}", *value, "3:int")[0]
        return None


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with simulator(*(f"--meter={unit}={model}" for unit, model in METERS.items())) as line:
        truth = {value: mbpoll(line.device, *value, "3:int")[0] for value in VALUES}
        address = free_address()
        text = f'control_socket = "off"\n[modbus_server]\nlisten = "{address}"\n[intervals]\nlive = "0s"\n'
        text += f'[[bus]]\nname = "line"\ndevice = "{line.device}"\ntimeout = "200ms"\n'
        for unit, model in METERS.items():
            text += f'[[bus.meter]]\nname = "{model}"\naddress = {unit}\nallow_writes = true\n'
        (tmp_path / "config.toml").write_text(text)
        with exporter("--config.file", tmp_path / "config.toml") as daemon:
            site = Site(line, daemon, int(address.split(":")[1]), truth)
            wait_for("the meters", lambda: site.count("meter_up") == len(METERS))
            yield site


@contextmanager
def polling(read: Callable[[Value], float | None]) -> Iterator[Readings]:
    """Reads the values in turn, and yields the growing list of what it got."""
    readings: Readings = []
    stop = Event()

    def poll() -> None:
        while not stop.is_set():
            for value in VALUES:
                if not stop.wait(0.05) and (number := read(value)) is not None:
                    readings.append((value, number))

    with ThreadPoolExecutor(1) as pool:
        polled = pool.submit(poll)
        try:
            yield readings
        finally:
            stop.set()
        polled.result()


def test_no_client_gets_a_wrong_word_with_the_faults_mixed(site: Site, tmp_path: Path) -> None:
    assert len({(unit, number) for (unit, _), number in site.truth.items()}) == len(VALUES), (
        "no two are alike"
    )
    with ExitStack() as stack:
        connection = stack.enter_context(ModbusTcpClient("127.0.0.1", port=site.port, timeout=30))
        by_pymodbus = stack.enter_context(polling(lambda value: pymodbus(connection, value)))
        by_mbpoll = stack.enter_context(polling(site.mbpoll))
        stack.enter_context(collectd(site.port, VALUES, tmp_path))

        def so_far() -> list[Readings]:
            return [by_pymodbus, by_mbpoll, collected(tmp_path)]

        def ride_out(spell: str) -> None:
            before, end = list(map(len, so_far())), site.count("meter_requests_total") + REQUESTS_IN_A_SPELL
            for fault in ["clear", *(f"{name}=0.02" for name in BY_CHANCE.split()), spell]:
                site.line.fault(fault)
            wait_for(f"the end of {spell}", lambda: site.count("meter_requests_total") >= end)
            wait_for(
                f"every client to be served in {spell}",
                lambda: all(len(now) > then for now, then in zip(so_far(), before, strict=True)),
            )

        for spell in SPELLS:
            ride_out(spell)
        site.line.fault("clear")
        wait_for("every value at every client", lambda: all(len(dict(it)) == len(VALUES) for it in so_far()))
    assert site.count("meter_request_errors_total") >= 10
    for readings in so_far():
        assert set(readings) == set(site.truth.items())


def test_clients_understand_each_refusal(site: Site) -> None:
    server = f"tcp://127.0.0.1:{site.port}"
    assert mbpoll(server, 1, 0x000B, "3")[0] in range(1760, 1764)
    for unit, at, words in [(1, 0x1000, "Illegal data address"), (9, 0x0000, "Gateway path unavailable")]:
        with pytest.raises(AssertionError, match=words):
            mbpoll(server, unit, at, "4")
    with pytest.raises(AssertionError, match="Illegal function"):
        run("mbpoll", "-0", "-p", str(site.port), "-r", str(0x1201), "127.0.0.1", "2")
    with ModbusTcpClient("127.0.0.1", port=site.port, timeout=30) as client:
        writes = [
            client.write_coil(0, True),
            client.write_coils(0, [True] * 9),
            client.write_registers(0x1201, [2]),
            client.mask_write_register(address=0x1201, and_mask=0, or_mask=2),
            client.readwrite_registers(read_address=0x1000, read_count=1, write_address=0x1201, values=[2]),
        ]
        assert [reply.exception_code for reply in writes] == [1] * len(writes)
        assert client.read_input_registers(0x1201).registers == [1]
