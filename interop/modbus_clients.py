"""Other people's Modbus clients."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pymodbus.client import ModbusTcpClient

from harness import run, running


class Value(NamedTuple):
    """Two words, read as one signed number with the low word first."""

    unit: int
    at: int


def mbpoll(device: str, address: int, register: int, kind: str, count: int = 1) -> list[float]:
    """mbpoll takes the low word first, as the meters send it. Kind 3 is function 04, kind 4 is 03."""
    link = ["-m", "rtu", "-b", "9600", "-P", "none", device]
    if device.startswith("tcp://"):
        link = ["-m", "tcp", "-p", device.rpartition(":")[2], "127.0.0.1"]
    request = ["-a", str(address), "-r", str(register), "-t", kind, "-c", str(count)]
    output = run("mbpoll", "-1", "-0", "-o", "10", *request, *link)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]


def pymodbus(client: ModbusTcpClient, value: Value) -> float | None:
    """With function 03. None for an exception."""
    reply = client.read_holding_registers(value.at, count=2, device_id=value.unit)
    if reply.isError():
        return None
    number = client.convert_from_registers(reply.registers, client.DATATYPE.INT32, word_order="little")
    assert isinstance(number, int)
    return number


@contextmanager
def collectd(port: int, values: Iterable[Value], folder: Path) -> Iterator[None]:
    """Polls with function 04 on one connection for each value, and keeps what it gets for `collected`."""
    root, blocks = Path(os.environ["COLLECTD_ROOT"]), ""
    for unit, at in values:
        name = f"{unit}_{at}"
        blocks += (
            f'<Data "{name}">\nRegisterBase {at}\nRegisterType Int32LE\nRegisterCmd ReadInput\nType gauge\n'
            f'Instance "{name}"\n</Data>\n<Host "{name}">\nAddress "127.0.0.1"\nPort "{port}"\n'
            f'<Slave {unit}>\nCollect "{name}"\n</Slave>\n</Host>\n'
        )
    (folder / "collectd.conf").write_text(
        f'Hostname "test"\nFQDNLookup false\nBaseDir "{folder}"\nPluginDir "{root}/usr/lib/collectd"\n'
        f'TypesDB "{root}/usr/share/collectd/types.db"\nInterval 0.5\nMaxReadInterval 1\n'
        f'LoadPlugin csv\n<Plugin csv>\nDataDir "{folder}/csv"\n</Plugin>\n'
        f"LoadPlugin modbus\n<Plugin modbus>\n{blocks}</Plugin>\n"
    )
    libraries = {"LD_LIBRARY_PATH": ":".join(map(str, root.glob("usr/lib/*-linux-*")))}
    with running(root / "usr/sbin/collectd", "-f", "-C", folder / "collectd.conf", env=libraries):
        yield


def collected(folder: Path) -> list[tuple[Value, float]]:
    found = []
    for file in folder.glob("csv/*/*/gauge-*"):
        value = Value(*map(int, file.name.split("-")[1].split("_")))
        found += [(value, float(number)) for number in re.findall(r"^[\d.]+,(.+)\n", file.read_text(), re.M)]
    return found
