"""A spec in the making, and its text."""

from __future__ import annotations

import io
import re
import textwrap
import unicodedata
from collections import ChainMap
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

_INSTRUMENTS = """
# Add the site's meters under their historian tags, like this:
#   FT-101: {{measures: {stream}.flow, unit: t/h, accuracy: 2 %}}
instruments: {{}}
"""


@dataclass(frozen=True)
class Imported:
    """A valid spec as YAML text, and what a person has to know about it."""

    text: str
    #: What the source holds and the spec does not.
    left_out: list[str]
    #: What the spec says and the source did not.
    assumed: list[str]


@dataclass
class Draft:
    name: str
    #: Top-level keys such as `fluid`.
    settings: dict[str, Any] = field(default_factory=dict)
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    streams: dict[str, dict[str, Any]] = field(default_factory=dict)
    equipment: dict[str, dict[str, Any]] = field(default_factory=dict)
    equations: list[str] = field(default_factory=list)
    #: The duty in W that each of these consumers is to take. Its stated flow is a first guess.
    heat_demands: dict[str, float] = field(default_factory=dict)
    #: Inflows that are to have their junction's temperature. The stated one is a first guess.
    neutral_inflows: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    def new_name(self, wanted: str) -> str:
        """One that no node, stream or unit has."""
        return unused_name(wanted, ChainMap(self.nodes, self.streams, self.equipment))

    def make_unit(self, name: str, unit: dict[str, Any], outlet: dict[str, Any]) -> str:
        """Puts a unit in the place of a stream. `outlet` has the keys of the stream that leaves it.

        A unit names its nodes itself, unless a stream has to carry a value. Returns its name,
        which is the stream's unless a node has that too.
        """
        inlet = self.streams.pop(name)
        start, end = inlet.pop("from"), inlet.pop("to")
        if name in self.nodes:
            name = self.new_name(f"{name}_{unit['type']}")
        ends = {}
        if inlet:
            # A unit with `to` has a `<name>.flow` already.
            feed = self.new_name(f"{name}_in") if not outlet else name
            self.streams[feed] = {"from": start, "to": name, **inlet}
        else:
            ends["from"] = start
        if outlet:
            tie = {"from": name, "to": end, "pressure_drop": "0 bar"}
            self.streams[self.new_name(f"{name}_out")] = tie | outlet
        else:
            ends["to"] = end
        self.equipment[name] = {"type": unit["type"], **ends, **unit}
        return name

    def content(self) -> dict[str, Any]:
        """The spec, as `load` takes it."""
        head = {"steamspec": 1, "name": self.name, **self.settings}
        return {**head, **self._sections(), "chain": ["reconcile"]}

    def _sections(self) -> dict[str, Any]:
        """The spec's keys that describe the network."""
        optional = {"equipment": self.equipment, "equations": self.equations}
        stated = {key: content for key, content in optional.items() if content}
        return {"nodes": self.nodes, "streams": self.streams, **stated}

    def finish(self, origin: str) -> Imported:
        lines = [f"# Imported from {' '.join(origin.split())}."]
        for title, remarks in (("Not carried over", self.left_out), ("To check", self.assumed)):
            lines += [f"# {title}:"] if remarks else []
            for remark in remarks:
                printable = "".join(c if c.isprintable() else " " for c in remark)
                lines += textwrap.wrap(
                    printable, 98, initial_indent="#   - ", subsequent_indent="#     "
                )
        head = {"steamspec": 1, "name": self.name}
        head |= {key: _one_line(value) for key, value in self.settings.items()}
        parts = [_yaml(head)]
        for key, content in self._sections().items():
            if isinstance(content, dict):
                content = {
                    name: entry["kind"] if list(entry) == ["kind"] else _one_line(entry)
                    for name, entry in content.items()
                }
            parts.append(_yaml({key: content}))
        sections = "\n".join(parts)
        example = _INSTRUMENTS.format(stream=next(iter(self.streams), "main"))
        return Imported("\n".join([*lines, sections]) + example, self.left_out, self.assumed)


def amount(number: float, unit: str) -> str:
    return f"{number:.12g} {unit}"


def as_name(text: Any) -> str:
    """On one line, and with nothing that YAML cannot hold."""
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    return re.sub(r"\s+", " ", unicodedata.normalize("NFC", printable)).strip()[:100]


def unused_name(wanted: str, taken: Container[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    return name


def _one_line(value: Any) -> Any:
    """Always a copy, since YAML would write an object that is shared as an alias."""
    line: CommentedMap | CommentedSeq
    if isinstance(value, dict):
        line = CommentedMap({key: _one_line(inner) for key, inner in value.items()})
    elif isinstance(value, list):
        line = CommentedSeq(value)
    else:
        return value
    line.fa.set_flow_style()
    return line


def _yaml(content: dict[str, Any]) -> str:
    writer, text = YAML(), io.StringIO()
    writer.width = 10_000
    writer.dump(content, text)
    return text.getvalue()
