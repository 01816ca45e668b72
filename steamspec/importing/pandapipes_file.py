"""The JSON that pandapipes saves, as plain data: nothing that it names is imported."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

Row = dict[str, Any]


def unwrapped(value: Any) -> Any:
    """Each object is saved with its class, and some as JSON within a string."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    inner = value["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner


def numbers(stored: Any) -> list[float]:
    return [float(_plain(cell)) for cell in _plain(stored)]


def is_set(row: Row, column: str, letter: str) -> bool:
    """Whether a grid or a circulation pump holds its pressure (`p`) or its temperature (`t`)."""
    kind = row.get("type") or "auto"
    return row.get(column) is not None and (kind == "auto" or letter in kind)


def diameter_mm(row: Row) -> float:
    """Older files have metres."""
    return float(row.get("inner_diameter_mm") or 1000 * row["diameter_m"])


class Net:
    def __init__(self, content: dict[str, Any]) -> None:
        self.content = content
        self.fluid: dict[str, Any] = unwrapped(content.get("fluid")) or {}

    def rows(self, table: str) -> list[Row]:
        content = unwrapped(self.content.get(table)) or {"index": [], "data": []}
        return [
            {**dict(zip(content["columns"], cells)), "index": index}
            for index, cells in zip(content["index"], content["data"])
        ]

    def in_service(self, table: str) -> list[Row]:
        return [row for row in self.rows(table) if row.get("in_service", True)]

    def table_sizes(self) -> dict[str, int]:
        tables = {
            name: unwrapped(content)
            for name, content in self.content.items()
            if isinstance(content, dict) and content.get("_class", "").endswith("DataFrame")
        }
        return {name: len(t.get("index", t.get("features", ()))) for name, t in tables.items()}

    def fluid_property(self, key: str, kelvin: float) -> float | None:
        """A constant, a straight line or a table, at one temperature."""
        stored = unwrapped(self.fluid.get("all_properties", {}).get(key))
        if not isinstance(stored, dict):
            return None
        if "x" in stored and "y" in stored:
            return float(np.interp(kelvin, numbers(stored["x"]), numbers(stored["y"])))
        if "slope" in stored:
            return float(_plain(stored["offset"]) + _plain(stored["slope"]) * kelvin)
        return float(_plain(stored["value"])) if "value" in stored else None


def _plain(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) else value
