"""What clients of the Modbus TCP server see, and what they cost the line."""

import math
import re
import socket
import statistics
import struct
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from frames import Frame, Sweeps
from full_lines import BAUD, MIXED, in_words, longest_waits
from limit import read_seconds
from planning import WATCHED, mean_periods
from registers import EM540, Meters, line_of
from report import Figure
from rig import Exporter, new_rig
from waiting import BenchmarkError, pause, wait_for

SERVER = '[modbus_server]\nlisten = "127.0.0.1:0"\n'
# What a charger wants of an EM540 or WM15: voltages, currents, powers, and imported energy.
VALUES = (0x00, 0x02, 0x04, 0x0C, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x28, 0x34)
# Less than any exchange on the line takes.
AT_ONCE_SECONDS = 0.03
SITE = line_of(*[EM540] * 8, *MIXED.values())


class Reply(NamedTuple):
    seconds: float
    has_words: bool


@dataclass(frozen=True)
class Crowd:
    title: str
    # The units that each client reads in a round.
    clients: Sequence[Sequence[int]]
    round_seconds: float


TEN_CLIENTS = Crowd("ten clients read 11 values of one meter every second", [[1]] * 10, 1)
CROWDS = (TEN_CLIENTS, Crowd("a client reads 11 values of each of 16 meters every 30 s", [range(10, 26)], 30))


def _connect(exporter: Exporter) -> socket.socket:
    def ports() -> list[str]:
        return re.findall(r"server is up on \S+:(\d+)", exporter.config.with_suffix(".log").read_text())

    wait_for("the Modbus server", lambda: bool(ports()), every=0.05)
    return socket.create_connection(("127.0.0.1", int(ports()[0])))


def _ask(connection: socket.socket, unit: int, at: int) -> Reply:
    start = time.perf_counter()
    connection.sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, 4, at, 2))
    reply = connection.recv(64)
    if len(reply) not in (9, 13):
        raise BenchmarkError(f"the Modbus server answered {reply!r}")
    return Reply(time.perf_counter() - start, reply[7] == 4)


def serve(exporter: Exporter, crowd: Crowd, seconds: float) -> list[Reply]:
    """The clients are spread evenly over a round. One that is late for a round leaves it out."""
    start = time.monotonic()

    def client(index: int) -> list[Reply]:
        replies: list[Reply] = []
        due = start + crowd.round_seconds * index / len(crowd.clients)
        with _connect(exporter) as connection:
            while due < start + seconds:
                pause(due - time.monotonic())
                replies += [_ask(connection, unit, at) for unit in crowd.clients[index] for at in VALUES]
                due += crowd.round_seconds * math.ceil((time.monotonic() - due) / crowd.round_seconds)
        pause(start + seconds - time.monotonic())
        return replies

    with ThreadPoolExecutor(len(crowd.clients)) as pool:
        return [reply for replies in pool.map(client, range(len(crowd.clients))) for reply in replies]


def _as_clients_see_it(replies: list[Reply]) -> Figure:
    served = [reply.seconds for reply in replies if reply.has_words]
    at_once = sum(seconds < AT_ONCE_SECONDS for seconds in served) / len(replies)
    value = (
        f"{len(served):,} of {len(replies):,} answered, {at_once:.1%} at once, "
        f"the slowest in {max(served, default=math.inf):.2f} s"
    )
    return Figure("... their requests", value, "99 % answered", len(served) >= 0.99 * len(replies))


def _busy(frames: list[Frame]) -> float:
    wire = sum(read_seconds(EM540, frame.read.words, BAUD) for frame in frames[:-1] if frame.read)
    return wire / (frames[-1].time - frames[0].time)


def cached_read() -> list[Figure]:
    with new_rig() as rig:
        line = rig.line(line_of(EM540), BAUD)
        with rig.exporter([line], {}, SERVER) as exporter:
            Sweeps(line.log, line.meters).await_one()
            one_client = Crowd("", [[1]], 0.1)
            serve(exporter, one_client, 5)
            times = [1000 * reply.seconds for reply in serve(exporter, one_client, 15) if reply.has_words]
    median, nearly_all = statistics.median(times), statistics.quantiles(times, n=100)[-1]
    value = f"{median:.2f} ms, and 99 % within {nearly_all:.2f} ms"
    return [Figure("A cached read from the Modbus server", value, "2 ms", nearly_all <= 2)]


def _watch(meters: Meters, crowd: Crowd, settle: float, seconds: float) -> tuple[list[Frame], list[Reply]]:
    with new_rig() as rig:
        line = rig.line(meters, BAUD)
        with rig.exporter([line], {}, SERVER) as exporter:
            Sweeps(line.log, meters).await_one()
            serve(exporter, crowd, settle)
            line.log.new()
            replies = serve(exporter, crowd, seconds)
            return line.log.new(), replies


def ten_clients() -> list[Figure]:
    meters, crowds = line_of(EM540), (TEN_CLIENTS, Crowd("", [[1]], 1))
    with ThreadPoolExecutor() as pool:
        (frames, replies), (with_one, _) = pool.map(lambda crowd: _watch(meters, crowd, 10, 120), crowds)
    periods = mean_periods(frames)
    stretch = max(periods.get((1, value), math.inf) / interval for value, interval in WATCHED.items())
    busy, busy_with_one = _busy(frames), _busy(with_one)
    return [
        Figure(
            f"One EM540, while {TEN_CLIENTS.title}",
            f"intervals at most {stretch:.2f} x as set",
            "1.05 x",
            stretch <= 1.05,
        ),
        _as_clients_see_it(replies),
        Figure(
            "... the line's load",
            f"{busy:.0%}, and {busy_with_one:.0%} with one client",
            "1.05 x one client's",
            busy <= 1.05 * busy_with_one,
        ),
    ]


def clients_of_a_site(crowd: Crowd) -> list[Figure]:
    """A second line, with a client that asks for nothing, runs beside it."""
    crowds = (crowd, Crowd("", [[]], 1))
    with ThreadPoolExecutor() as pool:
        (frames, replies), (alone, _) = pool.map(lambda each: _watch(SITE, each, 120, 480), crowds)
    (waits, _), (usual, _) = longest_waits(frames, SITE), longest_waits(alone, SITE)
    return [
        Figure(
            f"Longest waits, {len(SITE)} mixed meters, while {crowd.title}",
            f"{in_words(waits[:3])}; without clients {in_words(usual[:3])}",
            "alarms 1.05 x",
            waits[0] <= 1.05 * usual[0],
        ),
        _as_clients_see_it(replies),
    ]
