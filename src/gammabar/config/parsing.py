"""Reading a config file as YAML, with limits on its size and no guessing of types."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from gammabar.errors import InputError

DEFAULT = "gammabar:config.yaml"
_MAX_BYTES, _MAX_VALUES, _MAX_DEPTH = 1_000_000, 200_000, 30


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text for the schema to convert: `no` stays a label, and `010` is not 8."""


_Loader.yaml_implicit_resolvers = {
    start: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for start, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def _check_limits(values: int, depth: int) -> None:
    if values > _MAX_VALUES:
        raise yaml.YAMLError(f"it expands to more than the limit of {_MAX_VALUES:,} values")
    if depth > _MAX_DEPTH:
        raise yaml.YAMLError(f"it is nested more than the limit of {_MAX_DEPTH} levels deep")


def _check_size(text: str | bytes) -> None:
    """Refuse an oversized config quickly, with libyaml if PyYAML has it."""
    values = depth = 0
    # Faults of syntax are left to the loader, which words them better.
    with suppress(yaml.MarkedYAMLError, yaml.reader.ReaderError, UnicodeError):
        for event in yaml.parse(text, yaml.CSafeLoader) if yaml.__with_libyaml__ else ():
            if isinstance(event, yaml.NodeEvent):
                values += 1
                _check_limits(values, depth)
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)


def _check_nodes(root: yaml.Node) -> None:
    """Refuse repeated keys, and aliases that expand without end, before anything is built."""
    pending, count = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        count += 1
        _check_limits(count, depth)
        if isinstance(node, yaml.SequenceNode):
            pending += [(item, depth + 1) for item in node.value]
        elif isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value if isinstance(key, yaml.ScalarNode) else id(key))
                pending += [(key, depth + 1), (value, depth + 1)]


_HINTS = {
    "mapping values are not allowed": "Put quotes around any text that contains a colon. Or check"
    " that the line is indented like its neighbours, and that the line above has a space after its"
    " colon",
    "expected <block end>": "Check that the line is indented like its neighbours",
    "could not find expected ':'": "A key needs a colon after it, and then a space",
    "found character '\\t'": "Indent with spaces, and not with tabs",
    "expected ',' or ']'": "A list that starts with [ must end with ]",
}


def _syntax_message(error: yaml.MarkedYAMLError, name: str) -> str:
    """Name the line, show it, and say what usually causes the parser's complaint."""
    problem = error.problem or ""
    # The parser notices these only on a later line.
    is_late = problem.startswith(("could not find expected ':'", "expected ',' or ']'"))
    mark = error.context_mark if is_late else error.problem_mark
    hint = next((hint for start, hint in _HINTS.items() if problem.startswith(start)), "")
    place = f", line {mark.line + 1}" if mark else ""
    shown = mark.get_snippet(max_length=90) if mark and hint else None
    return (
        f"{name}{place}: not valid YAML. {hint or problem[:1].upper() + problem[1:]}."
        + f"\n{shown}" * bool(shown)
    )


def parse(text: str | bytes, name: str) -> Any:
    """Parse YAML text. Errors call it `name`."""
    try:
        _check_size(text)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_nodes(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, name)) from None
    except yaml.reader.ReaderError:
        raise InputError(f"{name} is not plain UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{name} is nested more than {_MAX_DEPTH} levels deep.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{name} cannot be used: {error}.") from None


def read_mapping(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"The config {path} does not exist. `gammabar init DATA` writes one.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path.name} is over {_MAX_BYTES:,} bytes, too large for a config.")
    content = parse(path.read_bytes(), path.name)
    if not isinstance(content, dict):
        raise InputError(f"{path.name} is not a config: it should start with `studies:`.")
    return content


def merged(base: Any, over: Any) -> Any:
    """Lay `over` on `base`: mappings merge and anything else replaces, as in Snakemake."""
    if not (isinstance(base, Mapping) and isinstance(over, Mapping)):
        return over
    return {**base, **{key: merged(base.get(key), value) for key, value in over.items()}}
