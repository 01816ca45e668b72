"""A spec in the making, and its text."""

from __future__ import annotations

import io
import re
import textwrap
import unicodedata
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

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
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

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
        nodes = {
            name: node["kind"] if list(node) == ["kind"] else _one_line(node)
            for name, node in self.nodes.items()
        }
        streams = {name: _one_line(stream) for name, stream in self.streams.items()}
        sections = "\n".join([_yaml(head), _yaml({"nodes": nodes}), _yaml({"streams": streams})])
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
    if not isinstance(value, dict):
        return value
    mapping = CommentedMap(value)
    mapping.fa.set_flow_style()
    return mapping


def _yaml(content: dict[str, Any]) -> str:
    writer, text = YAML(), io.StringIO()
    writer.width = 10_000
    writer.dump(content, text)
    return text.getvalue()
