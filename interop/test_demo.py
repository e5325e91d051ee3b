"""The demo, scraped by a real Prometheus that runs the shipped site config and rules."""

import functools
import re
import time
from collections.abc import Iterator

import pytest

from dashboards import AT, DASHBOARDS, View, interpolate, panels, run_target, show
from harness import Exporter, Json, exporter, run, wait_for
from prometheus import Prometheus, prometheus, shipped_config

FAMILIES = {"em540", "wm15", "wm50", "wm14-advanced", "wm14-basic", "em340", "em24", "em112"}


@pytest.fixture(scope="module")
def demo() -> Iterator[Exporter]:
    # The alarms give the timeline's channel and load rows something to show.
    with exporter("demo", "--fault", "alarm@3") as running:
        wait_for("the harmonics", lambda: "harmonic_ratio{" in running.metrics())
        yield running


@pytest.fixture(scope="module")
def site(demo: Exporter, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Prometheus]:
    config = shipped_config("site.yml", tmp_path_factory.mktemp("site"), {"exporter:19602": demo.address})
    with prometheus(config) as server:
        yield server


def test_prometheus_has_every_family(site: Prometheus) -> None:
    def models() -> set[str]:
        found = site.query("meter_info and on (meter) meter_phase_voltage_volts > 200 < 260")
        return {series["metric"]["model"] for series in found}

    assert wait_for("every family's voltage", lambda: models() >= FAMILIES)


def last_minute(dashboard: str, panel: Json) -> View:
    """Energy goes in five-minute steps, and the monthly panels end at "now", so it is seen from later on."""
    ahead = 600 if "$longest_outage" in panel["targets"][0]["expr"] else 0
    meter = {"meter": "panel-a"} if dashboard == "meter" else {}
    return View(
        f"now-{ahead + 60}s", now=time.time() + ahead, variables=meter, step_seconds=2, rate_interval="20s"
    )


@pytest.mark.parametrize(("dashboard", "title"), [(d, title) for d in DASHBOARDS for title in panels(d)])
def test_every_query_of_the_panel_returns_data(site: Prometheus, dashboard: str, title: str) -> None:
    panel = panels(dashboard)[title]

    def labels(target: Json) -> set[str] | None:
        found = run_target(site, dashboard, panel, target, last_minute(dashboard, panel))
        found = [series for series in found if any(value != "NaN" for _, value in series["values"])]
        return {"site", "name", *(label for series in found for label in series["metric"])} if found else None

    for target in panel["targets"]:
        available = wait_for(target["expr"], functools.partial(labels, target))
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= available
    shown = show(site, dashboard, title, last_minute(dashboard, panel))
    assert shown.marks
    assert not {"", "Value", "Value (sum)"} & set(shown.texts()), "a value is not named"
    for mark in shown.marks:
        assert not re.search(r"NaN|No data|\$|undefined", mark.series + mark.text)


def test_the_spectrum_is_in_order(site: Prometheus) -> None:
    title = "Current harmonics" + AT

    def orders() -> dict[str, list[str]]:
        shown = show(site, "meter", title, last_minute("meter", panels("meter")[title]))
        return {phase: [order for order, _ in shown.bars(phase)] for phase in shown.texts()}

    wait_for("every phase's harmonics", lambda: list(orders()) == ["L1", "L2", "L3"])
    assert orders()["L1"] == [str(order) for order in range(2, 32)]


@pytest.mark.parametrize("dashboard", DASHBOARDS)
def test_the_meter_list_fills_without_a_site_label(site: Prometheus, dashboard: str) -> None:
    (variable,) = (v for v in DASHBOARDS[dashboard]["templating"]["list"] if v["name"] == "meter")
    selector = (
        interpolate(dashboard, variable["query"]).removeprefix("label_values(").removesuffix(", meter)")
    )
    assert "incomer" in {s["metric"]["meter"] for s in wait_for("meters", lambda: site.query(selector))}


def test_promtool_accepts_the_metrics(demo: Exporter) -> None:
    assert run("promtool", "check", "metrics", stdin=demo.metrics()) == ""


def test_the_rules_run_and_raise_nothing_critical_on_a_sound_line(site: Prometheus) -> None:
    wait_for("a supply voltage", lambda: site.query("meter:supply_voltage:volts"))
    rules = [rule for group in site.api("rules")["data"]["groups"] for rule in group["rules"]]
    assert not [rule for rule in rules if rule["health"] == "err"]
    assert not site.query('ALERTS{severity="critical",alertstate="firing"}')
