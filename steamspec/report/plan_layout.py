"""Lays a large schematic out like a street plan, with supply and return side by side."""

from __future__ import annotations

from collections import defaultdict
from statistics import median

from steamspec.report.graph import coordinates
from steamspec.report.map_layout import in_metres, map_layout
from steamspec.report.schematic import Box, Line, Schematic
from steamspec.report.twins import Link, twins
from steamspec.spec.models import Spec

_USUAL_STREAM = 240.0  # px
_LANE = 13.0  # px from the middle of the street


def lay_out_as_plan(schematic: Schematic, spec: Spec) -> None:
    """Sets each box's centre and each arrow's route. Boxes at one place are stacked there."""
    boxes, arrows = schematic.boxes, schematic.arrows
    links = [Link(arrow.start, arrow.end, arrow.is_pipe, arrow.length) for arrow in arrows]
    stated = coordinates(spec)
    given = {at: complex(*stated[name]) for at, name in enumerate(spec.nodes) if name in stated}
    inner = [link for link in links if "outside" not in (boxes[end].kind for end in link[:2])]
    together = twins(inner, {at for at, box in enumerate(boxes) if box.is_consumer})
    points = map_layout(len(boxes), links, in_metres(given, links)[0] if given else {}, together)
    lengths = [abs(points[link.start] - points[link.end]) for link in links]
    scale = _USUAL_STREAM / median([length for length in lengths if length > 1e-9] or [1.0])
    points = [complex(round(scale * p.real), -round(scale * p.imag)) for p in points]

    stacks: dict[complex, list[Box]] = defaultdict(list)
    for box, point in zip(boxes, points):
        stacks[point].append(box)
    for arrow in arrows:
        start, end = points[arrow.start], points[arrow.end]
        if start == end:
            stack, goal = stacks[start], boxes[arrow.end].lines[0].text
            arrow.label.lines.append(Line(f"→ {goal}", "detail"))
            stack.insert(1 + [id(box) for box in stack].index(id(boxes[arrow.start])), arrow.label)
            continue
        # Each keeps to its right, as traffic does.
        aside = 1j * (end - start) / abs(end - start)
        reach = abs(aside.real) * arrow.label.width / 2 + abs(aside.imag) * arrow.label.height / 2
        arrow.label.centre = (start + end) / 2 + aside * (_LANE / 2 + reach + 4)
        arrow.route = [point + aside * _LANE / 2 for point in (start, (start + end) / 2, end)]
    for point, stack in stacks.items():
        top = -sum(box.height for box in stack) / 2
        for box in stack:
            box.centre, top = point + 1j * (top + box.height / 2), top + box.height
