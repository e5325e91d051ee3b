"""Home Assistant's own tables, read from its wheel. Importing them would need a newer Python."""

import ast
import os
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from typing import Any, Final
from zipfile import ZipFile

from jinja2 import Environment, StrictUndefined, Template

from harness import Json

# Each module comes after those whose names it uses.
MODULES = [
    "const",
    "components/sensor/const",
    "components/binary_sensor/const",
    "components/mqtt/abbreviations",
]
TEMPLATES = Environment(undefined=StrictUndefined)
TEMPLATES.filters["timestamp_utc"] = lambda seconds: datetime.fromtimestamp(seconds, UTC).isoformat()


def _is_table(node: ast.stmt) -> bool:
    """An enum of strings, or a constant."""
    match node:
        case ast.ClassDef(bases=[ast.Name(id="StrEnum")]):
            return True
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return name.isupper()
    return False


@cache
def tables() -> dict[str, Any]:
    """By their names there. Those that need more of Home Assistant than other tables are left out."""
    names: dict[str, Any] = {"StrEnum": StrEnum, "Final": Final}
    with ZipFile(os.environ["HOME_ASSISTANT_WHEEL"]) as wheel:
        for module in MODULES:
            for node in filter(_is_table, ast.parse(wheel.read(f"homeassistant/{module}.py")).body):
                with suppress(NameError):
                    exec(compile(ast.Module([node], []), module, "exec"), names)
    return names


@cache
def _template(text: str) -> Template:
    return TEMPLATES.from_string(text)


def shown(component: Json, state: Json) -> str:
    """What the entity is given when this state arrives."""
    return _template(component["value_template"]).render(value_json=state)
