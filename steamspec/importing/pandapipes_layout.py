"""Gives the junctions and branches of a pandapipes network their names and places in a draft."""

from __future__ import annotations

from collections import ChainMap, Counter, defaultdict
from typing import Any

import numpy as np

from steamspec.importing.draft import Draft, amount, as_name, unused_name
from steamspec.importing.pandapipes_file import Net, Row, diameter_mm


class Layout:
    def __init__(self, net: Net, draft: Draft, *, set_points: bool, is_thermal: bool) -> None:
        self.net, self.draft = net, draft
        self.set_points, self.is_thermal = set_points, is_thermal
        self.junctions = {row["index"]: row for row in net.rows("junction")}
        #: The name of each junction, by its index.
        self.nodes: dict[int, str] = {}
        #: For each thing that is lost, and each that is assumed, the elements concerned.
        self.lost: dict[str, list[str]] = defaultdict(list)
        self.assumed: dict[str, list[str]] = defaultdict(list)
        self._add_junctions()

    def _add_junctions(self) -> None:
        counts = Counter(as_name(row.get("name") or "") for row in self.junctions.values())
        places = {row["index"]: row for row in self._geodata()}
        for index, row in self.junctions.items():
            own = as_name(row.get("name") or "")
            wanted = own if own and counts[own] == 1 else f"{own or 'junction'}_{index}"
            name = self.nodes[index] = unused_name(wanted, self.draft.nodes)
            node = self.draft.nodes[name] = {"kind": "junction"}
            if row.get("height_m"):
                node["elevation"] = amount(row["height_m"], "m")
            place = [places.get(index, {}).get(axis) for axis in "xy"]
            if None not in place:
                self.draft.nodes[name]["coordinates"] = place

    def _geodata(self) -> list[Row]:
        stored = self.net.content.get("junction_geodata") or {}
        if stored.get("_class") == "GeoDataFrame":
            self.draft.left_out.append("the coordinates, which are saved as a GeoDataFrame")
            return []
        return self.net.rows("junction_geodata")

    def add_stream(self, table: str, row: Row, ends: dict[str, Any]) -> str | None:
        wanted = as_name(row.get("name") or "")
        taken = ChainMap(self.draft.streams, self.draft.equipment)
        if not wanted or wanted in taken:
            wanted = f"{wanted or table}_{row['index']}"
        name = unused_name(wanted, taken)
        if unknown := [end for end in ends.values() if end not in self.nodes]:
            raise ValueError(
                f"the {table} {name} ends at junction {unknown[0]}, which is not there"
            )
        if len(set(ends.values())) < len(ends):
            self.lost["what starts and ends at one junction"].append(name)
            return None
        stream: Row = {key: self.nodes[end] for key, end in ends.items()}
        parts = [row, *(self.junctions[end] for end in ends.values())]
        if not (row.get("opened", True) and all(p.get("in_service", True) for p in parts)):
            stream["closed"] = True
        self.draft.streams[name] = stream
        return name

    def add_node_beside(self, node: str, wanted: str) -> str:
        """A junction within a component, at the height and the place of `node`."""
        name, beside = self.draft.new_name(wanted), self.draft.nodes[node]
        shared = ("kind", "elevation", "coordinates")
        self.draft.nodes[name] = {key: beside[key] for key in shared if key in beside}
        return name

    def hold_pressure(self, node: str, bar: float) -> None:
        self.draft.nodes[node]["pressure"] = amount(bar, "barg")

    def leave_set_points(self, what: str, name: str) -> None:
        self.lost[f"the set {what} (--set-points keeps them)"].append(name)


def resistance_of(row: Row) -> str:
    """K of a drop K·ṁ²/ρ, from ζ·ρv²/2."""
    if not row.get("loss_coefficient"):
        return amount(0.0, "1/m4")
    area = np.pi / 4 * (diameter_mm(row) / 1000) ** 2
    return amount(row["loss_coefficient"] / (2 * area**2), "1/m4")
