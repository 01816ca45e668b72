"""What the page's scripts draw, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.pipeline.flags import Flag
from steamspec.report.findings import Finding
from steamspec.report.gathered import Gathered
from steamspec.report.graph import graph, has_map
from steamspec.report.map_data import map_data
from steamspec.report.packing import pack
from steamspec.report.sentences import Narrator
from steamspec.report.tables import Row, control_limits
from steamspec.results.collector import Outcome


def chart_data(
    report: Gathered, outcome: Outcome, rows: list[Row], faults: list[Finding], narrator: Narrator
) -> dict[str, Any]:
    network, timeline = report.network, report.timeline
    meters = {row["instrument"]: row for row in rows}
    limits = control_limits(outcome.tables.get("spc"))
    instruments = [
        {
            "name": name,
            "about": narrator.instrument(name),
            "unit": network.instrument_units[row].text,
            "verdict": meters[name]["verdict"],
            "tone": meters[name]["tone"],
            "limits": limits.get(name),
            "series": _packed(report.traces.series(row)),
        }
        for row, name in enumerate(network.instruments)
    ]
    drawn = graph(network, report.imbalances.mean_flows(), faults)
    is_mapped = has_map(network.spec)
    return {
        "zone": network.spec.site.timezone,
        "hasTimes": timeline.moments is not None,
        "x": timeline.axis().tolist(),
        "breaks": timeline.breaks.tolist(),
        "flags": [flag.label.replace("_", " ") for flag in Flag],
        "instruments": instruments,
        "closure": _packed(report.closure.series()),
        "components": _packed(report.components.series()),
        "flowUnit": network.units["flow"].text,
        "efficiencies": [
            {
                "name": row["name"],
                "unit": row["unit"],
                "overTime": _packed(row["over_time"]),
                "overLoad": _packed(row["over_load"]),
            }
            for row in report.efficiencies.rows()
        ],
        "network": drawn,
        "map": map_data(report, drawn, outcome.tables) if drawn and is_mapped else None,
    }


def _packed(series: dict[str, Floats]) -> dict[str, Any] | None:
    return {"names": list(series), "rows": pack(np.array([*series.values()]))} if series else None
