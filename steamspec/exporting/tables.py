"""The tables of a pandapipes network, and the JSON in which pandapipes 0.16 saves them."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from steamspec.errors import listing

# Each table's module in `pandapipes.component_models`, its class, and its columns.
_TABLES = {
    "junction": ("junction", "Junction", "pn_bar tfluid_k height_m"),
    "pipe": (
        "pipe",
        "Pipe",
        "from_junction to_junction std_type length_km inner_diameter_mm outer_diameter_mm k_mm "
        "loss_coefficient u_w_per_m2k text_k sections laid_length_km",
    ),
    "valve": ("valve", "Valve", "junction element et inner_diameter_mm opened loss_coefficient"),
    "ext_grid": ("ext_grid", "ExtGrid", "junction p_bar t_k"),
    "sink": ("sink", "Sink", "junction mdot_kg_per_s scaling"),
    "source": ("source", "Source", "junction mdot_kg_per_s scaling"),
    "flow_control": (
        "flow_control",
        "FlowControlComponent",
        "from_junction to_junction controlled_mdot_kg_per_s control_active",
    ),
    "press_control": (
        "pressure_control",
        "PressureControlComponent",
        "from_junction to_junction controlled_junction controlled_p_bar control_active "
        "loss_coefficient",
    ),
    "heat_consumer": (
        "heat_consumer",
        "HeatConsumer",
        "from_junction to_junction qext_w controlled_mdot_kg_per_s deltat_k treturn_k",
    ),
    "heat_exchanger": (
        "heat_exchanger",
        "HeatExchanger",
        "from_junction to_junction inner_diameter_mm qext_w loss_coefficient",
    ),
    "circ_pump_pressure": (
        "circulation_pump_pressure",
        "CirculationPumpPressure",
        "return_junction flow_junction p_flow_bar t_flow_k plift_bar",
    ),
}
_DEFAULTS = {"in_service": True, "control_active": True, "scaling": 1.0, "sections": 1}
_TYPES = {
    **dict.fromkeys(("name", "type", "std_type", "et"), "object"),
    **dict.fromkeys(("in_service", "opened", "control_active"), "bool"),
    **dict.fromkeys(("sections", "element"), "uint32"),
}


@dataclass(frozen=True)
class Exported:
    """A network in another tool's format, and what a person has to know about it."""

    text: str
    #: What the spec holds and the file does not.
    left_out: list[str]
    #: What the file says and the spec did not, and what has still to be filled in.
    assumed: list[str]


class Tables:
    def __init__(self) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {table: [] for table in _TABLES}
        self.coordinates: dict[int, tuple[float, float]] = {}
        #: For each thing that is lost, and each that is assumed, the elements concerned.
        self.lost: dict[str, list[str]] = defaultdict(list)
        self.assumed: dict[str, list[str]] = defaultdict(list)

    def add(self, table: str, name: str, **cells: Any) -> int:
        """Returns the row's index. A cell that is NaN is one that the user has to fill in."""
        row = {"name": name, "type": table, **_DEFAULTS, **cells}
        for column, cell in cells.items():
            if isinstance(cell, float) and math.isnan(cell):
                row[column] = None if row["in_service"] else 0.0
                if row["in_service"]:
                    self.assumed[f"Fill in {table}.{column}, which nothing gives, for"].append(name)
        self.rows[table].append(row)
        return len(self.rows[table]) - 1

    def finish(self, name: str, fluid: dict[str, Any], options: dict[str, Any]) -> Exported:
        used = {table: entry for table, entry in _TABLES.items() if self.rows[table]}
        net = {
            "name": name,
            "version": "0.16.0",
            "format_version": "0.14.0",
            "converged": False,
            "sector": "all",
            "fluid": fluid,
            "user_pf_options": options,
            "std_types": {"pipe": {}, "pump": {}},
            "component_list": [
                saved(f"pandapipes.component_models.{module}_component", kind, {})
                for module, kind, _ in used.values()
            ],
        }
        for table, (_, _, own) in used.items():
            columns = ["name", *own.split(), *["in_service"] * (table != "valve"), "type"]
            cells = {at: [row.get(c) for c in columns] for at, row in enumerate(self.rows[table])}
            net[table] = _frame(columns, cells)
        net["junction_geodata"] = _frame(["x", "y"], self.coordinates)
        whole = {"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet", "_object": net}
        return Exported(
            json.dumps(whole, indent=2) + "\n",
            [f"{what}: {listing(names)}" if names else what for what, names in self.lost.items()],
            [
                f"{what} {listing(names)}." if names else what
                for what, names in self.assumed.items()
            ],
        )


def saved(module: str, kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """An object is saved with its class, as JSON within a string."""
    return {"_module": module, "_class": kind, "_object": json.dumps(content, allow_nan=False)}


def _frame(columns: list[str], rows: dict[int, Any]) -> dict[str, Any]:
    content = {"columns": columns, "index": list(rows), "data": list(rows.values())}
    types = {c: _TYPES.get(c, "uint32" if c.endswith("junction") else "float64") for c in columns}
    return {**saved("pandas.core.frame", "DataFrame", content), "orient": "split", "dtype": types}
