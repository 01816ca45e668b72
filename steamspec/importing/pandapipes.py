"""Reads the JSON that pandapipes saves, as plain data: nothing that it names is imported."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from steamspec.errors import DataError, listing
from steamspec.importing.draft import Draft, amount, as_name, unused_name

_Row = dict[str, Any]
# Components that become a stream with a free pressure drop, and what is lost with that.
_FREE_BRANCHES = {
    "pump": "characteristic curves",
    "compressor": "pressure ratios",
    "flow_control": "set points",
    "press_control": "set points",
    "heat_exchanger": "heat flows and loss coefficients",
    "heat_consumer": "heat demands and set points",
    "circ_pump_mass": "set points",
    "circ_pump_pressure": "set points",
}
_BOUNDARIES = {"ext_grid": "to", "source": "to", "sink": "from", "mass_storage": "from"}


def read_pandapipes(path: Path, *, set_points: bool, has_fluid: bool) -> Draft:
    try:
        net = _unwrapped(json.loads(path.read_bytes()))
        if "junction" not in net:
            raise DataError(f"{path}: this JSON is no pandapipes network: it has no junctions")
        return _Reader(net, Draft(as_name(net.get("name") or "") or path.stem), set_points).read(
            has_fluid
        )
    except DataError:
        raise
    except json.JSONDecodeError as error:
        raise DataError(f"{path}, line {error.lineno}: invalid JSON: {error.msg}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{path}: cannot read the pandapipes network: {cause}") from None


def _unwrapped(value: Any) -> Any:
    """Each object is saved with its class, and some as JSON within a string."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    inner = value["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner


class _Reader:
    def __init__(self, net: dict[str, Any], draft: Draft, set_points: bool) -> None:
        self._net, self._draft, self._set_points = net, draft, set_points
        self._nodes: dict[int, str] = {}
        self._pipes: dict[int, str] = {}
        self._dead: set[int] = set()
        #: For each thing that is lost, the elements that had it.
        self._lost: dict[str, list[str]] = defaultdict(list)

    def _rows(self, table: str) -> list[_Row]:
        content = _unwrapped(self._net.get(table)) or {"index": [], "data": []}
        return [
            {**dict(zip(content["columns"], cells)), "index": index}
            for index, cells in zip(content["index"], content["data"])
        ]

    def read(self, has_fluid: bool) -> Draft:
        draft = self._draft
        self._add_junctions()
        for row in self._rows("pipe"):
            self._add_pipe(row)
        for row in self._rows("valve"):
            self._add_valve(row)
        for table, lost in _FREE_BRANCHES.items():
            for row in self._rows(table):
                start = row.get("return_junction", row.get("from_junction"))
                end = row.get("flow_junction", row.get("to_junction"))
                if name := self._add_stream(table, row, {"from": start, "to": end}):
                    self._lost[f"the {lost} of each {table}, now a plain stream"].append(name)
        for table, end in _BOUNDARIES.items():
            for row in self._rows(table):
                self._add_boundary(table, end, row)
        draft.settings["fluid"] = "steam" if has_fluid else self._fluid()
        if self._set_points:
            draft.settings["balances"] = ["mass", "momentum"]
            draft.settings["site"] = {"atmosphere": "1.01325 bar"}
            draft.assumed.append("The air pressure is 1.01325 bar at every height.")
        draft.left_out += [f"{what}: {listing(names)}" for what, names in self._lost.items()]
        read = {"junction", "pipe", "valve", *_FREE_BRANCHES, *_BOUNDARIES}
        for table, content in self._net.items():
            is_table = isinstance(content, dict) and content.get("_class", "").endswith("DataFrame")
            if is_table and table not in read:
                cells = _unwrapped(content)
                if count := len(cells.get("index", cells.get("features", ()))):
                    draft.left_out.append(f"the table {table} ({count} rows)")
        return draft

    def _add_junctions(self) -> None:
        rows = self._rows("junction")
        counts = Counter(as_name(row.get("name") or "") for row in rows)
        for row in rows:
            own = as_name(row.get("name") or "")
            wanted = own if own and counts[own] == 1 else f"{own or 'junction'}_{row['index']}"
            name = self._nodes[row["index"]] = unused_name(wanted, self._draft.nodes)
            self._draft.nodes[name] = {"kind": "junction"}
            if row.get("height_m"):
                self._draft.nodes[name]["elevation"] = amount(row["height_m"], "m")
            if not row.get("in_service", True):
                self._dead.add(row["index"])

    def _add_stream(self, table: str, row: _Row, ends: dict[str, Any]) -> str | None:
        wanted = as_name(row.get("name") or "")
        if not wanted or wanted in self._draft.streams:
            wanted = f"{wanted or table}_{row['index']}"
        name = unused_name(wanted, self._draft.streams)
        if unknown := [end for end in ends.values() if end not in self._nodes]:
            raise ValueError(
                f"the {table} {name} ends at junction {unknown[0]}, which is not there"
            )
        if len(set(ends.values())) < len(ends):
            self._lost["what starts and ends at one junction"].append(name)
            return None
        stream: _Row = {key: self._nodes[end] for key, end in ends.items()}
        is_working = row.get("in_service", True) and row.get("opened", True)
        if not is_working or self._dead & set(ends.values()):
            stream["closed"] = True
        self._draft.streams[name] = stream
        return name

    def _add_pipe(self, row: _Row) -> None:
        name = self._add_stream(
            "pipe", row, {"from": row["from_junction"], "to": row["to_junction"]}
        )
        if name is None:
            return
        self._pipes[row["index"]], stream = name, self._draft.streams[name]
        if row["length_km"] > 0:
            stream["length"] = amount(1000 * row["length_km"], "m")
            stream["diameter"] = amount(_diameter(row), "mm")
            if (row.get("outer_diameter_mm") or 0) > _diameter(row):
                stream["outer_diameter"] = amount(row["outer_diameter_mm"], "mm")
            stream["roughness"] = amount(row["k_mm"], "mm")
            if row.get("loss_coefficient"):
                stream["loss_coefficient"] = row["loss_coefficient"]
        else:
            stream["resistance"] = _resistance(row)
        if any(row.get(key) for key in ("u_w_per_m2k", "alpha_w_per_m2k", "qext_w")):
            self._lost["heat transfer, for which a spec takes `insulation`"].append(name)

    def _add_valve(self, row: _Row) -> None:
        if row.get("et") == "pi":
            # It sits at the end of a pipe, and acts as part of it.
            name = self._pipes[row["element"]]
            if not row["opened"]:
                self._draft.streams[name]["closed"] = True
            if row.get("loss_coefficient"):
                self._lost["the loss coefficient of a valve on a pipe"].append(name)
            return
        start = row.get("junction", row.get("from_junction"))
        end = row.get("element", row.get("to_junction"))
        if added := self._add_stream("valve", row, {"from": start, "to": end}):
            self._draft.streams[added]["resistance"] = _resistance(row)

    def _add_boundary(self, table: str, end: str, row: _Row) -> None:
        name = str(self._add_stream(table, row, {end: row["junction"]}))
        stream = self._draft.streams[name]
        if stream.get("closed"):
            return
        if not self._set_points:
            what = "pressures and temperatures" if table == "ext_grid" else "flows"
            self._lost[f"the set {what} of each {table} (--set-points keeps them)"].append(name)
        elif table != "ext_grid":
            flow = (row["mdot_kg_per_s"] or 0.0) * row.get("scaling", 1.0)
            stream["flow"] = amount(flow, "kg/s")
        else:
            node = self._draft.nodes[self._nodes[row["junction"]]]
            if "p" in row.get("type", "pt") and row.get("p_bar") is not None:
                node["pressure"] = amount(row["p_bar"], "barg")

    def _fluid(self) -> dict[str, Any]:
        fluid = _unwrapped(self._net.get("fluid")) or {}
        name, assumed = fluid.get("name"), self._draft.assumed
        kelvins = [row["t_k"] for row in self._rows("ext_grid") if row.get("t_k")]
        kelvins = kelvins or [row["tfluid_k"] for row in self._rows("junction")]
        kelvin = float(np.median(kelvins or [293.15]))
        warm = {"temperature": amount(kelvin, "K")}
        assumed.append(f"The fluid is at {warm['temperature']} wherever no thermometer says more.")
        if name in ("water", "methane"):
            return {"name": name, **warm}
        if fluid.get("is_gas"):
            self._draft.left_out.append(f"the properties of the gas {name}")
            assumed.append("The gas is methane. For another, use natural_gas with its composition.")
            return {"name": "methane", **warm}
        if not fluid:
            assumed.append("The fluid is water, since the file names none.")
            return {"name": "water", **warm}
        liquid = {"name": "liquid", **warm}
        for key, unit in (
            ("density", "kg/m3"),
            ("viscosity", "Pa*s"),
            ("heat_capacity", "J/(kg*K)"),
        ):
            if value := _property(_unwrapped(fluid.get("all_properties", {}).get(key)), kelvin):
                liquid[key] = amount(value, unit)
                # Networks converted from other tools have it in kJ, against pandapipes' own rule.
                if key == "heat_capacity" and value < 100:
                    self._draft.left_out.append(f"the impossible heat capacity {liquid.pop(key)}")
        if "density" not in liquid:
            raise ValueError(f"the density of {name} is not given as a table. Choose a --fluid.")
        self._draft.left_out.append(f"how the properties of {name} change with temperature")
        return liquid


def _diameter(row: _Row) -> float:
    """In millimetres. Older files have metres."""
    return float(row.get("inner_diameter_mm") or 1000 * row["diameter_m"])


def _resistance(row: _Row) -> str:
    """K of a drop K·ṁ²/ρ, from ζ·ρv²/2."""
    area = np.pi / 4 * (_diameter(row) / 1000) ** 2
    return amount((row.get("loss_coefficient") or 0.0) / (2 * area**2), "1/m4")


def _property(stored: Any, kelvin: float) -> float | None:
    """A constant, a straight line or a table, at one temperature."""
    if not isinstance(stored, dict):
        return None
    if "x" in stored and "y" in stored:
        x, y = ([float(_plain(cell)) for cell in _plain(stored[axis])] for axis in "xy")
        return float(np.interp(kelvin, x, y))
    if "slope" in stored:
        return float(_plain(stored["offset"]) + _plain(stored["slope"]) * kelvin)
    return float(_plain(stored["value"])) if "value" in stored else None


def _plain(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) else value
