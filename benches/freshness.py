"""How fresh the data is: sweeps against the wire's limit, dead meters, and alarms."""

import time
from dataclasses import replace

from frames import Sweeps, short_gaps
from limit import limit_seconds
from registers import EM540, WM50, Meters, line_of
from report import Figure
from rig import FLAT_OUT, Exporter, Line, new_rig, samples
from rivals import collectd_seconds, pymodbus_sweep
from waiting import BenchmarkError, wait_for

TIMED_SECONDS = 25
# The exporter reads a setup once more this long after a start, in case the meter was starting too.
START_UP_SECONDS = 30
STATUS_SECONDS = 5
ALARMS = 8


def _exporter_seconds(line: Line, living: Meters, count: int) -> float:
    sweeps = Sweeps(line.log, living)
    seconds = sweeps.mean_seconds(count)
    if short := short_gaps(sweeps.frames, line.meters, line.baud):
        raise BenchmarkError(f"{len(short)} gaps were cut short, the first before {short[0]}")
    return seconds


def _await_steady_polling(line: Line, sweep_seconds: float) -> None:
    sweeps, steady = Sweeps(line.log, line.meters), time.monotonic() + START_UP_SECONDS + sweep_seconds
    while time.monotonic() < steady:
        sweeps.await_one()


def _check_no_errors(exporter: Exporter) -> None:
    if errors := sum(exporter.samples("meter_request_errors_total").values()):
        raise BenchmarkError(f"{errors:.0f} requests failed on a sound line")


def sweep(what: str, meters: Meters, baud: int, allowed: float, *, collectd: bool = False) -> list[Figure]:
    limit, name = limit_seconds(meters, baud), f"Sweep of {what}, {baud} baud"
    count = max(2, round(TIMED_SECONDS / limit))
    with new_rig() as rig:
        line = rig.line(meters, baud)
        with rig.exporter([line], FLAT_OUT) as exporter:
            _await_steady_polling(line, limit)
            ours = _exporter_seconds(line, meters, count)
            _check_no_errors(exporter)
        ratio = ours / limit
        script, cut = pymodbus_sweep(rig, line, count)
        by_script = f"{script:.3f} s" + (f", with {cut:.0%} of its gaps too short" if cut >= 0.01 else "")
        figures = [
            Figure(
                name,
                f"{ours:.3f} s, {ratio:.3f} x the limit of {limit:.3f} s",
                f"{allowed} x",
                ratio <= allowed,
            ),
            Figure("... by the pymodbus script", by_script, "no faster than ours", ours <= script),
        ]
        if collectd:
            theirs = collectd_seconds(rig, line, 3)
            value = f"{theirs:.3f} s, {theirs / ours:.1f} x ours"
            figures.append(Figure("... by collectd", value, "5 x ours or more", theirs >= 5 * ours))
        return figures


def dead(*, from_the_start: bool) -> list[Figure]:
    """Sixteen EM540s lose four. A second line, with only the living, runs beside them."""
    meters = line_of(*[EM540] * 16)
    living = {address: family for address, family in meters.items() if address % 4}
    with new_rig() as rig:
        alone = rig.line(living, 9600)
        shared = replace(rig.line(living if from_the_start else meters, 9600), meters=meters)
        with rig.exporter([alone], FLAT_OUT), rig.exporter([shared], FLAT_OUT) as exporter:
            Sweeps(shared.log, living if from_the_start else meters).await_one()
            if not from_the_start:
                for address in meters.keys() - living.keys():
                    shared.fault(f"dead@{address}")
                wait_for(
                    "meters to be down", lambda: sum(exporter.samples("meter_up").values()) == len(living)
                )
            alone.log.new()
            shared.log.new()
            slowed, base = (_exporter_seconds(line, living, 5) for line in (shared, alone))
    name = f"Sweep of 12 EM540s beside 4 that {'never answered' if from_the_start else 'died'}"
    value = f"{slowed:.2f} s, {slowed / base:.3f} x their {base:.2f} s alone"
    return [Figure(name, value, "1.12 x", slowed <= 1.12 * base)]


def alarm() -> list[Figure]:
    """Raises the alarms just after they were read, which is the worst moment."""
    metrics = ("meter_alarm_active", "meter_channel_alarm_active", "meter_load_alarm_active")
    with new_rig() as rig:
        line = rig.line(line_of(WM50), 9600)
        with rig.exporter([line], FLAT_OUT | {"status": f"{STATUS_SECONDS}s"}) as exporter:

            def seconds_until_shown(fault: str, active: bool) -> float:
                def shown() -> bool:
                    body = exporter.scrape()
                    return all(any(samples(body, metric).values()) == active for metric in metrics)

                start = time.monotonic()
                line.fault(fault)
                wait_for("the alarms to change", shown, every=0.05)
                return time.monotonic() - start

            seconds_until_shown("alarm", True)
            delays = []
            for _ in range(ALARMS):
                seconds_until_shown("alarm=off", False)
                delays.append(seconds_until_shown("alarm", True))
            # The rest of the meter must not have been starved meanwhile.
            _exporter_seconds(line, line.meters, 2)
    name = f"From an alarm to `/metrics` during the sweep of a full WM50, worst of {ALARMS}"
    allowed = STATUS_SECONDS + 1
    return [Figure(name, f"{max(delays):.2f} s", f"{allowed} s", max(delays) <= allowed)]
