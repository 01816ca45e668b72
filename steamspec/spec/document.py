"""Reads a spec's YAML into plain data, keeping the place of every key and value.

A scalar becomes a number only where that loses nothing, so the tags `007`, `1e5` and `NO` stay as
typed. The limits are far above real use: 10,000 streams with their meters take 1.5 MB.
"""

from __future__ import annotations

import codecs
import hashlib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from steamspec.errors import Diagnostic, SpecError

MAX_BYTES = 10_000_000
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000

Key = tuple[str | int, ...]
_PLAIN_NUMBER = re.compile(r"-?\d{1,15}(\.\d{1,17})?")
_SECRET = re.compile(
    r"(?i)(://[^\s/:@]*:(?=\S*@)"
    r"|(?:passw(?:or)?d\d?|\bpass|passphrase|secret|token|api_?key|pwd)"
    r"[\"']?(?::\s+|(?:\s|\+|%20)*(?:=|%(?:25)?3d)\s*(?:\{(?!env:))?))"
    r"((?<=:)\S*(?=@)|\"[^\"]*\"|'[^']*'|(?![{\s])[^,}]+)"
)
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}


class Place(NamedTuple):
    line: int = 1
    column: int = 1
    width: int = 1


@dataclass(slots=True)
class _Node:
    value: Any
    place: Place
    children: dict[Any, tuple[Place, _Node]] | None = None
    size: int = 1
    depth: int = 0


@dataclass(eq=False)
class Document:
    """The text of a spec, and where each of its values stands."""

    name: str = "<spec>"
    text: str = ""
    folder: Path = field(default_factory=Path)
    sha256: str = ""
    data: Any = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    root: _Node | None = None
    checked: int = 0  # The id of the Spec that passed validation.

    def __eq__(self, other: object) -> bool:
        # Specs are equal by content, wherever they were read from.
        return isinstance(other, Document)

    def __getstate__(self) -> dict[str, Any]:
        # Workers need no positions, and they are most of a large spec's size.
        return {**self.__dict__, "root": None, "data": None}

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def report(
        self,
        key: Key,
        cause: str,
        mend: str = "",
        *,
        at_key: bool = False,
        severity: Literal["error", "warning"] = "error",
    ) -> None:
        """Note a problem at the value (or the key) that `key` leads to."""
        if self.root is None and key:
            cause = f"{'.'.join(map(str, key))}: {cause}"
        self.report_at(self.locate(key, at_key), cause, mend, severity)

    def report_at(
        self, place: Place, cause: str, mend: str, severity: Literal["error", "warning"] = "error"
    ) -> None:
        self.diagnostics.append(self.diagnostic(place, cause, mend, severity))

    def diagnostic(
        self, place: Place, cause: str, mend: str, severity: Literal["error", "warning"] = "error"
    ) -> Diagnostic:
        source = self._lines[place.line - 1] if place.line <= len(self._lines) else ""
        # A message ends up in logs, so it does not repeat a secret that the spec should not hold.
        source = _SECRET.sub(lambda found: found[1] + "*" * len(found[2]), source)
        line, column, width = place
        return Diagnostic(self.name, line, column, cause, mend, severity, source, width)

    def locate(self, key: Key, at_key: bool = False) -> Place:
        """The place of `key`, or of the nearest thing above it that the text holds."""
        node, key_place = self.root, Place()
        for part in key:
            if node is None or not node.children or part not in node.children:
                break
            key_place, node = node.children[part]
        return key_place if node is None or at_key or node.children is not None else node.place

    def refuse(self, place: Place, cause: str, mend: str) -> SpecError:
        self.report_at(place, cause, mend)
        return SpecError(self.diagnostics)


def read_document(path: Path) -> Document:
    """Raises SpecError where the file is not YAML at all; lesser problems are only noted."""
    document = Document(str(path), folder=path.absolute().parent)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        cause = f"cannot read the spec: {error.strerror}"
        raise document.refuse(Place(), cause, "Check the path.") from None
    if len(content) > MAX_BYTES:
        cause = f"the spec is over the size limit of {MAX_BYTES // 10**6} MB"
        raise document.refuse(Place(), cause, "Check that this is the spec, and not the data.")
    document.sha256 = hashlib.sha256(content).hexdigest()
    # Pasted text brings no-break spaces and split accents, which look like the plain ones.
    text = unicodedata.normalize("NFC", _decode(content, document)).replace("\xa0", " ")
    document.text = re.sub(r"\r\n?", "\n", text)
    return parse_text(document)


def parse_text(document: Document) -> Document:
    try:
        document.root = _Builder(document).build()
    except YAMLError as error:
        raise _syntax_error(error, document) from None
    document.data = document.root.value
    return document


def _decode(content: bytes, document: Document) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        place = Place(content.count(b"\n", 0, error.start) + 1)
    # Western text has its accents and degree signs between ASCII letters; other code pages do not.
    text = content.decode("cp1252", errors="replace")
    if encoding != "utf-8-sig" or re.search(r"\ufffd|[^\0-\x7f]{3}|[¡-¿×÷][¡-ÿ]|[À-ÿ][¡-¿]", text):
        raise document.refuse(place, "the text is not UTF-8", "Save the spec as UTF-8.")
    cause = "the text is not UTF-8, and was read as Windows-1252"
    document.report_at(place, cause, "Save the spec as UTF-8.", "warning")
    return text


def _syntax_error(error: YAMLError, document: Document) -> SpecError:
    mark = error.problem_mark if isinstance(error, MarkedYAMLError) else None
    if mark is None:
        control = re.search(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", document.text)
        line = document.text.count("\n", 0, control.start() if control else 0) + 1
        return document.refuse(Place(line), "the text holds a control character", "Remove it.")
    assert isinstance(error, MarkedYAMLError)
    cause = f"invalid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context}, from line {error.context_mark.line + 1})"
    line_text = "".join(document.text.split("\n")[mark.line : mark.line + 1])
    mend = "Check brackets, quotes and indentation; quote text that holds a colon or starts with %."
    if "\t" in line_text:
        mend = "Indent with spaces, not tabs."
    return document.refuse(Place(mark.line + 1, mark.column + 1), cause, mend)


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.events: Iterator[Any] = iter(YAML(typ="safe").parse(document.text))
        self.anchors: dict[str, _Node] = {}
        self.aliased = 0

    def build(self) -> _Node:
        root = None
        for event in self.events:
            if isinstance(event, events.DocumentStartEvent):
                node = self.node(next(self.events), 0)
                if root is None:
                    root = node
                elif node.value is not None:
                    cause = "the file holds a second YAML document"
                    raise self.document.refuse(_place(event), cause, "Keep one spec per file.")
        return root or _Node(None, Place())

    def node(self, event: Any, depth: int) -> _Node:
        place = _place(event)
        if isinstance(event, events.AliasEvent):
            return self.alias(event.anchor, place, depth)
        self.limit_depth(depth, place)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            cause = f"a spec cannot use the YAML tag {event.tag}"
            raise self.document.refuse(place, cause, "Write plain values.")
        if isinstance(event, events.ScalarEvent):
            node = _Node(event.value if event.style or event.tag else _scalar(event.value), place)
        else:
            is_list = isinstance(event, events.SequenceStartEvent)
            children = self.items(depth) if is_list else self.pairs(depth)
            values = {key: child.value for key, (_, child) in children.items()}
            node = _Node(list(values.values()) if is_list else values, place, children)
            for _, child in children.values():
                node.size += child.size
                node.depth = max(node.depth, child.depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def limit_depth(self, depth: int, place: Place) -> None:
        if depth > MAX_DEPTH:
            cause = f"the nesting is over the limit of {MAX_DEPTH} levels"
            raise self.document.refuse(place, cause, "Check the brackets.")

    def alias(self, anchor: str, place: Place, depth: int) -> _Node:
        if anchor not in self.anchors:
            cause = f"the alias *{anchor} has no complete anchor before it"
            raise self.document.refuse(place, cause, f"Define &{anchor} first, outside itself.")
        node = self.anchors[anchor]
        self.limit_depth(depth + node.depth, place)
        self.aliased += node.size
        if self.aliased > MAX_ALIASED_VALUES:
            cause = f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values"
            raise self.document.refuse(place, cause, "Do not nest aliases within aliases.")
        return node

    def items(self, depth: int) -> dict[Any, tuple[Place, _Node]]:
        children: dict[Any, tuple[Place, _Node]] = {}
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            children[len(children)] = _place(event), self.node(event, depth + 1)
        return children

    def pairs(self, depth: int) -> dict[Any, tuple[Place, _Node]]:
        children: dict[Any, tuple[Place, _Node]] = {}
        merged: dict[Any, tuple[Place, _Node]] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            place = _place(event)
            if not isinstance(event, events.ScalarEvent):
                raise self.document.refuse(place, "a key must be a plain name", "Quote it.")
            key, node = event.value, self.node(next(self.events), depth + 1)
            if key == "<<" and not event.style:
                merged = {**self.merge(node, place), **merged}
            elif key in children:
                cause = f'duplicate key "{key}", first given on line {children[key][0].line}'
                self.document.report_at(place, cause, "Rename or remove one of the two.")
            else:
                children[key] = place, node
        return {**merged, **children}

    def merge(self, node: _Node, place: Place) -> dict[Any, tuple[Place, _Node]]:
        if isinstance(node.value, dict):
            return node.children or {}
        if not isinstance(node.value, list):
            raise self.document.refuse(place, "<< merges only mappings", "Give it an alias of one.")
        parts = reversed((node.children or {}).values())
        return {key: pair for _, part in parts for key, pair in self.merge(part, place).items()}


def _place(event: Any) -> Place:
    start, end = event.start_mark, event.end_mark
    width = end.column - start.column if end.line == start.line else 1
    return Place(start.line + 1, start.column + 1, width)


def _scalar(text: str) -> Any:
    if match := _PLAIN_NUMBER.fullmatch(text):
        number = float(text) if match[1] else int(text)
        return number if repr(number) == text else text
    return _CONSTANTS.get(text, text)
