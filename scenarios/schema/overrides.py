"""Changing a scenario's tables by dotted key, and reading the values that people type for them."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

# Setting a key drops those that it replaces.
_REPLACES = {
    "steps": ["duration", "increments"],
    "duration": ["steps", "increments"],
    "increments": ["duration", "steps", "step"],
    "ramp": ["table"],
    "table": ["ramp"],
    "file": ["bits"],
    "threshold": ["bits"],
    "select": ["bits"],
}


def split_list(text: str) -> list[str]:
    """Split text at the commas that are outside brackets."""
    parts, depth, start = [], 0, 0
    for mark in re.finditer(r"[\[\]{},]", text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if mark[0] == "," and depth <= 0:
            parts.append(text[start : mark.start()])
            start = mark.end()
    return [part.strip() for part in (*parts, text[start:]) if part.strip()]


def parse_value(text: str) -> Any:
    """Parse the right side of KEY=VALUE: as TOML where it is valid, and otherwise as text or a list of texts."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        inside = re.fullmatch(r"\s*\[(.*)\]\s*", text)
        return [*map(parse_value, split_list(inside[1]))] if inside else text.strip()


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy with these dotted keys set, in their order."""
    changed = dict(tables)
    for key, value in overrides.items():
        changed = _with_key(changed, key, value)
    return changed


def _with_key(tables: Any, key: str, value: Any) -> Any:
    """Return a copy with a dotted key set. Position 0 of a single table may be given or left out."""

    def changed(node: Any, parts: list[str]) -> Any:
        if not parts:
            return value
        first, rest = parts[0], parts[1:]
        if isinstance(node, list | tuple):
            if len(node) == 1 and not first.isdecimal():
                return [changed(node[0], parts)]
            if not first.isdecimal() or int(first) >= len(node):
                raise ValueError(f"Cannot set {key}: '{first}' must be a position from 0 to {len(node) - 1}.")
            return [changed(item, rest) if at == int(first) else item for at, item in enumerate(node)]
        if not isinstance(node, Mapping):
            raise ValueError(f"Cannot set {key}: what comes before '{first}' is a value, not a table. Shorten the key.")
        if first == "0" and first not in node:
            return changed(node, rest)
        kept = {name: item for name, item in node.items() if name not in _REPLACES.get(first, [])}
        return {**kept, first: changed(node.get(first, {}), rest)}

    return changed(tables, key.strip().split("."))
