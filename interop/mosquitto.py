"""A real mosquitto with TLS and a password, and a subscriber to all that it carries."""

import getpass
import json
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from certificates import EC, certificate, signed_certificate
from harness import Json, free_address, run, running, wait_for

USERNAME, PASSWORD = "meters", "correct hörse"


class Subscriber:
    def __init__(self) -> None:
        self.newest: dict[str, str] = {}

    def wait_for_text(self, topic: str, text: str) -> None:
        wait_for(f"{text!r} on {topic}", lambda: self.newest.get(topic) == text)

    def state(self, topic: str) -> Json:
        return dict(json.loads(self.newest.get(topic, "{}")))

    def devices(self) -> dict[str, Json]:
        """Home Assistant's discovery messages, by topic."""
        messages = self.newest.copy().items()
        return {topic: json.loads(text) for topic, text in messages if text and topic.endswith("/config")}


class Mosquitto:
    """It keeps nothing on disk, so a restart loses every retained message."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.port = int(free_address().split(":")[1])
        certificate(folder, "ca", *EC)
        signed_certificate(folder, "broker", "ca")
        run("mosquitto_passwd", "-b", "-c", folder / "users", USERNAME, PASSWORD)
        (folder / "password").write_text(f"{PASSWORD}\n")
        settings = [
            f"user {getpass.getuser()}",
            f"password_file {folder}/users",
            f"listener {self.port} 127.0.0.1",
            f"certfile {folder}/broker.crt",
            f"keyfile {folder}/broker.key",
        ]
        (folder / "mosquitto.conf").write_text("\n".join([*settings, ""]))

    def table(self) -> Json:
        """The exporter's [mqtt], for a config in the same folder."""
        login = {"username": USERNAME, "password_file": "password"}
        return {"broker": f"mqtts://127.0.0.1:{self.port}", "ca_file": "ca.crt", **login}

    @contextmanager
    def running(self) -> Iterator["subprocess.Popen[str]"]:
        def is_listening() -> bool:
            with socket.create_connection(("127.0.0.1", self.port)):
                return True

        with running("mosquitto", "-c", self.folder / "mosquitto.conf") as process:
            wait_for("mosquitto", lambda: process.poll() is not None or is_listening())
            assert process.poll() is None, "mosquitto stopped"
            yield process

    @contextmanager
    def subscriber(self) -> Iterator[Subscriber]:
        subscriber, client = Subscriber(), Client(CallbackAPIVersion.VERSION2)
        client.tls_set(str(self.folder / "ca.crt"))
        client.username_pw_set(USERNAME, PASSWORD)
        client.on_message = lambda _, __, heard: subscriber.newest.update(
            {heard.topic: heard.payload.decode()}
        )
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.loop_start()
        try:
            yield subscriber
        finally:
            client.disconnect()
            client.loop_stop()
