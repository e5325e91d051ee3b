"""Runs the benchmarks and prints each figure with its target. Exits with 1 if one is missed."""

import argparse
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPException
from subprocess import CalledProcessError

from backup import backup
from footprint import cpu, memory_of_one, scale
from freshness import alarm, dead, sweep
from full_lines import FULL_LINES, full_line
from history import history
from modbus_server import CROWDS, cached_read, clients_of_a_site, ten_clients
from mqtt import SITE, alarm_to_broker, site_with_a_hung_broker
from outputs import memory_with_all_outputs
from planning import planned_line, planning_table, waits_table
from registers import EM24, EM112, EM340, EM540, WM14_ADVANCED, WM14_BASIC, WM15, WM50, line_of
from report import Figure, figure_table, hardware, write_block
from report_clients import report_clients
from soak import soak
from waiting import BenchmarkError, interrupted

Job = Callable[[], list[Figure]]

ALL_FAMILIES = line_of(EM540, WM15, WM50, WM14_ADVANCED, WM14_BASIC, EM340, EM24, EM112)

BENCHMARKS: dict[str, list[Job]] = {
    "sweep": [
        partial(sweep, "one EM540", line_of(EM540), 9600, 1.03, collectd=True),
        partial(sweep, "all eight families", ALL_FAMILIES, 9600, 1.03),
    ],
    "fast": [
        partial(sweep, "one EM540", line_of(EM540), 115200, 1.05),
        partial(sweep, "an EM540, a WM15 and a WM50", line_of(EM540, WM15, WM50), 115200, 1.05),
    ],
    "full": [partial(full_line, line) for line in FULL_LINES],
    "alarm": [alarm],
    "dead": [partial(dead, from_the_start=False), partial(dead, from_the_start=True)],
    "clients": [ten_clients, *(partial(clients_of_a_site, crowd) for crowd in CROWDS)],
    "cached": [cached_read],
    "planning": [planned_line],
    "cpu": [partial(cpu, 9600), partial(cpu, 115200)],
    "memory": [memory_of_one],
    "mqtt": [
        partial(alarm_to_broker, "one EM540", line_of(EM540), 12),
        partial(alarm_to_broker, "32 mixed meters", SITE, 8),
        site_with_a_hung_broker,
    ],
    "outputs": [
        partial(memory_with_all_outputs, "one EM540", line_of(EM540), 11),
        partial(memory_with_all_outputs, "32 mixed meters", SITE, 32),
    ],
    "scale": [scale],
    "history": [history],
    "backup": [backup],
    "reports": [report_clients],
    "soak": [soak],
}
# These measure the CPU or keep it busy, so each runs alone. The others mostly wait for the wire.
ALONE = ("cached", "cpu", "scale", "history", "backup", "reports", "soak")


def attempt(name: str, job: Job) -> list[Figure]:
    start = time.monotonic()
    try:
        figures = job()
    except (BenchmarkError, CalledProcessError, HTTPException, OSError) as error:
        figures = [Figure(name, f"failed: {' '.join(str(error).split())}", "", False)]
    values = " | ".join(figure.value for figure in figures)
    print(f"{name}, after {time.monotonic() - start:.0f} s: {values}", file=sys.stderr)
    return figures


def run_together(names: list[str]) -> list[tuple[str, Figure]]:
    jobs = [(name, job) for name in names for job in BENCHMARKS[name]]
    print(f"running {', '.join(names)}", file=sys.stderr)
    with ThreadPoolExecutor(len(jobs)) as pool:
        results = pool.map(lambda job: attempt(*job), jobs)
        return [
            (name, figure) for (name, _), figures in zip(jobs, results, strict=True) for figure in figures
        ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)}; by default all")
    parser.add_argument(
        "--write", action="store_true", help="run all, and rewrite docs/performance.md's tables"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"no benchmark is named {min(unknown)}: choose from {', '.join(BENCHMARKS)}")
    if arguments.write and arguments.names:
        parser.error("--write takes no names: the page holds the figures of one whole run")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.set())

    names = [name for name in BENCHMARKS if name in (arguments.names or BENCHMARKS)]
    batches = [*([name] for name in names if name in ALONE), [name for name in names if name not in ALONE]]
    named = []
    for batch in filter(None, batches):
        named += run_together(batch)
        if interrupted.is_set():
            return 130
    figures = [figure for wanted in names for name, figure in named if name == wanted]
    blocks = {"figures": f"{figure_table(figures)}\n\n{hardware()}"}
    if "planning" in names:
        blocks |= {"waits": waits_table(), "planning": planning_table()}
    print("\n\n".join(blocks.values()))
    if arguments.write:
        for name, text in blocks.items():
            write_block(name, text)
    return 0 if all(figure.met for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
