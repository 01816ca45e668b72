"""Turns a pandapipes network into a draft: its pipes, valves and boundaries, and its settings."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from steamspec.errors import DataError, listing
from steamspec.importing.draft import Draft, amount, as_name
from steamspec.importing.pandapipes_components import COMPONENTS, add_components
from steamspec.importing.pandapipes_file import Net, Row, diameter_mm, is_set, unwrapped
from steamspec.importing.pandapipes_fluid import fluid_of, supply_temperature
from steamspec.importing.pandapipes_layout import Layout, resistance_of

_BOUNDARIES = {"ext_grid": "to", "source": "to", "sink": "from", "mass_storage": "from"}
_THERMAL = ("heat_consumer", "heat_exchanger", "circ_pump_mass", "circ_pump_pressure")
# What pandapipes takes where neither a pipe nor the network's options give one.
_AMBIENT = 293.15


def read_pandapipes(path: Path, *, set_points: bool | None, has_fluid: bool) -> Draft:
    """If `set_points` is None, a heat network keeps them and any other does not."""
    try:
        content = unwrapped(json.loads(path.read_bytes()))
        if "junction" not in content:
            raise DataError(f"{path}: this JSON is no pandapipes network: it has no junctions")
        net, draft = Net(content), Draft(as_name(content.get("name") or "") or path.stem)
        is_thermal = _is_heat_network(net)
        keeps = is_thermal if set_points is None else set_points
        if keeps and set_points is None:
            draft.assumed.append(
                "The demands and the supply are fixed values, so that `simulate` runs. To "
                "reconcile readings instead, import with --no-set-points."
            )
        draft.settings["fluid"] = "steam" if has_fluid else fluid_of(net, draft)
        return _Reader(Layout(net, draft, set_points=keeps, is_thermal=is_thermal)).read()
    except DataError:
        raise
    except json.JSONDecodeError as error:
        raise DataError(f"{path}, line {error.lineno}: invalid JSON: {error.msg}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{path}: cannot read the pandapipes network: {cause}") from None


def _is_heat_network(net: Net) -> bool:
    """It has a plant or a consumer, or a liquid in pipes that lose heat to stated surroundings."""
    if any(net.rows(table) for table in _THERMAL):
        return True
    cooled = (_heat_transfer(row) and row.get("text_k") for row in net.rows("pipe"))
    return not net.fluid.get("is_gas") and any(cooled)


def _heat_transfer(row: Row) -> float:
    """In W/(m²·K) of the outer surface. Older files call it alpha."""
    return float(row.get("u_w_per_m2k") or row.get("alpha_w_per_m2k") or 0.0)


class _Reader:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._net, self._draft = layout, layout.net, layout.draft
        self._pipes: dict[int, str] = {}
        #: Per pipe that loses heat: its conductance in W/K, and the temperature around it.
        self._losses: dict[str, tuple[float, float | None]] = {}

    def read(self) -> Draft:
        layout, draft = self._layout, self._draft
        for row in self._net.rows("pipe"):
            self._add_pipe(row)
        for row in self._net.rows("valve"):
            self._add_valve(row)
        add_components(layout)
        for table, end in _BOUNDARIES.items():
            for row in self._net.rows(table):
                self._add_boundary(table, end, row)
        self._add_settings()
        draft.left_out += [f"{what}: {listing(names)}" for what, names in layout.lost.items()]
        draft.assumed += [f"{what} {listing(names)}." for what, names in layout.assumed.items()]
        read = {"junction", "junction_geodata", "pipe", "valve", *COMPONENTS, *_BOUNDARIES}
        draft.left_out += [
            f"the table {table} ({count} rows)"
            for table, count in self._net.table_sizes().items()
            if count and table not in read
        ]
        return draft

    def _add_settings(self) -> None:
        layout, settings = self._layout, self._draft.settings
        site: dict[str, Any] = {}
        if layout.set_points or layout.is_thermal:
            settings["balances"] = ["mass", "momentum", *["energy"] * layout.is_thermal]
            site["atmosphere"] = "1.01325 bar"
            self._draft.assumed.append("The air pressure is 1.01325 bar at every height.")
        if self._losses:
            site["ground_temperature"] = amount(self._ground_temperature(), "K")
        if site:
            settings["site"] = site
        if layout.is_thermal:
            settings["pipe_defaults"] = {"adiabatic": True}
        elif self._losses:
            self._draft.assumed.append("The pipes' heat_loss counts once `balances` has energy.")

    def _ground_temperature(self) -> float:
        """A site has one. The mean by conductance keeps the heat that all pipes lose together."""
        options = self._net.content.get("user_pf_options") or {}
        ambient = options.get("ambient_temperature")
        if ambient is None and (silent := [n for n, (_, t) in self._losses.items() if not t]):
            remark = f"The file has no temperature of the surroundings, so it is {_AMBIENT} K at"
            self._layout.assumed[remark] = silent
        kelvins = [kelvin or ambient or _AMBIENT for _, kelvin in self._losses.values()]
        mean = float(np.average(kelvins, weights=[ua for ua, _ in self._losses.values()]))
        if min(kelvins) < max(kelvins):
            self._draft.left_out.append(
                f"each pipe's own text_k, from {min(kelvins):g} to {max(kelvins):g} K: all lose "
                f"heat to their mean of {mean:.5g} K"
            )
        return mean

    def _add_pipe(self, row: Row) -> None:
        ends = {"from": row["from_junction"], "to": row["to_junction"]}
        if (name := self._layout.add_stream("pipe", row, ends)) is None:
            return
        self._pipes[row["index"]], stream = name, self._draft.streams[name]
        if row.get("qext_w"):
            self._layout.lost["the fixed heat flow qext_w of a pipe"].append(name)
        if not row["length_km"] > 0:
            stream["resistance"] = resistance_of(row)
            return
        length, inner = 1000 * row["length_km"], diameter_mm(row)
        outer = max(row.get("outer_diameter_mm") or 0.0, inner)
        stream |= {"length": amount(length, "m"), "diameter": amount(inner, "mm")}
        if outer > inner:
            stream["outer_diameter"] = amount(outer, "mm")
        stream["roughness"] = amount(row["k_mm"], "mm")
        if row.get("loss_coefficient"):
            stream["loss_coefficient"] = row["loss_coefficient"]
        if per_metre := _heat_transfer(row) * np.pi * outer / 1000:
            stream["heat_loss"] = amount(per_metre, "W/(m*K)")
            self._losses[name] = per_metre * length, row.get("text_k")

    def _add_valve(self, row: Row) -> None:
        if row.get("et") == "pi":
            # It sits at the end of a pipe, and acts as part of it.
            name = self._pipes[row["element"]]
            if not row["opened"]:
                self._draft.streams[name]["closed"] = True
            if row.get("loss_coefficient"):
                self._layout.lost["the loss coefficient of a valve on a pipe"].append(name)
            return
        start = row.get("junction", row.get("from_junction"))
        end = row.get("element", row.get("to_junction"))
        if added := self._layout.add_stream("valve", row, {"from": start, "to": end}):
            self._draft.streams[added]["resistance"] = resistance_of(row)

    def _add_boundary(self, table: str, end: str, row: Row) -> None:
        layout = self._layout
        name = str(layout.add_stream(table, row, {end: row["junction"]}))
        stream, node = self._draft.streams[name], layout.nodes[row["junction"]]
        if stream.get("closed"):
            return
        if not layout.set_points:
            what = "pressures and temperatures" if table == "ext_grid" else "flows"
            layout.leave_set_points(f"{what} of each {table}", name)
            return
        if table != "ext_grid":
            flow = (row["mdot_kg_per_s"] or 0.0) * row.get("scaling", 1.0)
            stream["flow"] = amount(flow, "kg/s")
        elif is_set(row, "p_bar", "p"):
            layout.hold_pressure(node, row["p_bar"])
        if layout.is_thermal and end == "to":
            stream["pressure_drop"] = "0 bar"
            if table == "ext_grid" and is_set(row, "t_k", "t"):
                stream["temperature"] = amount(row["t_k"], "K")
                return
            stream["temperature"] = amount(supply_temperature(self._net), "K")
            if table == "source" and row["mdot_kg_per_s"]:
                self._draft.neutral_inflows.append(name)
                remark = "A source has no temperature in pandapipes, so it is its junction's at"
            else:
                remark = "The file gives no temperature, so it is the supply's for what enters by"
            layout.assumed[remark].append(name)
