"""The nodes and streams that the diagram and the map draw."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.report.findings import Finding
from steamspec.report.wording import is_known, number
from steamspec.spec.models import Spec, Stream

# Beyond this, the diagram's layout takes seconds and no one can read the result.
MOST_STREAMS_IN_DIAGRAM = 500


def joined_streams(spec: Spec) -> set[str]:
    return {name for name, stream in spec.streams.items() if stream.start or stream.end}


def coordinates(spec: Spec) -> dict[str, tuple[float, float]]:
    """Those that the nodes have, or none if they are all one point, which makes no map."""
    found = {
        name: node.coordinates
        for name, node in spec.nodes.items()
        if node.coordinates and all(map(is_known, node.coordinates))
    }
    return found if len(set(found.values())) > 1 else {}


def has_diagram(spec: Spec) -> bool:
    return 0 < len(joined_streams(spec)) <= MOST_STREAMS_IN_DIAGRAM


def has_map(spec: Spec) -> bool:
    return bool(joined_streams(spec)) and (bool(coordinates(spec)) or not has_diagram(spec))


def graph(
    network: Network, means: Floats, flows: Floats, faults: list[Finding]
) -> dict[str, Any] | None:
    """Nodes and instruments are given by their number. An end outside the network is None.

    Streams point the way of their mean flows, and show `flows`.
    """
    spec, nodes = network.spec, {name: row for row, name in enumerate(network.nodes)}
    if not (joined := joined_streams(spec)):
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
            _stream(name, spec.streams[name], mean, flow, nodes, on_streams[name])
            for name, mean, flow in zip(network.streams, means, flows)
            if name in joined
        ],
    }


def _stream(
    name: str, stream: Stream, mean: float, flow: float, nodes: dict[str, int], meters: list[int]
) -> dict[str, Any]:
    start, end = nodes.get(stream.start or ""), nodes.get(stream.end or "")
    # A ring main may well flow against the spec's direction. At the boundary, that is an oddity.
    if mean < 0 and start is not None and end is not None:
        start, end, flow = end, start, -flow
    return {
        "name": name,
        "from": start,
        "to": end,
        "flow": float(f"{flow:.4g}") if is_known(flow) else None,
        "label": number(flow) if is_known(flow) else "unknown",
        "meters": meters,
    }
