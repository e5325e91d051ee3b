"""Histories of many years, made up in the first format, which plain SQL can fill."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from registers import EM540, line_of
from rig import FASTEST_BAUD, Exporter, new_rig
from waiting import wait_for

SCHEMA = Path(__file__).parent.parent / "src/outputs/history/file/schema.sql"

# Each counter stands at 50 MWh and draws a mean of up to 40 kW. It is read just before the quarter hour.
# The load and the second are random, so that a backup cannot pack them better than a real site's.
FILL = """
WITH quarter(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM quarter WHERE :start + 900 * n < :end)
INSERT INTO reading
SELECT :start + 900 * n - 10 + id * 8 / (:segments + 1) + abs(random() % 3), id,
    50000000 + (1 + id % 10) * (1000 * n + abs(random() % 1000)), 1
FROM quarter CROSS JOIN segment
"""


@dataclass
class Past:
    config: Path
    file: Path
    readings: int


def _record_counters(meters: int, file: Path) -> str:
    """Has the exporter record the counters of simulated meters once, and gives its config."""
    with new_rig() as rig:
        lines = [rig.line(line_of(*[EM540] * 16), FASTEST_BAUD, logged=False) for _ in range(meters // 16)]
        with rig.exporter(lines, {}, keys=f'history = "{file}"\n') as exporter:
            missing = "meter_values_missing"
            wait_for("all values", lambda: [*exporter.samples(missing).values()] == [0] * meters, every=2)
            # A reload that turns the history off writes it, as a stop does.
            exporter.reload(rig.config(lines, {}))
            wait_for("the write", lambda: not exporter.samples("gavazzi_exporter_output_up"))
        return rig.config(lines, {})


def _fill(file: Path, counters: Path, start: int, end: int) -> int:
    with closing(sqlite3.connect(file)) as history, history:
        history.execute("PRAGMA journal_mode = OFF")
        history.executescript(SCHEMA.read_text())
        history.executescript("PRAGMA application_id = 0x47767A48; PRAGMA user_version = 1")
        # It would double the time, and only marks the days whose packed copy is out of date.
        history.execute("DROP TRIGGER reading_added")
        history.execute("ATTACH ? AS recorded", [str(counters)])
        for table in ("meter", "counter", "segment"):
            history.execute(f"INSERT INTO {table} SELECT * FROM recorded.{table}")
        history.execute("UPDATE segment SET provisional_from = NULL")
        history.execute("INSERT INTO clock VALUES (1, ?, '', 0, NULL, 0, 1, 0, 0)", [end])
        (segments,) = history.execute("SELECT count(*) FROM segment").fetchone()
        history.execute(FILL, {"start": start, "end": end, "segments": segments})
        return int(segments * ((end - start) // 900 + 1))


@contextmanager
def daemon_with(past: Past) -> Iterator[Exporter]:
    """It has the meters in its config, but reaches none, so the history stays as it is."""
    with new_rig() as rig, rig.exporter([rig.line(line_of(EM540), FASTEST_BAUD)], {}) as exporter:
        exporter.reload(past.config.read_text())
        wait_for("the page's bars", lambda: b"Download CSV" in exporter.get("/"))
        yield exporter


def make_past(meters: int, start: int, end: int, folder: Path) -> Past:
    """The exporter has upgraded it."""
    folder.mkdir()
    file, config, counters = folder / "history.sqlite", folder / "config.toml", folder / "counters.sqlite"
    config.write_text(f'history = "{file}"\n' + _record_counters(meters, counters))
    past = Past(config, file, _fill(file, counters, start, end))
    with daemon_with(past):
        return past
