"""Finds the fenced examples in the manual, and has the program that would read each one check it.

An example may be a part of a file. It is then set into the smallest whole file of its kind.
"""

import json
import re
import shutil
import sqlite3
import subprocess
import textwrap
import tomllib
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from alertmanager import CONFIG as ALERTMANAGER_CONFIG
from harness import ROOT, Json, exporter_binary, run

FENCE = re.compile(r"(<!-- not checked: .+? -->\s*)?^( *)```(\w*)\n(.*?)^\2```", re.M | re.S)
PROFILE_KEYS = {"format", "family", "protocol", "identify", "repeat", "table"}
METER = {"name": "example", "address": 1}
BUS = {"name": "example", "device": "/dev/ttyUSB0", "meter": [METER]}


@dataclass(frozen=True)
class Example:
    place: str
    language: str
    text: str


def find_examples(page: Path) -> Iterator[Example]:
    """All but those that follow a comment such as <!-- not checked: it shows a mistake -->."""
    text = page.read_text()
    for match in FENCE.finditer(text):
        if not match[1]:
            line = text.count("\n", 0, match.start()) + 1
            yield Example(f"{page.name}:{line}", match[3], textwrap.dedent(match[4]))


def entries(tree: object) -> Iterator[tuple[str, Any]]:
    """Every key with its value, at any depth."""
    if isinstance(tree, dict):
        yield from tree.items()
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from entries(branch)


def with_files(tree: Any, folder: Path) -> Any:  # noqa: ANN401
    """A copy in which each key that names a file or folder names one that exists."""
    if isinstance(tree, list):
        return [with_files(branch, folder) for branch in tree]
    if not isinstance(tree, dict):
        return tree
    return {key: stand_in(str(key), folder) or with_files(value, folder) for key, value in tree.items()}


def stand_in(key: str, folder: Path) -> str | None:
    if key == "profiles_dir":
        return str(shutil.copytree(ROOT / "config/examples", folder / "profiles", dirs_exist_ok=True))
    if not key.endswith("_file"):
        return None
    certificate, private_key, secret = folder / "cert.pem", folder / "key.pem", folder / "secret"
    if not secret.exists():
        kind = ["-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        run("openssl", "req", *kind, "-subj", "/CN=example", "-keyout", private_key, "-out", certificate)
        secret.write_text("secret")
    if key.endswith(("cert_file", "ca_file")):
        return str(certificate)
    return str(private_key if key.endswith("key_file") else secret)


def complaint_about(config: Json, folder: Path, *flags: str | Path) -> str:
    """What `check` has against a config, if anything."""
    (folder / "config.toml").write_text(tomli_w.dumps(config))
    command = [exporter_binary(), "check", "--config.file", folder / "config.toml", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return "" if done.returncode == 0 else done.stderr or f"exit status {done.returncode}"


def members_of(sums: list[Json]) -> list[Json]:
    named = {name.split("/")[0] for each in sums for name in each["add"] + each.get("subtract", [])}
    meters = sorted(named - {each["name"] for each in sums})
    return [{"name": name, "address": address} for address, name in enumerate(meters, 1)]


def check_config(part: Json, folder: Path) -> None:
    part = with_files(part, folder)
    if isinstance(part.get("bus"), dict):  # [[bus.meter]] without its [[bus]]
        part["bus"] = [BUS | part["bus"]]
    if "sum" in part and "bus" not in part:
        part["bus"] = [BUS | {"meter": members_of(part["sum"])}]
    part_of = {
        "the file": {"bus": [BUS]} | part,
        "a bus": {"bus": [BUS | part]},
        "a meter": {"bus": [BUS | {"meter": [METER | part]}]},
    }
    for bus in part_of["the file"]["bus"]:
        bus.setdefault("meter", [METER])
    complaints = {place: complaint_about(config, folder) for place, config in part_of.items()}
    assert not all(complaints.values()), "".join(f"as keys of {k}: {v}" for k, v in complaints.items())


def names(value: object) -> set[str]:
    """The words in a string, list or table of conditions."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return {name for each in value for name in names(each)}
    return set(re.findall(r"\w+", str(value)))


def check_profile(part: Json, folder: Path) -> None:
    # Conditions may name facts that the page defines elsewhere.
    used: set[str] = set()
    defined: set[str] = set()
    for key, value in entries(part):
        if key == "when":
            used |= names(value)
        elif key in ("fact", "traits"):
            defined |= names(value)
    rows: list[Json] = [{"at": 0x7000, "metric": "example_ratio", "group": "live"}]
    rows += [{"at": 0x7001, "fact": name, "is": [1]} for name in sorted(used - defined)]
    profile: Json = {"format": 1, "family": "example"} | part
    profile["table"] = [*part.get("table", []), {"type": "u16", "values": rows}]
    (folder / "profiles").mkdir()
    (folder / "profiles/example.toml").write_text(tomli_w.dumps(profile))
    model = part["model"][0]["name"] if "model" in part else profile["family"]
    config = {"profiles_dir": "profiles", "bus": [BUS | {"meter": [METER | {"model": model}]}]}
    complaint = complaint_about(config, folder)
    assert not complaint, complaint


def check_toml(text: str, folder: Path) -> None:
    if re.match(r"(#.*\n)*\{", text):  # Rows of a profile's table.
        rows = tomllib.loads(f"rows = [\n{text}]")["rows"]
        rows = [{"group": "live"} | row if "metric" in row else row for row in rows]
        return check_profile({"table": [{"type": "u16", "values": rows}]}, folder)
    part = tomllib.loads(text)
    is_profile = PROFILE_KEYS & set(part) or isinstance(part.get("model"), list)
    (check_profile if is_profile else check_config)(part, folder)


def write_yaml(tree: object, folder: Path) -> Path:
    (folder / "example.yml").write_text(yaml.safe_dump(with_files(tree, folder)))
    return folder / "example.yml"


def check_web_config(part: Json, folder: Path) -> None:
    for user, given in part.get("basic_auth_users", {}).items():
        if given.endswith("..."):
            part["basic_auth_users"][user] = run("htpasswd", "-nbBC", "5", "", "secret").strip(":\n")
    complaint = complaint_about({"bus": [BUS]}, folder, "--web.config.file", write_yaml(part, folder))
    assert not complaint, complaint


def check_prometheus(part: Json, folder: Path) -> None:
    file = write_yaml(part, folder)
    run("promtool", "check", "config", file)
    # What only scrapes may be given to either agent.
    if set(part) <= {"global", "scrape_configs"} and "evaluation_interval" not in part.get("global", {}):
        run("vmagent", "-promscrape.config.dryRun", f"-promscrape.config={file}")


def check_rules(part: Json, folder: Path) -> None:
    run("promtool", "check", "rules", write_yaml(part, folder))


def check_alertmanager(part: Json, folder: Path) -> None:
    whole = yaml.safe_load(ALERTMANAGER_CONFIG.read_text())
    whole["route"] |= part.pop("route", {})
    whole["global"] |= part.pop("global", {})
    receivers = {each["name"]: each for each in whole["receivers"] + part.pop("receivers", [])}
    run("amtool", "check-config", write_yaml(whole | part | {"receivers": [*receivers.values()]}, folder))


YAML_KINDS: list[tuple[set[str], Callable[[Json, Path], None]]] = [
    ({"tls_server_config", "basic_auth_users"}, check_web_config),
    ({"scrape_configs", "remote_write", "rule_files", "alerting", "storage"}, check_prometheus),
    ({"groups"}, check_rules),
    ({"route", "receivers", "inhibit_rules"}, check_alertmanager),
]


def check_yaml(text: str, folder: Path) -> None:
    part = yaml.safe_load(text)
    if isinstance(part, list):
        part = {"groups": [{"name": "example", "rules": part}]}
    checks = [check for keys, check in YAML_KINDS if keys & set(part)]
    assert checks, f"no checker in {__name__}.py knows a file with the keys {list(part)}"
    checks[0](part, folder)


def check(example: Example, folder: Path) -> None:
    match example.language:
        case "toml":
            check_toml(example.text, folder)
        case "yaml" | "yml":
            check_yaml(example.text, folder)
        case "promql":
            check_yaml(yaml.safe_dump([{"record": "example", "expr": example.text}]), folder)
        case "sql":
            with closing(sqlite3.connect(":memory:")) as history:
                history.executescript(
                    (ROOT / "src/outputs/history/file/schema.sql").read_text() + example.text
                )
        case "json":
            json.loads(example.text)
        case "sh":
            run("bash", "-n", stdin=example.text)
        case other:
            assert other in ("text", "console", "csv"), f"no checker for a block marked {other!r}"
