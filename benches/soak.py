"""A million exchanges with faults and reloads, on many fast lines at once."""

import random
import statistics
import time
from dataclasses import replace
from typing import NamedTuple

from registers import EM540, WM14_ADVANCED, WM14_BASIC, WM15, WM50, line_of
from report import Figure
from rig import FASTEST_BAUD, FLAT_OUT, Exporter, Line, Rig, new_rig, samples
from waiting import BenchmarkError, pause, wait_for

EXCHANGES = 1_000_000
LONGEST_SECONDS = 3600
LINES = 96
TRANSPORTS = ((), ("--listen", "tcp://127.0.0.1:0"), ("--listen", "rtu-over-tcp://127.0.0.1:0"))
# Faults that cost a timeout are rare, or the lines would mostly wait.
STEADY_FAULTS = (
    *("stray=0.01", "noise=0.002", "crc=0.001", "pieces=0.001", "bytewise=0.001", "zero=0.001"),
    *(
        "busy=0.0002",
        "cut=0.0002",
        "drop=0.0002",
        "late=0.0002",
        "wrong-address=0.0002",
        "wrong-length=0.0002",
    ),
)
OUTAGES = ("unplug", "hang", "babble", "dead@1", "behind=1", "reset", "alarm", "echo")
SMALL_WM50 = replace(WM50, simulated_as="wm50,channels=6,loads=2")
STEP_SECONDS = 2


class Sample(NamedTuple):
    megabytes: float
    descriptors: int


class Tally:
    """Sums a counter over meters that come and go. What a meter counted after its last scrape is lost."""

    def __init__(self, metric: str) -> None:
        self.total = 0
        self._metric = metric
        self._last: dict[str, float] = {}

    def update(self, body: bytes) -> None:
        now = samples(body, self._metric)
        for labels, value in now.items():
            last = self._last.get(labels, 0)
            self.total += int(value - last if value >= last else value)
        self._last = now


def _start_lines(rig: Rig) -> list[Line]:
    """Most lines hold a WM50 alone, because it answers four times as fast as the others."""
    lines = []
    for index in range(LINES):
        others = () if index % 4 else (EM540, WM15, WM14_ADVANCED, WM14_BASIC)
        options = (
            *TRANSPORTS[index % 3],
            f"--seed={index}",
            *(f"--fault={fault}" for fault in STEADY_FAULTS),
        )
        lines.append(rig.line(line_of(SMALL_WM50, *others), FASTEST_BAUD, *options, logged=False))
    return lines


def _round(rig: Rig, exporter: Exporter, lines: list[Line], chance: random.Random, number: int) -> bytes:
    """Outages, a changed config, a broken one, and the first again. Gives the scrape at its end."""

    def reload(config: str, accepted: bool) -> bytes:
        exporter.reload(config)
        pause(STEP_SECONDS)
        body = exporter.scrape()
        if samples(body, "gavazzi_exporter_config_last_reload_successful") != {"": accepted}:
            raise BenchmarkError(f"a reload was not {'accepted' if accepted else 'refused'} in time")
        return body

    outages = list(zip(chance.sample(lines, len(OUTAGES)), OUTAGES, strict=True))
    for line, outage in outages:
        line.fault(outage)
    # One bus goes, and another gets names that were never used before.
    gone, renamed = chance.sample(lines[1:], 2)
    changed = [
        replace(line, name=f"round{number}") if line is renamed else line
        for line in lines
        if line is not gone
    ]
    reload(rig.config(changed, FLAT_OUT), True)
    reload("broken = [", False)
    for line, outage in outages:
        name, at, address = outage.partition("@")
        line.fault(f"{name.partition('=')[0]}=off{at}{address}")
    return reload(rig.config(lines, FLAT_OUT), True)


def soak() -> list[Figure]:
    requests, errors = Tally("meter_requests_total"), Tally("meter_request_errors_total")
    seen: list[Sample] = []
    chance, start = random.Random(1), time.monotonic()
    with new_rig() as rig:
        lines = _start_lines(rig)
        with rig.exporter(lines, FLAT_OUT) as exporter:
            while requests.total < EXCHANGES:
                if time.monotonic() > start + LONGEST_SECONDS:
                    raise BenchmarkError(f"only {requests.total} exchanges in {LONGEST_SECONDS} s")
                body = _round(rig, exporter, lines, chance, len(seen))
                requests.update(body)
                errors.update(body)
                seen.append(Sample(exporter.megabytes("VmRSS"), exporter.descriptors()))
            wait_for("every meter to recover", lambda: all(exporter.samples("meter_up").values()))

    # The first quarter is the warm-up.
    quarter = len(seen) // 4
    early, late = seen[quarter : 2 * quarter], seen[-quarter:]
    memory = [statistics.median(sample.megabytes for sample in part) for part in (early, late)]
    descriptors = [max(sample.descriptors for sample in part) for part in (early, late)]
    name = (
        f"Soak of {requests.total:,} exchanges ({errors.total:,} failed) and {3 * len(seen)} reloads: memory"
    )
    return [
        Figure(name, "{:.1f} MB, then {:.1f} MB".format(*memory), "2 % more", memory[1] <= 1.02 * memory[0]),
        Figure(
            "... open descriptors",
            "{}, then {}".format(*descriptors),
            "no more",
            descriptors[1] <= descriptors[0],
        ),
    ]
