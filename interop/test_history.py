"""Reports against Python's own sqlite3 and zoneinfo, and the daemon on a clock that we set."""

import csv
import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pytest

from harness import Exporter, Json, exporter, exporter_binary, fetch, run, running, wait_for

MAIN = "active_energy_imported"
QUARTER = 900


def query(file: Path, text: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True, timeout=20)) as history:
        return history.execute(text, values).fetchall()


def report(file: Path, zone: str, *arguments: str) -> list[Json]:
    command = [exporter_binary(), "--config.file", str(file.with_name("config.toml")), "report", *arguments]
    text = run(*command, "--file", file, "--format", "json", env={"TZ": zone})
    return [row for row in json.loads(text, parse_float=Decimal)["rows"] if row["counter"] == MAIN]


@pytest.fixture(scope="module")
def demo() -> Iterator[Exporter]:
    with exporter("demo") as started:
        yield started


@pytest.fixture(scope="module")
def year(demo: Exporter, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The demo's history, backed up as the guide says while the daemon runs."""
    (file,) = re.findall(r"/[^\s<>]+/history\.sqlite", fetch(f"http://{demo.address}/"))
    copy = tmp_path_factory.mktemp("year") / "history.sqlite"
    query(Path(file), "VACUUM INTO ?", str(copy))
    return copy


def readings(file: Path, meter: str, counter: str = MAIN, item: str = "") -> dict[int, Decimal]:
    text = "SELECT quarter, value FROM readings WHERE meter = ? AND counter = ? AND item = ?"
    return {quarter: Decimal(value) / 1000 for quarter, value in query(file, text, meter, counter, item)}


def bounds(first: date, last: date, zone: ZoneInfo, by: str) -> list[datetime]:
    days = [first + timedelta(number) for number in range((last - first).days + 2)]
    midnights = [datetime.combine(day, time(), zone) for day in days]
    if by == "hour":
        start, end = (int(each.timestamp()) for each in (midnights[0], midnights[-1]))
        return [datetime.fromtimestamp(second, zone) for second in range(start, end + 1, 3600)]
    return [each for each in midnights if by == "day" or each.day == 1]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Kathmandu", "Pacific/Chatham"])
def test_a_year_agrees_with_sqlite3_and_zoneinfo(year: Path, zone: str) -> None:
    last = (datetime.now(UTC) - timedelta(2)).date().replace(day=1) - timedelta(1)
    first = (last + timedelta(1)).replace(year=(last + timedelta(1)).year - 1)
    stored = readings(year, "incomer")
    for by in ("month", "day", "hour"):
        rows = report(year, zone, "incomer", "--from", str(first), "--to", str(last), "--by", by)
        periods = list(pairwise(bounds(first, last, ZoneInfo(zone), by)))
        for row, (start, end) in zip(rows, periods, strict=True):
            values = [stored[at] for at in range(int(start.timestamp()), int(end.timestamp()) + 1, QUARTER)]
            assert (row["start"], row["end"], row["notes"]) == (start.isoformat(), end.isoformat(), [])
            assert (row["opening"], row["closing"]) == (values[0], values[-1])
            assert row["used"] == values[-1] - values[0]
            assert row["peak"] == 4 * max(after - before for before, after in pairwise(values))


def test_the_csv_of_a_remainder_agrees_with_its_members(demo: Exporter, year: Path) -> None:
    text = fetch(f"http://{demo.address}/api/v1/report?name=landlord&by=day&format=csv")
    rows = [row for row in csv.DictReader(text.splitlines()) if row["counter"] == MAIN]
    incomer, offices = readings(year, "incomer"), readings(year, "offices")
    channels = [readings(year, "panel-a", f"channel_{MAIN}", f"channel={number}") for number in (2, 4)]
    assert len(rows) >= 28
    for row in rows:
        start, end = (int(datetime.fromisoformat(row[key]).timestamp()) for key in ("start", "end"))
        whole, *tenants = (member[end] - member[start] for member in (incomer, offices, *channels))
        assert Decimal(row["used"]) == whole - sum(tenants)


class Host:
    """A daemon whose wall clock we set, with one meter."""

    def __init__(self, folder: Path, device: str) -> None:
        self.folder, self.file = folder, folder / "history.sqlite"
        config = (
            f'history = "history.sqlite"\ncontrol_socket = "off"\n[[bus]]\nname = "b"\ndevice = "{device}"\n'
        )
        (folder / "config.toml").write_text(f'{config}[[bus.meter]]\nname = "m"\naddress = 1\n')

    def set_clock(self, to: str) -> None:
        offset = datetime.fromisoformat(to).timestamp() - datetime.now(UTC).timestamp()
        (self.folder / "new").write_text(f"{offset:+.3f}")
        (self.folder / "new").replace(self.folder / "clock")

    @contextmanager
    def daemon(self) -> Iterator[Exporter]:
        library = run("faketime", "now", "printenv", "LD_PRELOAD").strip()
        faked = {"LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": str(self.folder / "clock")}
        faked |= {"FAKETIME_NO_CACHE": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
        with exporter("--config.file", self.folder / "config.toml", env=faked) as started:
            yield started

    def stored(self) -> list[Any]:
        return query(self.file, "SELECT time, quarter, value FROM readings WHERE counter = ?", MAIN)

    def wait_for_quarter(self, quarter: str) -> tuple[int, int]:
        """How many seconds early it was read, and its value."""
        end = datetime.fromisoformat(quarter).timestamp()
        return wait_for(quarter, lambda: [(at - t, wh) for t, at, wh in self.stored() if at == end])[0]


@pytest.fixture
def host(tmp_path: Path) -> Iterator[Host]:
    with running(exporter_binary(), "simulate", "--meter=1=em540") as line:
        assert line.stdout
        yield Host(tmp_path, line.stdout.readline().strip())


def test_a_quarter_hour_is_read_at_its_ends_and_outlives_a_kill(host: Host) -> None:
    ends = []
    for start, end in [
        ("2026-10-31T23:59:52Z", "2026-11-01T00:00Z"),
        ("2026-11-01T00:14:52Z", "2026-11-01T00:15Z"),
    ]:
        host.set_clock(start)
        with host.daemon() as daemon:
            early, value = host.wait_for_quarter(end)
            daemon.process.kill()
        assert 0 <= early <= 8
        ends.append(Decimal(value) / 1000)
    row = report(host.file, "UTC", "--from", "2026-11-01", "--to", "2026-11-01", "--by", "15min")[0]
    assert [row["opening"], row["closing"], row["notes"]] == [*ends, []]


def test_readings_move_when_a_stale_clock_is_set(host: Host) -> None:
    host.set_clock("2026-10-20T09:14:52Z")
    with host.daemon():
        host.wait_for_quarter("2026-10-20T09:15Z")
        before = host.stored()[0]
        host.set_clock("2026-11-01T12:05:00Z")
        first = wait_for("the move", lambda: [row for row in host.stored()[:1] if row != before])[0]
    assert first[2] == before[2]
    assert -60 < first[0] - datetime.fromisoformat("2026-11-01T12:05:00Z").timestamp() < 0
