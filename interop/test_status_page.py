"""The status page in Chromium."""

import re
import shutil
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

from harness import PATIENCE_SECONDS, Exporter, exporter, exporter_binary, running

MARKUP = "<img src=x onerror=alert(1)> & 'B'"

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A small phone. A script error, or anything that the page's security policy blocks, fails the test."""
    page = browser.new_page(viewport={"width": 360, "height": 640})
    errors: list[str] = []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda line: errors.append(line.text) if "Security Policy" in line.text else None)
    yield page
    page.close()
    assert not errors


@pytest.fixture
def demo() -> Iterator[Exporter]:
    with exporter("demo", "--commands", "-") as started:
        yield started


@contextmanager
def simulated(*meters: str) -> Iterator[str]:
    """The start of a config's bus, on a fast simulated line."""
    line = ["simulate", "--still", "--baud", "115200", *(f"--meter={meter}" for meter in meters)]
    with running(exporter_binary(), *line) as process:
        assert process.stdout
        yield f'device = "{process.stdout.readline().strip()}"\nbaud = 115200\n'


def write_config(folder: Path, buses: str) -> Path:
    (folder / "config.toml").write_text(f'control_socket = "off"\n{buses}')
    return folder / "config.toml"


def meter(page: Page, name: str) -> Locator:
    return page.locator(".meter").filter(has=page.get_by_text(name, exact=True))


def wait_for_refresh(page: Page) -> None:
    # The second request starts only when the first answer is on the page.
    for _ in range(2):
        page.wait_for_event("requestfinished", timeout=PATIENCE_SECONDS * 1000)


def fits_the_screen(page: Page) -> bool:
    boxes = "[document.documentElement, ...document.querySelectorAll('.card')]"
    return bool(page.evaluate(f"{boxes}.every(box => box.scrollWidth <= box.clientWidth)"))


def test_faults_appear_and_go_while_the_viewer_keeps_their_place(page: Page, demo: Exporter) -> None:
    requests: list[str] = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"http://{demo.address}/")
    expect(page.locator("h1")).to_have_text("9 of 9 meters up")
    panel = meter(page, "panel-a")
    panel.locator("summary").click()
    channels = panel.locator(".more", has_text="Channels").first
    channels.locator("summary").click()
    row = channels.locator("tbody tr").first
    row.evaluate("row => row.scrollIntoView()")
    top = row.evaluate("row => row.getBoundingClientRect().top")
    assert page.evaluate("scrollY") > 0

    demo.fault("wrong-sequence@1")
    expect(meter(page, "incomer")).to_contain_text("Wrong phase sequence")
    expect(page.locator(".verdict")).to_contain_text("attention")
    expect(channels.locator("summary")).to_be_focused()
    expect(row).to_be_in_viewport()
    assert row.evaluate("row => row.getBoundingClientRect().top") == pytest.approx(top, abs=2)

    demo.fault("alarm@3")
    expect(channels.locator("tr.bad").first).to_contain_text("Alarm")
    demo.fault("dead@1")
    expect(meter(page, "incomer").locator("summary").first).to_contain_text("No answer")
    expect(page).to_have_title(re.compile("^8 of 9 meters up"))
    demo.fault("clear")
    expect(meter(page, "incomer")).to_have_class("meter good")

    for width in [320, 360, 768, 1280]:
        page.set_viewport_size({"width": width, "height": 640})
        assert fits_the_screen(page), width
    page.reload()
    expect(panel.locator(".phases")).to_be_visible()
    assert all(url.startswith(f"http://{demo.address}/") for url in requests)


def test_says_when_the_daemon_stops_answering(page: Page, demo: Exporter) -> None:
    page.goto(f"http://{demo.address}/")
    banner = page.get_by_role("alert")
    demo.process.send_signal(signal.SIGSTOP)
    try:
        expect(banner).to_contain_text("not answering")
    finally:
        demo.process.send_signal(signal.SIGCONT)
    expect(banner).to_be_hidden()
    demo.process.terminate()
    expect(banner).to_be_in_viewport()


def test_first_steps_give_way_to_meters_whose_names_stay_text(page: Page, tmp_path: Path) -> None:
    with exporter("--config.file", write_config(tmp_path, "")) as daemon, simulated("1=em540") as line:
        page.goto(f"http://{daemon.address}/")
        expect(page.locator("#first-steps")).to_contain_text("sudo gavazzi-exporter scan")
        assert fits_the_screen(page)

        name = f'name = "{MARKUP}"\n'
        write_config(tmp_path, f"[[bus]]\n{name}{line}[[bus.meter]]\n{name}address = 1\n")
        daemon.process.send_signal(signal.SIGHUP)
        expect(page.locator("h2")).to_have_text([MARKUP])
        meter(page, MARKUP).locator("summary").click()
        voltages = page.locator(".phases tbody tr").first.locator("td")
        expect(voltages).to_have_count(4)
        wait_for_refresh(page)
        readings = daemon.readings(MARKUP)
        exported = [readings[f'meter_phase_voltage_volts{{phase="L{phase}"}}'] for phase in (1, 2, 3)]
        expect(voltages).to_have_text([*(f"{volts:.1f}" for volts in exported), ""])
        expect(page.locator("img")).to_have_count(0)


def test_one_meter_of_160_is_easy_to_find(page: Page, tmp_path: Path) -> None:
    meters = "".join(f'[[bus.meter]]\nname = "flat-{n:03}"\naddress = {n}\n' for n in range(1, 160))
    annex = f'[[bus]]\nname = "annex"\ndevice = "{tmp_path}/unplugged"\n'
    annex += '[[bus.meter]]\nname = "pump"\naddress = 1\n'
    with simulated("1-159=wm15") as line:
        config = write_config(tmp_path, f'[[bus]]\nname = "riser"\n{line}{meters}{annex}')
        with exporter("--config.file", config) as daemon:
            page.goto(f"http://{daemon.address}/")
            shown = page.locator(".meter:visible .identity b")
            expect(shown).to_have_count(160)
            page.get_by_role("searchbox").fill("FLAT-042")
            wait_for_refresh(page)
            expect(shown).to_have_text(["flat-042"])
            expect(page.get_by_role("searchbox")).to_be_focused()

            page.get_by_label("Only problems").check()
            expect(page.get_by_text("No meter matches")).to_be_visible()
            page.get_by_role("searchbox").clear()
            expect(shown).to_have_text(["pump"])


def test_energy_has_bars_and_a_month_to_download(page: Page, demo: Exporter) -> None:
    page.goto(f"http://{demo.address}/")
    landlord = page.locator(".account", has_text="landlord").first
    expect(landlord.locator("summary")).to_contain_text(re.compile(r"Today\s+\d.*\s+This month\s+\d"))
    landlord.locator("summary").click()
    expect(landlord.locator("figure rect")).to_have_count(31 + 12)
    for width in [320, 360, 768, 1280]:
        page.set_viewport_size({"width": width, "height": 640})
        assert fits_the_screen(page), width

    (month,) = page.get_by_label("Month", exact=True).select_option(index=12)
    page.get_by_label("Meter or sum").select_option("offices")
    wait_for_refresh(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    heading, row, *_ = download.value.path().read_text("utf-8-sig").splitlines()
    assert download.value.suggested_filename.startswith(f"energy-{month}-01-to-")
    assert heading.startswith("meter,counter,") and row.startswith('"offices","active_energy_imported"')
    assert f",{month}-01T00:00:00" in row and row.endswith(",")
