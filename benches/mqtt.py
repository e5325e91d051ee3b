"""MQTT: how soon an alarm is on the broker, and what a whole site and a hung broker cost."""

import json
import math
import signal
import time

from broker import Broker, mosquitto
from frames import Frame, values_in
from full_lines import DEFAULT_WM50
from limit import gap_seconds, read_seconds
from registers import EM24, EM112, EM340, EM540, WM14_ADVANCED, WM14_BASIC, WM15, Meters, Span, line_of
from report import Figure
from rig import Line, new_rig
from waiting import BenchmarkError, pause, wait_for

SITE = line_of(
    *[DEFAULT_WM50] * 2,
    *[EM540] * 12,
    *[WM15] * 6,
    *[WM14_ADVANCED, WM14_BASIC, EM340, EM24] * 2,
    *[EM112] * 4,
)
ALARM_AT = {EM540: Span(0x0306, 1), WM15: Span(0x0306, 1), DEFAULT_WM50: Span(0x4000, 1)}
# Time for the simulator to take up a fault.
FAULT_SECONDS = 0.1
WATCHED_SECONDS = 120


class AlarmWatch:
    """Pairs each change of an alarm on the broker with the read that found it."""

    def __init__(self, line: Line, broker: Broker) -> None:
        self._line = line
        self._broker = broker
        self._addresses = [address for address, family in line.meters.items() if family in ALARM_AT]
        self._frames: list[Frame] = []
        self._arrivals: dict[int, float] = {}
        self._messages_seen = 0
        # The log counts from the simulator's start. The frame that is seen soonest tells when that was.
        self._start = math.inf

    def _has_heard_all(self, level: int) -> bool:
        frames = self._line.log.new()
        self._start = min([self._start, *(time.monotonic() - frame.time for frame in frames)])
        self._frames += frames
        messages = self._broker.heard[self._messages_seen :]
        self._messages_seen += len(messages)
        for message in messages:
            if (
                message.topic.endswith("/state")
                and json.loads(message.payload).get("alarm_active_1") == level
            ):
                address = int(message.topic.removesuffix("/state").rpartition("-")[2])
                self._arrivals.setdefault(address, message.arrival)
        return self._arrivals.keys() >= set(self._addresses)

    def _first_read(self, address: int, since: float) -> float:
        """When the reply had arrived that was the first to hold the alarm."""
        family, baud = self._line.meters[address], self._line.baud
        for frame in self._frames:
            asked = self._start + frame.time
            if frame.address != address or asked < since or not frame.read:
                continue
            if ALARM_AT[family] in values_in(family, frame.read):
                return asked + read_seconds(family, frame.read.words, baud) - gap_seconds(family, baud)
        return math.inf

    def delays(self, level: int) -> list[float]:
        """Switches every alarm. A meter that is read just as the fault sets in gives no figure."""
        self._frames, self._arrivals = [], {}
        self._line.fault("alarm" if level else "alarm=off")
        since = time.monotonic() + FAULT_SECONDS
        wait_for("the alarms to change", lambda: self._has_heard_all(level), every=0.003)
        delays = (self._arrivals[address] - self._first_read(address, since) for address in self._addresses)
        return [delay for delay in delays if delay > 0]


def alarm_to_broker(what: str, meters: Meters, changes: int) -> list[Figure]:
    with new_rig() as rig, mosquitto(rig) as broker:
        line = rig.line(meters, 9600)
        with rig.exporter([line], {}, broker.table):
            watch = AlarmWatch(line, broker)
            watch.delays(0)
            delays = [delay for change in range(1, changes + 1) for delay in watch.delays(change % 2)]
    if len(delays) < changes // 2:
        raise BenchmarkError("too few alarms could be timed")
    name = f"From the read of an alarm to an MQTT subscriber, {what}, worst of {len(delays)}"
    return [Figure(name, f"{max(delays):.3f} s", "0.2 s", max(delays) <= 0.2)]


def site_with_a_hung_broker() -> list[Figure]:
    with new_rig() as rig, mosquitto(rig) as broker:
        line = rig.line(SITE, 9600)
        with rig.exporter([line], {}, broker.table) as exporter:

            def busy_share() -> float:
                """Of the time, the share in which the line was not silent."""
                line.log.new()
                pause(WATCHED_SECONDS)
                return 1 - sum(frame.silence for frame in line.log.new()) / WATCHED_SECONDS

            wait_for("every meter's announcement", lambda: broker.announced() == len(SITE))
            pause(10)
            largest = max(len(message.payload) for message in broker.heard)
            broker.heard.clear()
            used = exporter.cpu_seconds()
            busy_before = busy_share()
            percent = 100 * (exporter.cpu_seconds() - used) / WATCHED_SECONDS
            rate = sum(len(message.payload) for message in broker.heard) / WATCHED_SECONDS
            peak_before = exporter.megabytes()

            broker.process.send_signal(signal.SIGSTOP)
            try:
                busy_after, peak_after = busy_share(), exporter.megabytes()
            finally:
                broker.process.send_signal(signal.SIGCONT)
            broker.heard.clear()
            wait_for("the exporter to come back", lambda: broker.announced() == len(SITE))
    traffic = f"{rate / 1000:.0f} kB/s, {percent:.1f} % of one core, messages up to {largest / 1000:.0f} kB"
    return [
        Figure("MQTT for 32 mixed meters with two full WM50s", traffic, "2,000 kB", largest <= 2e6),
        Figure(
            f"... peak memory, and after the broker has hung for {WATCHED_SECONDS} s",
            f"{peak_before:.1f} MB, then {peak_after:.1f} MB",
            "2 % more",
            peak_after <= 1.02 * peak_before,
        ),
        Figure(
            "... how busy the line is, and meanwhile",
            f"{busy_before:.1%}, then {busy_after:.1%}".replace("%", " %"),
            "2 % less",
            busy_after >= 0.98 * busy_before,
        ),
    ]
