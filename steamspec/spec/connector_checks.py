"""Checks of a spec's live source, and of where its results are written back."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from steamspec.errors import Mistake, suggest
from steamspec.spec.inspection import Inspection

_SOURCE, _WRITE_BACK = ("data", "source"), ("data", "write_back")


def check_connectors(inspection: Inspection, variables: Collection[str]) -> None:
    data = inspection.spec.data
    (reader, reading), (writer, writing) = (
        (None, None) if choice is None else inspection.plugin("connectors", choice, key)
        for choice, key in ((data.source, _SOURCE), (data.write_back, _WRITE_BACK))
    )
    if writer is None or writing is None or not hasattr(writer, "write_tags"):
        return
    if not writing.targets:
        mend = "List the tags to write, such as targets: {FT-101.REC: main.flow}."
        inspection.error(_WRITE_BACK, "write_back has no targets", mend)
    # Two addresses may lead to one server, and files may be its exports, so only the tags count.
    reading = reading if reader is writer else None
    read = _tags_read(inspection, writer, reading)
    written: dict[str, str] = {}
    for tag, target in writing.targets.items():
        with inspection.at(*_WRITE_BACK, "targets", tag):
            identity = writer.identity(writing, tag)
            names = [identity] if reading else [_bare(identity), _bare(tag)]
            if name := next(filter(None, map(read.get, names)), None):
                cause = f"{tag} is read as the instrument {name}, and would be overwritten"
                raise Mistake(cause, "Write to a tag of its own.")
            if written.setdefault(identity, tag) != tag:
                raise Mistake(f"{tag} is the same tag as {written[identity]}", "Keep one.")
            variable = target.value or target.sigma
            if variable and variable not in variables and not inspection.damaged:
                meter = inspection.spec.instruments.get(variable)
                mend = f"Name what it measures, {meter.measures}." if meter else ""
                cause = f'there is no variable or total "{variable}"'
                raise Mistake(cause, mend or suggest(variable, variables, "variables"))


def _tags_read(inspection: Inspection, connector: Any, options: Any) -> dict[str, str]:
    """Each instrument's name by its tag: as the source's own kind of connector takes it, if that
    also writes, and else by the bare name in it.
    """
    read = {}
    for name, instrument in inspection.spec.instruments.items():
        tag = instrument.tag or name
        with inspection.at("instruments", name):
            read[_bare(tag) if options is None else connector.identity(options, tag)] = name
    return read


def _bare(tag: str) -> str:
    """Without a path or a node's namespace."""
    return re.split(r"[=\\]", tag.strip("; "))[-1].strip().casefold()
