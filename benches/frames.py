"""Judges any master by the simulator's log of what it sent."""

import json
import struct
from dataclasses import dataclass
from pathlib import Path

from limit import gap_seconds
from registers import Family, Meters, Span
from waiting import BenchmarkError, wait_for


@dataclass(frozen=True)
class Frame:
    time: float
    silence: float
    address: int
    # None unless the request was a read and the reply holds its words.
    read: Span | None


class FrameLog:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._position = 0

    def new(self) -> list[Frame]:
        """The frames since the last call."""
        with self._path.open("rb") as file:
            file.seek(self._position)
            lines = [line for line in file if line.endswith(b"\n")]
        self._position += sum(map(len, lines))
        return [_parse(line) for line in lines]


def _parse(line: bytes) -> Frame:
    fields = json.loads(line)
    request, reply = bytes.fromhex(fields["request"]), bytes.fromhex(fields["reply"] or "")
    answered = request[0] in (3, 4) and reply[:1] == request[:1]
    read = Span(*struct.unpack(">HH", request[1:])) if answered else None
    return Frame(fields["time"], fields["silence"], fields["address"], read)


def values_in(family: Family, read: Span) -> list[Span]:
    end = family.addresses(read).stop
    return [value for value in family.values if value.at >= read.at and family.addresses(value).stop <= end]


class Sweeps:
    """A sweep ends only when every value of every meter has been read whole."""

    def __init__(self, log: FrameLog, meters: Meters) -> None:
        self.frames: list[Frame] = []
        self._log = log
        self._meters = meters
        self._ends: list[float] = []
        self._all = {(address, value) for address, family in meters.items() for value in family.values}
        self._missing = set(self._all)

    def _count(self) -> int:
        for frame in self._log.new():
            self.frames.append(frame)
            if frame.read and frame.address in self._meters:
                values = values_in(self._meters[frame.address], frame.read)
                self._missing -= {(frame.address, value) for value in values}
            if not self._missing:
                self._ends.append(frame.time)
                self._missing = set(self._all)
        return len(self._ends)

    def await_one(self) -> None:
        before = len(self._ends)
        try:
            wait_for("a whole sweep", lambda: self._count() > before, every=0.5)
        except BenchmarkError as error:
            unread = [f"{value.at:04X}h of meter {address}" for address, value in sorted(self._missing)]
            raise BenchmarkError(f"{error}; {len(unread)} values unread: {', '.join(unread[:5])}") from None

    def mean_seconds(self, count: int) -> float:
        """The mean of `count` sweeps. It leaves out the first, which takes in the master's start."""
        while len(self._ends) <= count:
            self.await_one()
        return (self._ends[count] - self._ends[0]) / count


def short_gaps(frames: list[Frame], meters: Meters, baud: int) -> list[Frame]:
    return [frame for frame in frames if frame.silence < gap_seconds(meters[frame.address], baud)]
