"""What a drawing of a spec shows: a box for each node and unit, and a label for each stream."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from steamspec.spec.models import Spec, law_of

LINE_HEIGHT, PADDING = 18.0, 7.0
# No font is at hand to measure with. This is generous for 12 px.
_LETTER_WIDTH, _LONGEST_TEXT = 7.4, 60


@dataclass(frozen=True)
class Checks:
    """What the meters cannot tell, and the limits of that statement."""

    uncheckable: Collection[str] = ()
    #: Instruments of which it is not known.
    unjudged: Collection[str] = ()
    unobservable: Collection[str] = ()
    note: str = ""


class Line(NamedTuple):
    text: str
    #: `name`, `detail`, or for an instrument `checked`, `uncheckable` or `unjudged`.
    role: str

    @property
    def shown(self) -> str:
        text = printable(self.text)
        return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"

    @property
    def width(self) -> float:
        """Wide scripts take two letters' room, and capitals more than one."""
        letters = sum(
            1.7 if unicodedata.east_asian_width(c) in "WF" else 1.15 if c.isupper() else 0.95
            for c in self.shown
        )
        return _LETTER_WIDTH * letters + PADDING


@dataclass
class Box:
    #: `junction`, `source`, `sink`, `unit`, `stream`, or `outside` for a stream's free end.
    kind: str
    lines: list[Line] = field(default_factory=list)
    is_consumer: bool = False
    #: Its centre, as x + i·y with y downwards.
    centre: complex = 0j

    @property
    def width(self) -> float:
        return max((line.width + PADDING for line in self.lines), default=0.0)

    @property
    def height(self) -> float:
        return LINE_HEIGHT * len(self.lines) + PADDING * bool(self.lines)


@dataclass
class Arrow:
    """A stream, between the boxes with these numbers."""

    start: int
    end: int
    label: Box
    is_unobservable: bool = False
    is_pipe: bool = False
    length: float | None = None
    #: The points that it passes.
    route: list[complex] = field(default_factory=list)


@dataclass
class Schematic:
    #: The nodes come first, in the spec's order.
    boxes: list[Box]
    arrows: list[Arrow]
    #: Instruments that stand on nothing that is drawn.
    elsewhere: list[Line]


def printable(text: str) -> str:
    """Without what XML cannot hold."""
    return "".join(c if c.isprintable() else " " for c in text)


def schematic(spec: Spec, checks: Checks) -> Schematic:
    places = {name: Box(node.kind, [Line(name, "name")]) for name, node in spec.nodes.items()}
    for name, unit in spec.equipment.items():
        lines = [Line(name, "name"), Line(unit.type.replace("_", " "), "detail")]
        places[name] = Box("unit", lines, unit.type == "consumer")
    boxes, numbers = list(places.values()), {name: at for at, name in enumerate(places)}
    arrows, labels, unobservable = [], {}, set(checks.unobservable)

    def end_of(label: Box, word: str, end: str | None) -> int:
        if end is None:
            boxes.append(Box("outside"))
            return len(boxes) - 1
        if end not in numbers:
            end, _, port = end.rpartition(".")
            label.lines.append(Line(f"{word} {port}", "detail"))
        return numbers[end]

    for name, stream in spec.streams.items():
        label = labels[name] = Box("stream", [Line(name, "name")])
        ends = end_of(label, "from", stream.start), end_of(label, "to", stream.end)
        label.lines += [Line("closed", "detail")] * (stream.closed is True)
        is_pipe = law_of(spec, stream) is not None
        arrows.append(Arrow(*ends, label, f"{name}.flow" in unobservable, is_pipe, stream.length))
    for name, unit in spec.equipment.items():
        for start, end in ((unit.start, name), (name, unit.end)):
            if start and end:
                is_unobservable = f"{name}.flow" in unobservable
                arrows.append(Arrow(numbers[start], numbers[end], Box("stream"), is_unobservable))
    return Schematic(boxes, arrows, _add_instruments(spec, checks, places, labels))


def _add_instruments(
    spec: Spec, checks: Checks, places: dict[str, Box], labels: dict[str, Box]
) -> list[Line]:
    """Returns those that measure a total."""
    roles = dict.fromkeys(checks.unjudged, "unjudged")
    roles |= dict.fromkeys(checks.uncheckable, "uncheckable")
    elsewhere: list[Line] = []
    for name, instrument in spec.instruments.items():
        if not instrument.measures:
            continue
        subject, _, variable = instrument.measures.rpartition(".")
        candidates = [labels.get(subject), places.get(subject)][:: 1 if variable == "flow" else -1]
        box = next(filter(None, [*candidates, places.get(subject.rpartition(".")[0])]), None)
        tag = name if instrument.tag in (None, name) else f"{name} ({instrument.tag})"
        what = "" if variable == "flow" else f": {variable if box else instrument.measures}"
        role = roles.get(name, "checked")
        line = Line(f"{'? ' * (role == 'uncheckable')}{tag}{what}", role)
        (box.lines if box else elsewhere).append(line)
    return elsewhere
