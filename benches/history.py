"""The size of a year's history, and the time and memory of its reports."""

import os
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from registers import EM540, line_of
from report import Figure
from rig import FASTEST_BAUD, binary, new_rig
from waiting import BenchmarkError, wait_for

YEAR = datetime.now(UTC).year - 1
START, END = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (YEAR, YEAR + 1))
TWELVE_MONTHS = ("--from", f"{YEAR}-01-01", "--to", f"{YEAR}-12-31")
ONE_MONTH = ("--month", f"{YEAR}-07")
RUNS = 5

# Each counter stands at 50 MWh and draws up to 40 kW, unevenly. It is read just before the quarter hour.
FILL = """
WITH quarter(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM quarter WHERE :start + 900 * n < :end)
INSERT INTO reading
SELECT :start + 900 * n - 10 + id * 10 / (:segments + 1), id,
    50000000 + (1 + id % 10) * (1000 * n + (n * 7919 + id) % 500), 1
FROM quarter CROSS JOIN segment
"""


@dataclass
class Year:
    config: Path
    readings: int
    bytes_on_disk: int
    daemon_megabytes: float


def _fill(file: Path) -> int:
    """Puts a year in the place of the few readings that the exporter has stored."""
    with closing(sqlite3.connect(file)) as history, history:
        history.execute("PRAGMA journal_mode = OFF")
        # The trigger would double the time, and all that it does is to mark the days.
        (trigger,) = history.execute("SELECT sql FROM sqlite_schema WHERE name = 'reading_added'").fetchone()
        history.executescript("DROP TRIGGER reading_added; DELETE FROM reading")
        (segments,) = history.execute("SELECT count(*) FROM segment").fetchone()
        history.execute(FILL, {"start": START, "end": END, "segments": segments})
        history.execute(trigger)
        days = range(START // 86400 - 1, END // 86400)
        history.executemany("INSERT OR IGNORE INTO unpacked_day VALUES (?)", [(day,) for day in days])
        history.execute(
            "UPDATE segment SET first_time = ?, last_time = ?, provisional_from = NULL", (START - 10, END)
        )
        return int(segments * ((END - START) // 900 + 1))


def _is_packed(file: Path) -> bool:
    try:
        with closing(sqlite3.connect(file, timeout=0)) as history:
            return not history.execute("SELECT * FROM unpacked_day WHERE day < ?", (END // 86400,)).fetchall()
    except sqlite3.OperationalError:
        return False


def _record_year(meters: int, folder: Path) -> Year:
    file, config = folder / f"{meters}.sqlite", folder / f"{meters}.toml"
    with new_rig() as rig:
        lines = [rig.line(line_of(*[EM540] * 16), FASTEST_BAUD, logged=False) for _ in range(meters // 16)]
        config.write_text(f'history = "{file}"\n{rig.config(lines, {})}')
        with rig.exporter(lines, {}) as exporter:
            # A reload that turns the history off writes it, as a stop does.
            exporter.reload(config.read_text())
            missing = "meter_values_missing"
            wait_for("all values", lambda: [*exporter.samples(missing).values()] == [0] * meters, every=2)
            exporter.reload(rig.config(lines, {}))
            wait_for("the write", lambda: not exporter.samples("gavazzi_exporter_output_up"))
        readings = _fill(file)
        with rig.exporter(lines, {}) as exporter:
            exporter.reload(config.read_text())
            wait_for("the days to be packed", lambda: _is_packed(file), every=2)
        with rig.exporter(lines, {}) as exporter:
            exporter.reload(config.read_text())
            wait_for("the page's bars", lambda: b"Download CSV" in exporter.get("/"), every=1)
            return Year(config, readings, file.stat().st_size, exporter.megabytes())


def _report(year: Year, *period: str) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    # Through `time`, since a child's own peak would start at this process's size.
    command = [
        "time",
        "-f",
        "%M",
        binary(),
        f"--config.file={year.config}",
        "report",
        "--format=csv",
        *period,
    ]
    seconds, megabytes = [], []
    for _ in range(RUNS):
        start = time.monotonic()
        done = subprocess.run(
            command, capture_output=True, text=True, check=True, env=os.environ | {"TZ": "UTC"}
        )
        seconds.append(time.monotonic() - start)
        megabytes.append(int(done.stderr) * 1024 / 1e6)
    rows = [row.split(",") for row in done.stdout.splitlines()[1:]]
    if not rows or not all(row[7] and row[9] and not row[11] for row in rows):
        raise BenchmarkError("the report lacks figures, or has notes")
    return statistics.median(seconds), max(megabytes)


def history() -> list[Figure]:
    # On disk: it takes a gigabyte.
    with tempfile.TemporaryDirectory(prefix="gavazzi-bench-", dir="/var/tmp") as folder:
        small, large = (_record_year(meters, Path(folder)) for meters in (16, 160))
        (few, few_megabytes), (many, megabytes) = (_report(year, *TWELVE_MONTHS) for year in (small, large))
        month, month_megabytes = _report(large, *ONE_MONTH)
    each = large.bytes_on_disk / large.readings
    size = f"{each:.1f} bytes; {large.readings / 1e6:.0f} million in {large.bytes_on_disk / 1e6:.0f} MB"
    daemon = large.daemon_megabytes
    growth = megabytes - min(few_megabytes, month_megabytes)
    memory = f"{megabytes:.1f} MB; {month_megabytes:.1f} for one month, {few_megabytes:.1f} for 16 meters"
    return [
        Figure("History, a year of 160 EM540s: on disk for each reading", size, "25 bytes", each <= 25),
        Figure("A report of its twelve months, with peaks", f"{many:.2f} s", "2 s", many <= 2),
        Figure("A report of one month", f"{month:.2f} s", "0.3 s", month <= 0.3),
        Figure("Its time against that of 16 meters", f"{many / few:.1f} times", "10 times", many <= 10 * few),
        Figure("Peak memory of a report", memory, "within 3 MB", growth <= 3),
        Figure("Peak memory of the daemon with that history", f"{daemon:.1f} MB", "32 MB", daemon <= 32),
    ]
