"""Starting programs and waiting for them. Everything listens on loopback."""

import os
import re
import socket
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parent.parent
PATIENCE_SECONDS = 180
Json = dict[str, Any]
T = TypeVar("T")

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def exporter_binary() -> str:
    return os.environ["GAVAZZI_EXPORTER"]


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def fetch(url: str, body: bytes | None = None, kind: str = "application/x-www-form-urlencoded") -> str:
    request = urllib.request.Request(url, body, {"Content-Type": kind})
    with _DIRECT.open(request, timeout=PATIENCE_SECONDS) as response:
        return str(response.read().decode())


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    """The probe's first true result. It may fail with OSError or AssertionError until then."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        failure = None
        try:
            if result := probe():
                return result
        except (OSError, AssertionError) as error:
            failure = error
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}: {failure}") from failure
        time.sleep(0.25)


def run(*command: str | Path, stdin: str = "", env: dict[str, str] | None = None) -> str:
    """The output of a command that must succeed."""
    done = subprocess.run(
        command, input=stdin, capture_output=True, text=True, env={**os.environ, **(env or {})}, check=False
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


@contextmanager
def running(*command: str | Path, env: dict[str, str] | None = None) -> Iterator["subprocess.Popen[str]"]:
    """Runs a server. Its log goes to standard error, which pytest shows if a test fails."""
    pipe, environment = subprocess.PIPE, {**os.environ, **(env or {})}
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def serving(handler: type[BaseHTTPRequestHandler], address: str) -> Iterator[None]:
    """A stand-in for someone's web server."""
    host, port = address.split(":")
    with HTTPServer((host, int(port)), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield
        finally:
            server.shutdown()


def wait_until_serving(process: "subprocess.Popen[str]", url: str) -> None:
    wait_for(url, lambda: process.poll() is not None or fetch(url))
    assert process.poll() is None, f"{process.args!r} stopped"


class Exporter:
    def __init__(self, address: str, process: "subprocess.Popen[str]") -> None:
        self.address = address
        self.process = process

    def metrics(self) -> str:
        return fetch(f"http://{self.address}/metrics")

    def readings(self, meter: str) -> dict[str, float]:
        """One meter's samples, keyed like 'meter_phase_voltage_volts{phase="L1"}'."""
        found = {}
        for name, text, value in re.findall(r"^(\w+)\{(.*)\} (\S+)$", self.metrics(), re.MULTILINE):
            labels = dict(re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', text))
            if labels.pop("meter", None) == meter:
                rest = ",".join(f'{key}="{labels[key]}"' for key in sorted(labels))
                found[f"{name}{{{rest}}}" if rest else name] = float(value)
        return found

    def fault(self, fault: str) -> None:
        """Tells a demo's simulated line to misbehave."""
        assert self.process.stdin
        print(fault, file=self.process.stdin, flush=True)


@dataclass(frozen=True)
class Simulator:
    device: str
    process: "subprocess.Popen[str]"

    def fault(self, fault: str) -> None:
        print(fault, file=self.process.stdin, flush=True)


@contextmanager
def simulator(*arguments: str) -> Iterator[Simulator]:
    """A simulated line whose values stand still."""
    with running(exporter_binary(), "simulate", "--still", "--commands=-", *arguments) as process:
        assert process.stdout
        yield Simulator(process.stdout.readline().strip(), process)


@contextmanager
def exporter(*arguments: str | Path, env: dict[str, str] | None = None) -> Iterator[Exporter]:
    address = free_address()
    with running(exporter_binary(), *arguments, "--web.listen-address", address, env=env) as process:
        wait_until_serving(process, f"http://{address}/-/healthy")
        yield Exporter(address, process)
