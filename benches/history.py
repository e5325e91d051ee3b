"""The size of a year's history, and the time and memory of its reports."""

import os
import statistics
import subprocess
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from past import Past, daemon_with, make_past
from report import Figure
from rig import binary
from waiting import BenchmarkError

YEAR = datetime.now(UTC).year - 1
START, END = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (YEAR, YEAR + 1))
TWELVE_MONTHS = ("--from", f"{YEAR}-01-01", "--to", f"{YEAR}-12-31")
ONE_MONTH = ("--month", f"{YEAR}-07")
RUNS = 5


def _report(year: Past, *period: str) -> tuple[float, float]:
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
        small, large = (make_past(meters, START, END, Path(folder) / str(meters)) for meters in (16, 160))
        (few, few_megabytes), (many, megabytes) = (_report(year, *TWELVE_MONTHS) for year in (small, large))
        month, month_megabytes = _report(large, *ONE_MONTH)
        bytes_on_disk = large.file.stat().st_size
        with daemon_with(large) as exporter:
            daemon = exporter.megabytes()
    each = bytes_on_disk / large.readings
    size = f"{each:.1f} bytes; {large.readings / 1e6:.0f} million in {bytes_on_disk / 1e6:.0f} MB"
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
