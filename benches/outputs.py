"""Memory with the history, MQTT and the Modbus server all on, and all in use."""

from broker import mosquitto
from modbus_server import SERVER, TEN_CLIENTS, serve
from registers import Meters
from report import Figure
from rig import new_rig
from waiting import BenchmarkError, wait_for

SCRAPES, SCRAPE_INTERVAL = 4, 15


def memory_with_all_outputs(what: str, meters: Meters, allowed: float) -> list[Figure]:
    with new_rig() as rig, mosquitto(rig) as broker:
        line, file = rig.line(meters, 9600), rig.folder / "history.sqlite"
        history = f'history = "{file}"\n'
        with rig.exporter([line], {}, broker.table + SERVER, keys=history) as exporter:

            def outputs_up() -> float:
                return sum(exporter.samples("gavazzi_exporter_output_up").values())

            wait_for("every meter's announcement", lambda: broker.announced() == len(meters))
            for _ in range(SCRAPES):
                replies = serve(exporter, TEN_CLIENTS, SCRAPE_INTERVAL)
                exporter.scrape(gzip=True)
            if outputs_up() != 3 or not any(reply.has_words for reply in replies):
                raise BenchmarkError("an output does not work")
            # Turning the history off makes it write, as each quarter hour does.
            exporter.reload(exporter.config.read_text().removeprefix(history))
            wait_for("the history's write", lambda: outputs_up() == 2)
            peak = exporter.megabytes()
    name = f"Peak memory, {what} with history, MQTT over TLS and ten Modbus clients"
    return [Figure(name, f"{peak:.1f} MB", f"{allowed} MB", peak <= allowed)]
