"""What clients that fetch large reports do to a scrape, and to the daemon's memory."""

import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

from past import daemon_with, make_past
from report import Figure
from rig import Exporter
from waiting import BenchmarkError, pause

SECONDS = 20
# Nearly the most rows that a report may have: 96 counters, and 960 quarter hours.
DAYS = 10


def _fetch_until(stop: threading.Event, exporter: Exporter, path: str, *, gzip: bool) -> int:
    """Gives how many reports it got. One that is told to come back does so at once."""
    reports = 0
    while not stop.is_set():
        try:
            exporter.get(path, gzip=gzip)
            reports += 1
        except BenchmarkError as error:
            if "503" not in str(error):
                raise
    return reports


def _slowest_scrape(exporter: Exporter, path: str) -> tuple[float, int]:
    stop, slowest, end = threading.Event(), 0.0, time.monotonic() + SECONDS
    with ThreadPoolExecutor(20) as pool:
        clients = [pool.submit(_fetch_until, stop, exporter, path, gzip=it % 2 == 0) for it in range(20)]
        try:
            while (start := time.monotonic()) < end:
                exporter.scrape()
                slowest = max(slowest, time.monotonic() - start)
                pause(0.1)
        finally:
            stop.set()
    return slowest, sum(client.result() for client in clients)


def _megabytes_with_stalled_clients(exporter: Exporter, path: str) -> tuple[float, float]:
    """The daemon's peak, and what it has after they have left."""
    with ExitStack() as stack:
        for _ in range(60):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", exporter.port)))
            client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        pause(SECONDS)
    pause(3)
    return exporter.megabytes(), exporter.megabytes("VmRSS")


def report_clients() -> list[Figure]:
    today = datetime.now(UTC).date()
    path = f"/api/v1/report?from={today - timedelta(DAYS)}&to={today - timedelta(1)}&by=15min"
    end = int(time.time()) // 900 * 900
    with tempfile.TemporaryDirectory(prefix="gavazzi-bench-", dir="/var/tmp") as folder:
        past = make_past(16, end - 3 * DAYS * 86400, end, Path(folder) / "site")
        with daemon_with(past) as exporter:
            slowest, reports = _slowest_scrape(exporter, path)
            peak, after = _megabytes_with_stalled_clients(exporter, path)
    scrape = f"{slowest:.3f} s, while they got {reports} in {SECONDS} s"
    memory = f"{peak:.1f} MB; {after:.1f} MB once they have left"
    return [
        Figure("Slowest scrape beside 20 clients that fetch large reports", scrape, "0.1 s", slowest <= 0.1),
        Figure("Peak memory with 60 such clients that do not read", memory, "48 MB", after < peak <= 48),
    ]
