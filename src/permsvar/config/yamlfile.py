"""Reading and writing YAML files of settings, with errors of one line."""

import io
import math
import re
from pathlib import Path
from typing import Any

import yaml

from permsvar.core.errors import InputError

# YAML 1.1 would turn the column names `no`, `010`, `12:30` and `2024-01-01` into other things, and `1e-3` into text.
_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}
#: Far more than any config needs, and far less than would exhaust Python's stack.
MOST_LEVELS = 64


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._heights: dict[yaml.Node, float] = {}

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node:
        """Count the levels, also those that an alias brings. A node that holds itself has no end of them."""
        self._depth += 1
        node = super().compose_node(parent, index) if self._depth <= MOST_LEVELS + 1 else None
        self._depth -= 1
        if isinstance(node, yaml.CollectionNode) and node not in self._heights:
            inside = (each for item in node.value for each in (item if isinstance(item, tuple) else [item]))
            height = 1 + max((self._heights.get(each, 0) for each in inside), default=0)
            self._heights[node] = height if node.end_mark else math.inf
        if node is None or self._heights.get(node, 0) > MOST_LEVELS:
            raise InputError(f"The YAML nests more than {MOST_LEVELS} levels deep. Write it with fewer.")
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that either `_Loader` or a YAML 1.1 reader would take for something else."""


for _name, _pattern in _PLAIN_VALUES.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(f"tag:yaml.org,2002:{_name}", re.compile(f"(?:{_pattern})$"), None)


def parse_yaml(text: str) -> Any:
    """Return the value that the text spells, or raise `yaml.YAMLError`; `InputError` if it nests too deeply."""
    return yaml.load(text, _Loader)


def dump_yaml(values: dict[str, Any]) -> str:
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return io.TextIOWrapper(io.BytesIO(raw), encoding).read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the mapping that a file holds."""
    text = re.sub(r"[ \t]+$", "", _decode(path), flags=re.MULTILINE)  # PyYAML refuses a tab after a value
    try:
        values = parse_yaml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = error.problem
        if "'\\t'" in str(problem):
            problem = "use spaces, not tabs"
        elif re.search(r"(^ *|:)\xa0", text, flags=re.MULTILINE):
            problem = "the file has no-break spaces where it needs plain ones"
        raise InputError(f"{path}, line {line}, is not valid YAML: {problem}.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} holds control characters. Save it as UTF-8 text.") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} {'is empty' if values is None else 'holds no keys'}. Write `key: value` lines.")
    return values
