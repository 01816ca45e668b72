"""The resistances that a fitted model holds."""

from __future__ import annotations

from typing import Any

from steamspec.exporting.tables import Tables
from steamspec.pipeline.model import Model


def identified_resistances(model: Model, tables: Tables) -> dict[str, float]:
    """K in 1/m⁴ by stream. As in a run, a later step's value replaces an earlier one's."""
    found: dict[str, float] = {}
    open_ones: list[str] = []
    for step in model.to_json()["steps"]:
        fitted: Any = step["fitted"]
        if not (isinstance(fitted, dict) and isinstance(fitted.get("pipes"), dict)):
            if fitted and step["method"] == "pipe_model":
                tables.lost["the calibration of pipe_model"] = []
            continue
        for name, cells in fitted["pipes"].items():
            if cells.get("resistance") is not None:
                found[name] = cells["resistance"]
            elif cells.get("run_resistance") is not None:
                found[name] = cells["run_share"] * cells["run_resistance"]
                remark = "Only the sum of each run was identified. It is shared out among"
                tables.assumed[remark].append(name)
            else:
                open_ones.append(name)
    if not (found or open_ones):
        tables.assumed["The model has no resistances. Fit one with phr_fit or phr_matrix."] = []
    if lacking := [name for name in dict.fromkeys(open_ones) if name not in found]:
        tables.assumed["The model has no resistance for"] = lacking
    return found
