"""The report's diagram: what each node and label says, and where it stands."""

from __future__ import annotations

from typing import Any

from steamspec.report.layered_layout import lay_out_in_layers
from steamspec.report.schematic import Arrow, Box, Line, Schematic
from steamspec.report.wording import shortened

Data = dict[str, Any]
_SIGNS = {"bad": "✕", "doubt": "?", "good": "✓", "none": "○"}
_LONGEST_NAME = 26
_MARGIN, _COLUMN_GAP = 12.0, 30.0  # px
# Room for any figure, so that a live diagram stays as it is while its values change.
_ANY_FIGURE = "000,000"


def diagram(graph: Data, instruments: list[Data]) -> Data:
    """Lists follow the graph's nodes and streams. Places are centres, in pixels."""
    nodes = [_lines_of_node(node) for node in graph["nodes"]]
    labels = [[shortened(own["name"], _LONGEST_NAME), own["label"]] for own in graph["streams"]]

    def box(kind: str, part: Data, lines: list[str]) -> Box:
        chips = [_chip(instruments[index], _ANY_FIGURE) for index in part["meters"]]
        return Box(kind, [Line(text, "name") for text in (*lines, *chips)])

    # A node's lines are bold, which takes about a letter more.
    bold = [[f"{line} " for line in lines] for lines in nodes]
    boxes = [box("junction", node, lines) for node, lines in zip(graph["nodes"], bold)]

    def end(node: int | None) -> int:
        if node is None:
            boxes.append(Box("outside"))
        return len(boxes) - 1 if node is None else node

    arrows = [
        Arrow(end(own["from"]), end(own["to"]), box("stream", own, [name, _ANY_FIGURE]))
        for own, (name, _) in zip(graph["streams"], labels)
    ]
    lay_out_in_layers(Schematic(boxes, arrows, []), _COLUMN_GAP)
    every = [*boxes, *(arrow.label for arrow in arrows)]
    corners = [b.centre + side * complex(b.width, b.height) / 2 for b in every for side in (-1, 1)]
    corners += [point for arrow in arrows for point in arrow.route]
    across, down = [at.real for at in corners], [at.imag for at in corners]
    left, top = min(across) - _MARGIN, min(down) - _MARGIN

    def point(at: complex) -> list[int]:
        return [round(at.real - left), round(at.imag - top)]

    def place(box: Box, part: Data, lines: list[str]) -> Data:
        chips = [[i, _chip(instruments[i], instruments[i]["latest"])] for i in part["meters"]]
        size = [round(box.width), round(box.height)]
        return {"centre": point(box.centre), "size": size, "lines": lines, "chips": chips}

    return {
        "size": point(complex(max(across) + _MARGIN, max(down) + _MARGIN)),
        "nodes": list(map(place, boxes, graph["nodes"], nodes)),
        "streams": [
            place(arrow.label, stream, lines) | {"route": list(map(point, arrow.route))}
            for arrow, stream, lines in zip(arrows, graph["streams"], labels)
        ],
    }


def _lines_of_node(node: Data) -> list[str]:
    room_for_symbol = ["", ""] if "type" in node else []
    trouble = [f"{_SIGNS[node['tone']]} {node['trouble']}"] if "trouble" in node else []
    return [*room_for_symbol, shortened(node["name"], _LONGEST_NAME), *trouble]


def _chip(instrument: Data, figure: str | None) -> str:
    name = f"{_SIGNS[instrument['tone']]} {shortened(instrument['name'], _LONGEST_NAME)}"
    return name if instrument["latest"] is None else f"{name}: {figure}"
