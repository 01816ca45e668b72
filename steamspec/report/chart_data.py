"""What the page's scripts draw, as plain data."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.pipeline.flags import Flag
from steamspec.report.findings import Finding
from steamspec.report.gathered import Gathered
from steamspec.report.packing import pack
from steamspec.report.sentences import Narrator
from steamspec.report.tables import Row, control_limits
from steamspec.report.wording import is_known, number
from steamspec.results.collector import Outcome
from steamspec.spec.models import Stream

# Beyond this, the layout takes seconds and no one can read the result.
MOST_STREAMS_DRAWN = 500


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
        "network": _graph(network, report.imbalances.mean_flows(), faults),
    }


def _packed(series: dict[str, Floats]) -> dict[str, Any] | None:
    return {"names": list(series), "rows": pack(np.array([*series.values()]))} if series else None


def _graph(network: Network, flows: Floats, faults: list[Finding]) -> dict[str, Any] | None:
    """Nodes and instruments are given by their number. An end outside the network is None."""
    spec, nodes = network.spec, {name: row for row, name in enumerate(network.nodes)}
    joined = {name for name, stream in spec.streams.items() if stream.start or stream.end}
    if not 0 < len(joined) <= MOST_STREAMS_DRAWN:
        return None
    topology, units = network.engine.site.topology, {}
    at_nodes, on_streams = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
    for row, (name, instrument) in enumerate(spec.instruments.items()):
        measured = topology.aliases.get(str(instrument.measures), str(instrument.measures))
        subject, _, kind = measured.rpartition(".")
        if subject in spec.streams and (kind == "flow" or subject not in spec.nodes):
            on_streams[subject].append(row)
        elif near := network.nodes_at(name):
            at_nodes[near[0]].append(row)
    for junction, (unit, _) in topology.inlets.items():
        units[junction] = {"unit": unit.name, "type": spec.equipment[unit.name].type}
    troubles = {
        event.subject: {"trouble": event.kind, "tone": "doubt" if event.alternatives else "bad"}
        for finding in reversed(faults)
        for event in finding.events
        if event.kind in ("leak", "degradation")
    }
    return {
        "nodes": [
            {"name": name, "kind": node.kind, "meters": at_nodes[name]}
            | units.get(name, {})
            | (troubles.get(name) or troubles.get(units.get(name, {}).get("unit", ""), {}))
            for name, node in spec.nodes.items()
        ],
        "streams": [
            _stream(name, spec.streams[name], flow, nodes, on_streams[name])
            for name, flow in zip(network.streams, flows)
            if name in joined
        ],
    }


def _stream(
    name: str, stream: Stream, flow: float, nodes: dict[str, int], meters: list[int]
) -> dict[str, Any]:
    start, end = nodes.get(stream.start or ""), nodes.get(stream.end or "")
    # A ring main may well flow against the spec's direction. At the boundary, that is an oddity.
    if flow < 0 and start is not None and end is not None:
        start, end, flow = end, start, -flow
    return {
        "name": name,
        "from": start,
        "to": end,
        "flow": float(f"{flow:.4g}") if is_known(flow) else None,
        "label": number(flow) if is_known(flow) else "unknown",
        "meters": meters,
    }
