"""The size of a backup, the cost of a night's, and the time of a restore."""

import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from past import Past, make_past
from report import Figure
from rig import binary
from waiting import BenchmarkError

DAY = 86400
RUNS = 9


def _run(config: Path, *arguments: str | Path) -> tuple[float, str]:
    start = time.monotonic()
    command = [binary(), f"--config.file={config}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.monotonic() - start, done.stdout


def _night(past: Past) -> tuple[float, float]:
    """The seconds and the kilobytes of a backup that lacks only the last whole day."""
    folder = past.config.parent / "backup"
    _run(past.config, "backup", folder)
    seconds, kilobytes = [], []
    for _ in range(RUNS):
        sorted(folder.glob("days/*/*"))[-2].unlink()
        took, said = _run(past.config, "backup", folder)
        seconds.append(took)
        kilobytes.append(int(re.findall(r"(\d+) kB", said)[0]))
    return statistics.median(seconds), statistics.median(kilobytes)


def _restore(past: Past) -> float:
    """Onto a card that has nothing."""
    report = ("report", "--format=csv", "--by=day", "--from", time.strftime("%Y-01-01"))
    _, before = _run(past.config, *report)
    for file in past.file.parent.glob("history.sqlite*"):
        file.unlink()
    past.config.unlink()
    seconds, _ = _run(past.config, "restore", past.config.parent / "backup", "--yes")
    if _run(past.config, *report)[1] != before:
        raise BenchmarkError("the reports differ after the restore")
    return seconds


def backup() -> list[Figure]:
    end = int(time.time()) // 900 * 900
    # On disk: it takes a gigabyte.
    with tempfile.TemporaryDirectory(prefix="gavazzi-bench-", dir="/var/tmp") as folder:
        site, one, ten = (
            make_past(meters, end - years * 365 * DAY, end, Path(folder) / f"{meters}-{years}")
            for meters, years in ((32, 1), (16, 1), (16, 10))
        )
        _, (seconds, kilobytes), (later_seconds, later_kilobytes) = (_night(it) for it in (site, one, ten))
        files = [file for file in (site.config.parent / "backup").rglob("*") if file.is_file()]
        size = sum(file.stat().st_size for file in files)
        restore = _restore(site)
    each = size / site.readings
    night = (
        f"{later_seconds:.2f} s and {later_kilobytes:.0f} kB, against {seconds:.2f} s and {kilobytes:.0f} kB"
    )
    is_flat = later_seconds <= 1.2 * seconds and later_kilobytes <= 1.2 * kilobytes
    in_all = f"{each:.1f} bytes; {size / 1e6:.0f} MB in all"
    return [
        Figure("Backup of a year of 32 EM540s: for each reading", in_all, "4 bytes", each <= 4),
        Figure("... its restore", f"{restore:.1f} s", "60 s", restore <= 60),
        Figure("A night's backup of 16 EM540s, with ten years stored against one", night, "1.2 x", is_flat),
    ]
