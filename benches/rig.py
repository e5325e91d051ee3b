"""Runs simulators and exporters, and looks at them from outside. Everything listens on loopback."""

import ctypes
import http.client
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from frames import FrameLog
from registers import Meters
from waiting import PATIENCE_SECONDS, BenchmarkError, wait_for

# All but `setup`, which holds no measurement. It keeps its default, so it is read only before any timing.
GROUPS = ("status", "live", "energy", "quality", "channels", "demand", "harmonics")
FLAT_OUT = dict.fromkeys(GROUPS, "0s")
FASTEST_BAUD = 1_000_000

Intervals = dict[str, str]


def binary() -> str:
    return os.environ["GAVAZZI_EXPORTER"]


@dataclass
class Line:
    name: str
    device: str
    baud: int
    meters: Meters
    log: FrameLog
    process: "subprocess.Popen[str]"

    def fault(self, fault: str) -> None:
        print(fault, file=self.process.stdin, flush=True)

    def config(self) -> str:
        text = f'[[bus]]\nname = "{self.name}"\ndevice = "{self.device}"\nbaud = {self.baud}\n'
        return text + "".join(
            f'[[bus.meter]]\nname = "{self.name}-{address}"\naddress = {address}\n' for address in self.meters
        )


@dataclass
class Exporter:
    process: "subprocess.Popen[str]"
    config: Path
    port: int

    def scrape(self, *, gzip: bool = False) -> bytes:
        return self.get("/metrics", gzip=gzip)

    def get(self, path: str, *, gzip: bool = False) -> bytes:
        """The body as it is sent."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)
        try:
            connection.request("GET", path, headers={"Accept-Encoding": "gzip" if gzip else "identity"})
            response = connection.getresponse()
            if response.status != 200:
                raise BenchmarkError(f"{path} answered {response.status}")
            return response.read()
        finally:
            connection.close()

    def samples(self, metric: str) -> dict[str, float]:
        return samples(self.scrape(), metric)

    def reload(self, config: str) -> None:
        fresh = self.config.with_suffix(".new")
        fresh.write_text(config)
        fresh.replace(self.config)
        self.process.send_signal(signal.SIGHUP)

    def megabytes(self, field: str = "VmHWM") -> float:
        """Resident memory: by default its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def cpu_seconds(self) -> float:
        # /proc counts in steps of 10 ms, which is too coarse.
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.process.pid, ctypes.byref(clock)):
            raise BenchmarkError("cannot read the exporter's CPU time")
        return time.clock_gettime(clock.value)


def samples(body: bytes, metric: str) -> dict[str, float]:
    """One metric's values, by the text of their labels."""
    found = re.findall(rb"\n%b(?:\{(.*)\})? (\S+)" % metric.encode(), body)
    return {labels.decode(): float(value) for labels, value in found}


class Rig:
    """Owns a folder and the programs of one measurement."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._numbers = count(1)
        # In memory, or a busy disk would stall a simulator that logs a frame.
        folder = tempfile.TemporaryDirectory(prefix="gavazzi-bench-", dir="/dev/shm")
        self.folder = Path(stack.enter_context(folder))

    @contextmanager
    def running(
        self, name: str, *command: str | Path, env: dict[str, str] | None = None
    ) -> Iterator["subprocess.Popen[str]"]:
        log = self.folder / f"{name}.log"
        with (
            log.open("w") as errors,
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True, env=env
            ) as process,
        ):
            try:
                yield process
            finally:
                stopped = process.poll() is not None
                process.kill()
                if stopped:
                    raise BenchmarkError(f"{name} stopped: {log.read_text()[-500:].strip()}")

    def line(self, meters: Meters, baud: int, *options: str, logged: bool = True) -> Line:
        name = f"line{next(self._numbers)}"
        frames = self.folder / f"{name}.jsonl"
        arguments = [f"--meter={address}={family.simulated_as}" for address, family in meters.items()]
        arguments += [f"--baud={baud}", "--commands=-", *options]
        if logged:
            arguments.append(f"--frames={frames}")
        if "--listen" not in options:
            arguments.append(f"--link={self.folder / name}")
        process = self._stack.enter_context(self.running(name, binary(), "simulate", *arguments))
        assert process.stdout
        return Line(name, process.stdout.readline().strip(), baud, meters, FrameLog(frames), process)

    def config(self, lines: Sequence[Line], intervals: Intervals) -> str:
        socket = self.folder / f"{lines[0].name}.sock"
        text = f'control_socket = "{socket}"\n[intervals]\n'
        text += "".join(f'{group} = "{interval}"\n' for group, interval in intervals.items())
        return text + "".join(line.config() for line in lines)

    @contextmanager
    def exporter(
        self, lines: Sequence[Line], intervals: Intervals, tables: str = "", *, keys: str = ""
    ) -> Iterator[Exporter]:
        """`keys` go at the top of its config, and `tables` at the end."""
        name = f"exporter{next(self._numbers)}"
        config, log = self.folder / f"{name}.toml", self.folder / f"{name}.log"
        config.write_text(keys + self.config(lines, intervals) + tables)
        options = (f"--config.file={config}", "--web.listen-address=127.0.0.1:0")
        with self.running(name, binary(), *options) as process:

            def ports() -> list[str]:
                if process.poll() is not None:
                    raise BenchmarkError(f"{name} stopped")
                return re.findall(r"listening on .*127\.0\.0\.1:(\d+)\D", log.read_text())

            wait_for("the exporter to listen", lambda: bool(ports()), every=0.05)
            yield Exporter(process, config, int(ports()[0]))


@contextmanager
def new_rig() -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack)
