"""pymodbus playing meters on one line."""

import asyncio
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from harness import free_address, running, wait_for
from manual_words import Meter

TRANSPORTS = ["pty", "tcp", "rtu-over-tcp"]
CODE_REGISTER = 0x000B


def device(meter: Meter, writes: list[int]) -> SimDevice:
    stride = 2 if meter.byte_addressed else 1
    by_function = {
        function: {at + stride * i: word for at, words in table.items() for i, word in enumerate(words)}
        for function, table in ((3, meter.holding or meter.words), (4, meter.words))
    }

    async def answer(
        function: int, _first: int, at: int, count: int, registers: list[int], written: object
    ) -> ExcCodes | None:
        """Fills the registers as they are read, since a meter's reply depends on the request."""
        if written:
            writes.append(at)
        elif (at, count) == (CODE_REGISTER, 1) and meter.code is not None:
            registers[at] = meter.code
        else:
            registers[at : at + count] = [by_function[function].get(at + stride * i, 0) for i in range(count)]
        return None

    everything = SimData(0, values=[0] * 0xFFFF, datatype=DataType.REGISTERS)
    return SimDevice(meter.address, everything, action=answer)


@contextmanager
def line(transport: str, meters: Iterable[Meter], folder: Path) -> Iterator[str]:
    """Yields the `device` for the exporter's config. Fails if the exporter ever writes."""
    writes: list[int] = []
    devices = [device(meter, writes) for meter in meters]
    address = free_address()
    near, far = folder / "exporter-tty", folder / "meter-tty"

    async def start() -> ModbusSerialServer | ModbusTcpServer:
        server: ModbusSerialServer | ModbusTcpServer
        if transport == "pty":
            server = ModbusSerialServer(devices, port=str(far), baudrate=9600)
        else:
            host, port = address.split(":")
            framer = FramerType.SOCKET if transport == "tcp" else FramerType.RTU
            server = ModbusTcpServer(devices, framer=framer, address=(host, int(port)))
        await server.serve_forever(background=True)
        return server

    with ExitStack() as cleanup:
        if transport == "pty":
            cleanup.enter_context(running("socat", f"pty,rawer,link={near}", f"pty,rawer,link={far}"))
            wait_for("the ptys", lambda: near.exists() and far.exists())
        loop = asyncio.new_event_loop()
        threading.Thread(target=loop.run_forever, daemon=True).start()
        cleanup.callback(loop.call_soon_threadsafe, loop.stop)
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        shutdown = server.shutdown()  # type: ignore[no-untyped-call]
        cleanup.callback(lambda: asyncio.run_coroutine_threadsafe(shutdown, loop).result())
        yield str(near) if transport == "pty" else f"{transport}://{address}"
    assert not writes
