"""Writes a laid-out schematic as SVG, and as a page around that."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import jinja2
from markupsafe import Markup

from steamspec.errors import listing
from steamspec.report.graph import MOST_STREAMS_IN_DIAGRAM
from steamspec.report.layered_layout import lay_out_in_layers
from steamspec.report.plan_layout import lay_out_as_plan
from steamspec.report.schematic import (
    LINE_HEIGHT,
    PADDING,
    Arrow,
    Box,
    Checks,
    Line,
    printable,
    schematic,
)
from steamspec.spec.models import Spec

#: Tells a drawing that may be replaced from any other file.
SIGNATURE = "steamspec-drawing"
_MARGIN, _LEAST_WIDTH, _ARROW = 20.0, 760.0, 9.0
_INK, _PIPE = "#1c2530", "#5f87b5"
# Attributes and not a style sheet, which some programs that open an SVG ignore.
_BOXES: dict[str, dict[str, Any]] = {
    "junction": {"fill": "#dbe5f1", "stroke": "#33455c", "rx": 4},
    "source": {"fill": "#f3f5f8", "stroke": "#8b96a3", "rx": 12},
    "sink": {"fill": "#f3f5f8", "stroke": "#8b96a3", "rx": 12},
    "unit": {"fill": "#ece6f6", "stroke": "#4d3a78", "stroke-width": 2},
    "stream": {"fill": "#fff", "rx": 4},
}
_CHIPS: dict[str, dict[str, Any]] = {
    "checked": {"fill": "#e7f5ec", "stroke": "#1b6e42"},
    "uncheckable": {"fill": "#ffd875", "stroke": "#8f5b00", "stroke-dasharray": "3 2"},
    "unjudged": {"fill": "#eef0f3", "stroke": "#8b96a3"},
}
_KEY = [
    Box("junction", [Line("junction", "name")]),
    Box("source", [Line("source or sink", "name")]),
    Box("unit", [Line("equipment", "name")]),
    Box("stream", [Line("checked", "checked")]),
    Box("stream", [Line("? nothing checks it", "uncheckable")]),
]


def as_svg(spec: Spec, checks: Checks) -> str:
    drawn = schematic(spec, checks)
    is_plan = len(drawn.arrows) > MOST_STREAMS_IN_DIAGRAM
    if is_plan:
        lay_out_as_plan(drawn, spec)
    else:
        lay_out_in_layers(drawn)
    boxes = [*drawn.boxes, *(arrow.label for arrow in drawn.arrows)]
    corners = [b.centre + side * complex(b.width, b.height) / 2 for b in boxes for side in (-1, 1)]
    corners += [point for arrow in drawn.arrows for point in arrow.route]
    across, down = [p.real for p in corners] or [0.0], [p.imag for p in corners] or [0.0]

    root = Element("svg", xmlns="http://www.w3.org/2000/svg", id=SIGNATURE)
    SubElement(root, "title").text = printable(spec.name)
    _add(root, "rect", width="100%", height="100%", fill="#fff")
    top = _add_heading(root, spec, checks, drawn.elsewhere)
    shift = f"translate({_MARGIN - min(across):.1f} {top - min(down):.1f})"
    network = _add(root, "g", transform=shift)
    for arrow in drawn.arrows:
        _add_arrow(network, arrow, is_plan)
    for box in boxes:
        _add_box(network, box)
    width = round(max(_LEAST_WIDTH, max(across) - min(across) + 2 * _MARGIN))
    height = round(top + max(down) - min(down) + _MARGIN)
    root.attrib |= {"width": str(width), "height": str(height), "viewBox": f"0 0 {width} {height}"}
    root.attrib |= {"font-family": "Arial, Liberation Sans, sans-serif", "font-size": "12"}
    return tostring(root, "unicode")


def as_page(spec: Spec, checks: Checks) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    return environment.get_template("schematic.html").render(
        signature=SIGNATURE, spec=spec, checks=checks, svg=Markup(as_svg(spec, checks))
    )


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: Any) -> Element:
    values = {k: f"{v:.1f}" if isinstance(v, float) else str(v) for k, v in attributes.items()}
    element = SubElement(parent, tag, values)
    element.text = text
    return element


def _add_heading(root: Element, spec: Spec, checks: Checks, elsewhere: list[Line]) -> float:
    """The name, the key and the remarks. Returns where they end."""
    style = {"font-size": 18, "font-weight": "bold", "fill": _INK}
    _add(root, "text", Line(spec.name, "name").shown, x=_MARGIN, y=_MARGIN + 12, **style)
    left, top = _MARGIN, _MARGIN + 40
    for sample in _KEY:
        _add_box(root, Box(sample.kind, sample.lines, centre=complex(left + sample.width / 2, top)))
        left += sample.width + 10
    top += 16
    for remark in _remarks(spec, checks, elsewhere):
        for line in textwrap.wrap(printable(remark), 110, break_on_hyphens=False):
            _add(root, "text", line, x=_MARGIN, y=(top := top + 16), fill="#5b6775")
    return top + 1.5 * _MARGIN


def _remarks(spec: Spec, checks: Checks, elsewhere: list[Line]) -> Iterator[str]:
    if spec.streams or spec.equipment:
        yield "Arrows show the spec's direction. Nothing determines the flow of a dashed stream."
    else:
        yield "The spec has no streams."
    yield checks.note
    if checks.uncheckable:
        yield f"Uncheckable: {listing(list(checks.uncheckable), 30)}"
    yield from (f"Equation: {equation}" for equation in spec.equations)
    if elsewhere:
        yield f"On totals: {listing([line.text for line in elsewhere], 30)}"
    if monitored := [name for name, own in spec.instruments.items() if not own.measures]:
        yield f"Only monitored: {listing(monitored, 30)}"


def _add_arrow(parent: Element, arrow: Arrow, is_plan: bool) -> None:
    """On a plan, its head is halfway, since the boxes hide its ends."""
    if not (route := arrow.route):
        return
    steps = [f"M{_xy(route[0])}"]
    for start, end in pairwise(route):
        half = (end - start).real / 2
        is_straight = is_plan or start.imag == end.imag
        bends = "L" if is_straight else f"C{_xy(start + half)} {_xy(end - half)} "
        steps.append(bends + _xy(end))
    style: dict[str, Any] = {"fill": "none", "stroke": _PIPE, "stroke-width": 2}
    style |= {"stroke-dasharray": "6 4"} if arrow.is_unobservable else {}
    # The pipes of a plan stay visible when all of it is in view.
    style |= {"vector-effect": "non-scaling-stroke"} if is_plan else {}
    _add(parent, "path", d="".join(steps), **style)
    tip = route[1] if is_plan else route[-1]
    way = route[-1] - route[0] if is_plan else complex((route[-1] - route[-3]).real)
    way *= _ARROW / abs(way)
    corners = (tip, tip - way * (1 + 0.5j), tip - way * (1 - 0.5j))
    _add(parent, "polygon", points=" ".join(map(_xy, corners)), fill=_PIPE)


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _add_box(parent: Element, box: Box) -> None:
    if not box.lines:
        return
    group = _add(parent, "g", **{"class": box.kind, "text-anchor": "middle"})
    x, y = box.centre.real, box.centre.imag - box.height / 2
    size = {"width": box.width, "height": box.height}
    _add(group, "rect", x=x - box.width / 2, y=y, **size, **_BOXES[box.kind])
    y += PADDING / 2
    for line in box.lines:
        if line.role in _CHIPS:
            size = {"width": line.width, "height": LINE_HEIGHT - 2, "rx": 3}
            _add(group, "rect", x=x - line.width / 2, y=y + 1, **size, **_CHIPS[line.role])
        style = {"class": line.role, "fill": "#5b6775" if line.role == "detail" else _INK}
        style |= {"font-weight": "bold"} if line.role == "name" and box.kind != "stream" else {}
        text = _add(group, "text", line.shown, x=x, y=y + 13, **style)
        if line.shown != line.text:
            _add(text, "title", printable(line.text))
        y += LINE_HEIGHT
