"""A mosquitto with TLS, and a subscriber that notes when each message arrives."""

import getpass
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from rig import Rig
from waiting import wait_for


@dataclass(frozen=True)
class Message:
    arrival: float
    topic: str
    payload: bytes


@dataclass
class Broker:
    process: "subprocess.Popen[str]"
    # The exporter's [mqtt].
    table: str
    heard: list[Message] = field(default_factory=list)

    def hear(self, _client: Client, _userdata: object, message: MQTTMessage) -> None:
        self.heard.append(Message(time.monotonic(), message.topic, bytes(message.payload)))

    def announced(self) -> int:
        """How many meters Home Assistant has been told of."""
        return len({message.topic for message in self.heard if message.topic.endswith("/config")})


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _subscribe_to_all(client: Client, *_: object) -> None:
    client.subscribe("#")


@contextmanager
def mosquitto(rig: Rig) -> Iterator[Broker]:
    port, certificate, key = free_port(), rig.folder / "broker.crt", rig.folder / "broker.key"
    request = "openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    options = ["-addext", "basicConstraints=CA:FALSE", "-keyout", str(key), "-out", str(certificate)]
    subprocess.run([*request.split(), *options], check=True, capture_output=True)
    config = rig.folder / "mosquitto.conf"
    config.write_text(
        f"user {getpass.getuser()}\nallow_anonymous true\nset_tcp_nodelay true\n"
        f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
    )
    table = f'[mqtt]\nbroker = "mqtts://127.0.0.1:{port}"\nca_file = "{certificate}"\nhome_assistant = true\n'
    with rig.running("mosquitto", "mosquitto", "-c", config) as process:
        wait_for("mosquitto to listen", lambda: _is_listening(port), every=0.05)
        broker, client = Broker(process, table), Client(CallbackAPIVersion.VERSION2)
        client.on_message = broker.hear
        client.on_connect = _subscribe_to_all
        client.tls_set(str(certificate))
        client.connect("127.0.0.1", port)
        client.loop_start()
        try:
            yield broker
        finally:
            client.disconnect()
            client.loop_stop()
