"""An exporter with a config of the test's own, on a simulated line whose values stand still."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomli_w

from harness import Exporter, Json, exporter, exporter_binary, running

BAUD = 115200


@contextmanager
def simulated_site(folder: Path, meters: list[tuple[str, Json]], **top_level: object) -> Iterator[Exporter]:
    """Each meter is a model as the simulator takes it, and its keys in the config."""
    models = [f"--meter={address}={model}" for address, (model, _) in enumerate(meters, 1)]
    tables = [{"address": address, **keys} for address, (_, keys) in enumerate(meters, 1)]
    with running(exporter_binary(), "simulate", "--still", f"--baud={BAUD}", *models) as line:
        assert line.stdout
        bus = {"name": "line", "device": line.stdout.readline().strip(), "baud": BAUD, "meter": tables}
        (folder / "config.toml").write_text(
            tomli_w.dumps({"control_socket": "off", "bus": [bus], **top_level})
        )
        with exporter("--config.file", folder / "config.toml") as daemon:
            yield daemon
