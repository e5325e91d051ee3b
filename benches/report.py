"""Figures as Markdown, and their place in the manual."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs/performance.md"


@dataclass(frozen=True)
class Figure:
    measure: str
    value: str
    target: str
    met: bool


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *rows))


def figure_table(figures: Iterable[Figure]) -> str:
    rows = ((each.measure, each.value, each.target, "yes" if each.met else "**no**") for each in figures)
    return table(("Measure", "Figure", "Target", "Met"), rows)


def hardware() -> str:
    models = re.findall(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    cores = len(os.sched_getaffinity(0))
    return (
        f"Measured on {cores} cores of {(models or ['an unknown CPU'])[-1]} ({platform.machine()}), {system}."
    )


def write_block(name: str, text: str) -> None:
    opening, closing = f"<!-- {name}: written by benches/run --write -->", f"<!-- end of {name} -->"
    before, rest = PAGE.read_text().split(opening)
    PAGE.write_text(f"{before}{opening}\n\n{text}\n\n{closing}{rest.split(closing)[1]}")
