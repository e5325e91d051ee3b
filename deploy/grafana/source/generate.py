#!/usr/bin/env python3
"""Writes the dashboards' JSON into ../dashboards, or into the folder given."""

import json
import sys
from pathlib import Path

import energy
import health
import meter
from parts import Json


def render(dashboard: Json) -> str:
    """A line for each panel, so that a diff shows which panels changed."""
    settings = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in dashboard.items() if k != "panels"]
    panels = ",\n".join(json.dumps(panel) for panel in dashboard["panels"])
    return "{\n" + ",\n".join([*settings, f'"panels": [\n{panels}\n]']) + "\n}\n"


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "dashboards"
    for module in (energy, meter, health):
        (folder / f"{module.__name__}.json").write_text(render(module.build()))


if __name__ == "__main__":
    main()
