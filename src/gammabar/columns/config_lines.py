"""Lines of a config, for messages that say how to settle a doubt."""

import json
import re
from collections.abc import Mapping
from typing import Any

_UNQUOTED = re.compile(r"[^\W\d][\w./-]*|\.[\w./-]*|-?(0|[1-9]\d*)(\.\d+)?")
_RESERVED = ("null", "yes", "no", "on", "off", "true", "false")


def as_yaml(value: Any) -> str:
    """Write a value as YAML on one line, with quotes only where they are needed.

    >>> as_yaml({"my age": ["777", "no"]})
    '{"my age": [777, "no"]}'
    """
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(value[key])}" for key in value) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    plain = _UNQUOTED.fullmatch(value) and value.lower() not in _RESERVED
    return value if plain else json.dumps(value, ensure_ascii=False)


def config_lines(settings: Mapping[str, Any]) -> str:
    """Write settings as a message quotes them: "key: value and key: value"."""
    return " and ".join(f"{key}: {as_yaml(value)}" for key, value in settings.items())
