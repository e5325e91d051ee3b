"""Reads the shipped dashboards, and does with a panel what Grafana would."""

import json
import re
from typing import Any

from harness import ROOT, Json, run
from prometheus import Prometheus

FOLDER = ROOT / "deploy/grafana/dashboards"
NODE_TOOLS = ROOT / "interop/grafana"
DASHBOARDS: dict[str, Json] = {f.stem: json.loads(f.read_text()) for f in sorted(FOLDER.glob("*.json"))}


def panels(dashboard: str) -> dict[str, Json]:
    """By title, including those in folded rows."""
    outer = DASHBOARDS[dashboard]["panels"]
    return {panel["title"]: panel for each in outer for panel in each.get("panels", [each])}


def interpolate(dashboard: str, expr: str, **values: str) -> str:
    """Fills in the variables, from the dashboard's defaults where no value is given."""
    for variable in DASHBOARDS[dashboard]["templating"]["list"]:
        default = variable.get("allValue") or variable.get("current", {}).get("value", "")
        values.setdefault(variable["name"], default)
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], expr)


def run_target(
    server: Prometheus, dashboard: str, target: Json, start: float, end: float, **values: str
) -> list[Json]:
    step = 3600 if target.get("interval") == "1h" else 2
    timing = {"__range": f"{round(end - start)}s", "__interval": f"{step}s", "__rate_interval": "20s"}
    expr = interpolate(dashboard, target["expr"], **timing, **values)
    if target.get("instant"):
        return server.query(expr, time=end)
    return server.query(expr, start=start // step * step, end=end // step * step, step=step)


def ask_grafana(request: Json, zone: str = "UTC") -> Any:  # noqa: ANN401
    """The answer of grafana/library.ts, for a viewer in the given time zone."""
    output = run("node", NODE_TOOLS / "build/library.js", stdin=json.dumps(request), env={"TZ": zone})
    return json.loads(output.splitlines()[-1])  # The library prints notices before the answer.


def bars(panel: Json, result: list[Json], zone: str = "UTC") -> dict[str, dict[str, float | None]]:
    """Each series' bars by their x value, in order, after the panel's transformations."""
    rows = [(s["metric"], *point) for s in result for point in s.get("values") or [s["value"]]]
    labels = sorted({label for series in result for label in series["metric"]})
    fields = [
        {"name": "Time", "type": "time", "values": [at * 1000 for _, at, _ in rows]},
        *({"name": k, "type": "string", "values": [row[0].get(k, "") for row in rows]} for k in labels),
        {"name": "Value", "type": "number", "values": [float(value) for _, _, value in rows]},
    ]
    (_, xs), *columns = ask_grafana(
        {"ask": "transform", "fields": fields, "steps": panel["transformations"]}, zone
    )
    return {name.strip(): dict(zip(xs, values, strict=True)) for name, values in columns}
