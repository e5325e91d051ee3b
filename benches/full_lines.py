"""How long each kind of value waits on a full 9600 baud line, by default and under other masters."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache

from frames import Frame, short_gaps, values_in
from planning import FULL_WM50, foreseen_waits
from registers import EM540, WM14_ADVANCED, WM14_BASIC, WM15, WM50, Family, Meters, Span, line_of
from report import Figure
from rig import Exporter, new_rig, samples
from rivals import collectd, pymodbus_loop
from waiting import BenchmarkError, pause, wait_for

BAUD = 9600
FORECAST_ERROR = 0.15
# First and last addresses of: alarms and phase sequence; voltages, currents and powers; total energies.
Kinds = tuple[Sequence[tuple[int, int]], ...]
OTHER = 3
_EM_KINDS: Kinds = (
    ((0x0032, 0x0032), (0x0306, 0x0306)),
    ((0x0000, 0x002D), (0x0098, 0x0099)),
    ((0x0500, 0x0507), (0x051C, 0x051F), (0x0524, 0x0527)),
)
# Harmonics are off by default.
DEFAULT_WM50 = replace(WM50, values=tuple(value for value in WM50.values if not 0x0600 <= value.at < 0x0A00))
KINDS: dict[str, Kinds] = {
    EM540.simulated_as: _EM_KINDS,
    WM15.simulated_as: _EM_KINDS,
    WM50.simulated_as: (
        ((0x008E, 0x008F), (0x4000, 0x4000), (0xD540, 0xD548)),
        ((0x0050, 0x007F), (0x009A, 0x009B)),
        ((0x0500, 0x050F),),
    ),
    WM14_ADVANCED.simulated_as: (
        ((0x0026, 0x0027), (0x00F5, 0x00F5)),
        ((0x0000, 0x0025), (0x002E, 0x0037)),
        ((0x0056, 0x0059),),
    ),
    WM14_BASIC.simulated_as: (((0x027E, 0x027F),), ((0x0280, 0x0299), (0x029C, 0x02AF)), ((0x02C6, 0x02CD),)),
}
MIXED = line_of(DEFAULT_WM50, *[EM540] * 10, *[WM15] * 6, *[WM14_ADVANCED] * 4, *[WM14_BASIC] * 3)


@dataclass(frozen=True)
class FullLine:
    title: str
    meters: Meters
    # Long enough for two reads of every value, and for a round of `setup` where that is not stretched.
    seconds: float
    # For the four kinds, and then for the first power and energy of all.
    targets: tuple[float, ...] | None = None


FULL_LINES = (
    FullLine("16 EM540s", line_of(*[EM540] * 16), 720, (6, 12, 30, 60, 25)),
    FullLine("32 EM540s", line_of(*[EM540] * 32), 720, (10, 20, 60, 120, 45)),
    FullLine("160 EM540s", line_of(*[EM540] * 160), 1260, (50, 100, 300, 600, 225)),
    FullLine("24 mixed meters", MIXED, 720, (10, 20, 60, 120, 45)),
    FullLine("160 WM14 Basics", line_of(*[WM14_BASIC] * 160), 1260),
)


def _kind(family: Family, value: Span) -> int:
    kinds = KINDS[family.simulated_as]
    holding = (any(first <= value.at <= last for first, last in ranges) for ranges in kinds)
    return next((kind for kind, holds in enumerate(holding) if holds), OTHER)


def longest_waits(frames: list[Frame], meters: Meters) -> tuple[list[float], float]:
    """Also gives the time by which all had been read. Until then, only the first three kinds count."""

    @cache
    def values(address: int, read: Span) -> list[tuple[tuple[int, Span], int]]:
        return [
            ((address, value), _kind(meters[address], value)) for value in values_in(meters[address], read)
        ]

    everything = {(address, value) for address, family in meters.items() for value in family.values}
    last: dict[tuple[int, Span], float] = {}
    waits, all_read = [0.0] * 4, math.inf
    for frame in frames:
        for key, kind in values(frame.address, frame.read) if frame.read else ():
            if kind < OTHER or all_read < frame.time:
                waits[kind] = max(waits[kind], frame.time - last.get(key, frame.time))
            last[key] = frame.time
        if len(last) == len(everything):
            all_read = min(all_read, frame.time)
    # A value that was never read has waited for ever.
    for address, value in everything:
        kind = _kind(meters[address], value)
        waits[kind] = max(waits[kind], frames[-1].time - last.get((address, value), -math.inf))
    return waits, all_read - frames[0].time


def _await_power_and_energy(exporter: Exporter, meters: Meters, start: float) -> float:
    def all_have_both() -> bool:
        body = exporter.scrape()
        metrics = ("meter_active_power_watts", "meter_active_energy_imported_watthours_total")
        return all(len(samples(body, metric)) == len(meters) for metric in metrics)

    wait_for("every meter's power and energy", all_have_both, every=len(meters) / 100)
    return time.monotonic() - start


def _pinned(family: Family) -> str:
    """`check` asks no meter, so the config must say what each is."""
    return FULL_WM50 if family is DEFAULT_WM50 else f'model = "{family.simulated_as}"'


def in_words(waits: Sequence[float]) -> str:
    return ", ".join(f"{wait:.1f}" if wait < 20 else f"{wait:.0f}" for wait in waits) + " s"


def full_line(full: FullLine) -> list[Figure]:
    """Each master has a line of its own, and the three run side by side."""
    with new_rig() as rig, ExitStack() as masters:
        lines = [rig.line(full.meters, BAUD) for _ in range(3)]
        masters.enter_context(pymodbus_loop(rig, lines[1]))
        masters.enter_context(collectd(rig, lines[2]))
        start = time.monotonic()
        exporter = masters.enter_context(rig.exporter(lines[:1], {}))
        first = _await_power_and_energy(exporter, full.meters, start)
        pause(full.seconds - first)
        logs = [line.log.new() for line in lines]
    if short_gaps(logs[0], full.meters, BAUD):
        raise BenchmarkError("a gap was cut short")
    (ours, all_read), (script, _), (theirs, _) = (longest_waits(log, full.meters) for log in logs)
    said = foreseen_waits([_pinned(family) for family in full.meters.values()], BAUD)

    measured = f"{in_words(ours)}; first after {first:.0f} s, all after {all_read:.0f} s"
    if full.targets:
        target = f"{', '.join(map(str, full.targets[:4]))} s; {full.targets[4]} s"
        met = all(wait <= limit for wait, limit in zip((*ours, first), full.targets, strict=True))
    else:
        target, met = "every value is read", math.isfinite(max(ours))
    is_foreseen = all(abs(a / b - 1) <= FORECAST_ERROR for a, b in zip(said, ours, strict=True))
    return [
        Figure(f"Longest waits, {full.title}", measured, target, met),
        Figure("... as `check` foresees them", in_words(said), f"within {FORECAST_ERROR:.0%}", is_foreseen),
        Figure("... by the pymodbus script", in_words(script), "alarms no sooner", ours[0] <= script[0]),
        Figure("... by collectd", in_words(theirs), "alarms no sooner", ours[0] <= theirs[0]),
    ]
