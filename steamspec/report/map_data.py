"""What the map adds to the graph: each node's point, and the values by which it is coloured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

import numpy as np
import polars as pl

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.report.graph import coordinates
from steamspec.report.map_layout import in_metres, map_layout
from steamspec.report.tables import resistance_rows
from steamspec.report.twins import Link, twins
from steamspec.report.wording import is_known
from steamspec.spec.models import Spec, law_of

Data = dict[str, Any]


def map_data(
    network: Network, states: Mapping[str, Floats], graph: Data, tables: Mapping[str, pl.DataFrame]
) -> Data:
    """Lists follow the graph's nodes and streams."""
    colourings = [*_states(network, states, graph), *_resistances(graph, tables.get("resistances"))]
    flows = (stream["flow"] for stream in graph["streams"])
    # The flow is offered even if it is nowhere known, so that there is always a colouring.
    return _geometry(network.spec, graph) | {
        "colourings": [
            *(one for one in colourings if any(map(is_known, one["streams"] + one["nodes"]))),
            _colouring("Flow", network.units["flow"].text, flows),
        ]
    }


def _geometry(spec: Spec, graph: Data) -> Data:
    """An end outside the network gets a point too, after those of the nodes."""
    nodes, links = graph["nodes"], []
    outside = count(len(nodes))
    for drawn in graph["streams"]:
        stream = spec.streams[drawn["name"]]
        start, end = (next(outside) if drawn[key] is None else drawn[key] for key in ("from", "to"))
        links.append(Link(start, end, law_of(spec, stream) is not None, stream.length))
    stated = coordinates(spec)
    given = {row: complex(*stated[name]) for row, name in enumerate(spec.nodes) if name in stated}
    given, is_to_scale = in_metres(given, links) if given else ({}, False)
    consumers = {row for row, node in enumerate(nodes) if node.get("type") == "consumer"}
    together = twins([link for link in links if max(link[:2]) < len(nodes)], consumers)
    points = np.array(map_layout(next(outside), links, given, together))
    # Rounding keeps the page small, and makes one point of those that the solver placed together.
    decimals = 5 - int(np.log10(np.abs(points).max() or 1))
    return {
        "hasCoordinates": bool(given),
        "isToScale": is_to_scale,
        "east": points.real.round(decimals).tolist(),
        "north": points.imag.round(decimals).tolist(),
        "ends": [link[:2] for link in links],
    }


def _states(network: Network, states: Mapping[str, Floats], graph: Data) -> list[Data]:
    nodes = graph["nodes"]
    site, origins = network.engine.site, []
    for drawn in graph["streams"]:
        name = drawn["name"]
        start = None if drawn["from"] is None else nodes[drawn["from"]]["name"]
        is_reversed = start != network.spec.streams[name].start
        origins.append(
            site.places.index.get((start if is_reversed else site.topology.origins[name]) or "", -1)
        )
    return [
        _colouring(
            kind.capitalize(),
            network.units[kind].text,
            np.append(means, np.nan)[origins],
            means[: len(nodes)],
        )
        for kind, means in states.items()
    ]


def _resistances(graph: Data, table: pl.DataFrame | None) -> list[Data]:
    """Diameters decide most of a resistance, so fouling shows best against the design."""
    rows, unit = resistance_rows(table)
    known = [row for row in rows if is_known(row["resistance"])]
    values = {row["stream"]: row["resistance"] for row in known}
    # Each pipe of a run gets the run's ratio, and no resistance of its own.
    designed = [row for row in known if row["design"]]
    ratios = {pipe: row["resistance"] / row["design"] for row in designed for pipe in row["pipes"]}
    names = [stream["name"] for stream in graph["streams"]]
    return [
        _colouring("Resistance", unit, map(values.get, names)),
        _colouring("Resistance over design", "", map(ratios.get, names)),
    ]


def _colouring(name: str, unit: str, streams: Iterable[Any], nodes: Iterable[Any] = ()) -> Data:
    def rounded(values: Iterable[Any]) -> list[float | None]:
        return [float(f"{value:.5g}") if is_known(value) else None for value in values]

    return {"name": name, "unit": unit, "streams": rounded(streams), "nodes": rounded(nodes)}
