"""What the page's scripts draw, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.pipeline.flags import Flag
from steamspec.report.diagram import diagram
from steamspec.report.findings import Finding
from steamspec.report.gathered import Gathered
from steamspec.report.graph import graph, has_diagram, has_map
from steamspec.report.map_data import map_data
from steamspec.report.packing import pack
from steamspec.report.sentences import Narrator
from steamspec.report.tables import Row, control_limits
from steamspec.report.wording import number
from steamspec.results.collector import Outcome
from steamspec.results.wide import header, headers


def chart_data(
    report: Gathered, outcome: Outcome, rows: list[Row], faults: list[Finding], narrator: Narrator
) -> dict[str, Any]:
    network, timeline = report.network, report.timeline
    meters = {row["instrument"]: row for row in rows}
    limits = control_limits(outcome.tables.get("spc"))
    latest = outcome.latest if report.is_live else None
    columns = dict(zip(network.reported.tolist(), headers(network)))
    instruments = [
        {
            "name": name,
            "about": narrator.instrument(name),
            "unit": network.instrument_units[row].text,
            "verdict": meters[name]["verdict"],
            "tone": meters[name]["tone"],
            "limits": limits.get(name),
            "latest": None if latest is None else number(latest.readings[row]),
            "reading": header(name, network.instrument_units[row]),
            "variable": columns.get(int(network.measured[row])),
            "series": _packed(report.traces.series(row)),
        }
        for row, name in enumerate(network.instruments)
    ]
    means = flows = report.imbalances.mean_flows()
    states = report.states.means()
    if latest is not None:
        flows = latest.values[: len(means)] / network.units["flow"].factor
        in_column = report.states.of(latest.values[:, None], latest.atmosphere)
        states = {kind: cells[:, 0] for kind, cells in in_column.items()}
        faults = [finding for finding in faults if finding.is_open]
    drawn = graph(network, means, flows, faults)
    is_mapped = has_map(network.spec)
    return {
        "zone": network.spec.site.timezone,
        "hasTimes": timeline.moments is not None,
        "isLive": report.is_live,
        "hasReadings": report.needs_readings,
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
        "diagram": diagram(drawn, instruments) if drawn and has_diagram(network.spec) else None,
        "map": map_data(network, states, drawn, outcome.tables) if drawn and is_mapped else None,
    }


def _packed(series: dict[str, Floats]) -> dict[str, Any] | None:
    return {"names": list(series), "rows": pack(np.array([*series.values()]))} if series else None
