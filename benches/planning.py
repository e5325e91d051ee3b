"""How many meters fit on a line by the exporter's own estimate, and whether a line bears that out."""

import re
import statistics
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from frames import Frame, Sweeps, values_in
from limit import read_seconds
from registers import EM540, Span, line_of
from report import Figure, table
from rig import binary, new_rig
from waiting import pause

BAUDS = (4800, 9600, 19200, 38400, 57600, 115200)
# `check` prints whole percents, so many meters give a finer figure for one.
ESTIMATED_METERS = 50
# An EM540's device state, voltage and energy, with the default intervals of their groups.
WATCHED = {Span(0x5012, 1): 5, Span(0x0000, 2): 10, Span(0x0500, 4): 15}
WATCHED_SECONDS = 60
FULL_WM50 = 'model = "wm50"\nchannels = "1-96"\nloads = "1-48"'


class Kind(NamedTuple):
    title: str
    config: str
    bauds: tuple[int, ...]


_WM50_BAUDS = (9600, 19200, 38400, 115200)
KINDS = (
    Kind("EM530, EM540", 'model = "em540"', BAUDS[1:]),
    Kind("EM340", 'model = "em340"', BAUDS[1:]),
    Kind("EM24", 'model = "em24"', BAUDS[:2]),
    Kind("EM111, EM112", 'model = "em112"', BAUDS[1:]),
    Kind("WM15", 'model = "wm15"', BAUDS[1:]),
    Kind(
        'WM50 with `channels = "off"` in its intervals',
        'model = "wm50"\nintervals.channels = "off"',
        _WM50_BAUDS,
    ),
    Kind("WM50 with 96 channels and 48 loads", FULL_WM50, _WM50_BAUDS),
    Kind("WM14 Advanced, CPT Advanced", 'model = "wm14-advanced"', BAUDS[:4]),
    Kind("WM14 Basic, CPT Basic", 'model = "wm14-basic"', (9600,)),
)


def _check(meters: Sequence[str], baud: int) -> str:
    """What `check` says of a line whose meters have these config keys."""
    text = f'[[bus]]\nname = "line"\ndevice = "/dev/ttyUSB0"\nbaud = {baud}\n'
    for address, keys in enumerate(meters, start=1):
        text += f'[[bus.meter]]\nname = "m{address}"\naddress = {address}\n{keys}\n'
    with new_rig() as rig:
        config = rig.folder / "config.toml"
        config.write_text(text)
        command = [binary(), "check", f"--config.file={config}"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _percent_for_one(kind: Kind, baud: int) -> float:
    said = _check([kind.config] * ESTIMATED_METERS, baud)
    return int(re.findall(r"load (\d+) %", said)[0]) / ESTIMATED_METERS


def foreseen_waits(meters: Sequence[str], baud: int) -> list[float]:
    """For alarms, power, total energy and the rest."""
    return [
        float(seconds) for seconds in re.findall(r" every ([\d.]+) s$", _check(meters, baud), re.MULTILINE)
    ]


def waits_table() -> str:
    def cell(kind: Kind, count: int, baud: int) -> str:
        if baud not in kind.bauds:
            return "-"
        waits = [f"{wait:.0f}" for wait in foreseen_waits([kind.config] * count, baud)]
        # A family without alarms has no first figure.
        return ", ".join(["-", *waits][-4:])

    lines = ((16, 9600), (32, 9600), (32, 38400))
    rows = ([kind.title, *(cell(kind, *line) for line in lines)] for kind in KINDS)
    return table(["Seconds between reads", *(f"{count} meters, {baud} baud" for count, baud in lines)], rows)


def planning_table() -> str:
    def cell(kind: Kind, baud: int) -> str:
        return str(int(100 / _percent_for_one(kind, baud))) if baud in kind.bauds else "-"

    rows = ([kind.title, *(cell(kind, baud) for baud in BAUDS)] for kind in KINDS)
    return table(["Meters on one line, by baud rate", *map(str, BAUDS)], rows)


def mean_periods(frames: list[Frame]) -> dict[tuple[int, Span], float]:
    """Of the watched values of each EM540, where they were read more than once."""
    times = defaultdict(list)
    for frame in frames:
        for value in WATCHED.keys() & (values_in(EM540, frame.read) if frame.read else []):
            times[frame.address, value].append(frame.time)
    return {key: (seen[-1] - seen[0]) / (len(seen) - 1) for key, seen in times.items() if len(seen) > 1}


def planned_line() -> list[Figure]:
    baud = 9600
    each = _percent_for_one(KINDS[0], baud)
    count = int(100 / each)
    with new_rig() as rig:
        line = rig.line(line_of(*[EM540] * count), baud)
        with rig.exporter([line], {}):
            Sweeps(line.log, line.meters).await_one()
            pause(20)
            line.log.new()
            pause(WATCHED_SECONDS)
            frames = line.log.new()
    periods = mean_periods(frames)
    stretch = max(
        statistics.mean(periods.get((address, value), WATCHED_SECONDS) for address in line.meters) / interval
        for value, interval in WATCHED.items()
    )
    reads = [frame.read for frame in frames if frame.read]
    busy = 100 * sum(read_seconds(EM540, read.words, baud) for read in reads) / WATCHED_SECONDS
    name = f"{count} EM540s at {baud} baud, as in the planning table"
    figure = f"{busy:.0f} % busy (estimated {count * each:.0f} %), intervals at most {stretch:.2f} x as set"
    return [Figure(name, figure, "1.05 x", stretch <= 1.05)]
