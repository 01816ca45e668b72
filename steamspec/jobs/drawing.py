"""A picture of a spec's network, without data."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steamspec.errors import InputError
from steamspec.files import refuse_existing, write_whole
from steamspec.graphs import connected_groups
from steamspec.jobs.explaining import Explanation, explain
from steamspec.readings.opening import DataSource
from steamspec.report.graph import MOST_STREAMS_IN_DIAGRAM
from steamspec.report.schematic import Checks
from steamspec.report.schematic_svg import SIGNATURE, as_page, as_svg
from steamspec.spec.equipment import expanded
from steamspec.spec.loading import SpecSource, load
from steamspec.spec.models import Spec
from steamspec.spec.topology import Topology

_WRITERS = {".svg": as_svg, ".html": as_page, ".htm": as_page}


@dataclass(frozen=True)
class Drawn:
    """What a drawing marks."""

    uncheckable: list[str]
    #: Why some instruments were not judged. Else empty.
    note: str


def draw(
    spec: SpecSource,
    out: str | os.PathLike[str],
    *,
    typical: Mapping[str, Any] | None = None,
    like: DataSource = None,
) -> Drawn:
    """Write the network to `out`, as a page (.html) or a picture (.svg).

    It marks what `explain` finds uncheckable, at the state that `typical` and `like` set. No file
    is replaced but an earlier drawing.
    """
    site, path = load(spec), Path(out)
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: a drawing is a page or an SVG. End its name in .html or .svg.")
    refuse_existing(path, _is_drawing)
    checks = _checks(site, typical, like)
    write_whole(path, writer(site, checks).encode(errors="replace"), _is_drawing)
    return Drawn(list(checks.uncheckable), checks.note)


def _is_drawing(start: bytes) -> bool:
    return f'="{SIGNATURE}"'.encode() in start[:200]


def _checks(spec: Spec, typical: Mapping[str, Any] | None, like: DataSource) -> Checks:
    placed = [name for name, instrument in spec.instruments.items() if instrument.measures]
    if not placed:
        return Checks()
    if typical or like is not None:
        return _marks(explain(spec, typical=typical, like=like, add=0))
    # Guessing the pressures of a large network takes minutes, and often fails.
    if len(spec.streams) <= MOST_STREAMS_IN_DIAGRAM or set(spec.balances) == {"mass"}:
        try:
            return _marks(explain(spec, add=0))
        except InputError:
            pass
    checked = _checked_by_mass(spec)
    return Checks(
        unjudged=[name for name in placed if name not in checked],
        note="The spec gives no typical state of the site, so only mass balances and duplicates "
        "count as checks, and the other instruments are grey. To judge those too, add --like DATA.",
    )


def _checked_by_mass(spec: Spec) -> set[str]:
    """A balance checks a flow meter unless streams without one join its ends, or both lead out."""
    spec = expanded(spec)
    aliases = Topology(spec).aliases
    own = {name: meter for name, meter in spec.instruments.items() if not meter.derived_from}
    measured = {n: aliases.get(m.measures, m.measures) for n, m in own.items() if m.measures}
    readers = Counter(measured.values())
    junctions = {name for name, node in spec.nodes.items() if node.kind == "junction"}
    ends, unknown = {}, []
    for name, stream in spec.streams.items():
        pair = [end if end in junctions else None for end in (stream.start, stream.end)]
        if readers[f"{name}.flow"]:
            ends[f"{name}.flow"] = pair
        elif stream.flow is None and stream.closed is not True:
            unknown.append(pair)
    zones = {node: group[0] for group in connected_groups(unknown) for node in group}
    balanced = {flow for flow, (a, b) in ends.items() if zones.get(a, a) != zones.get(b, b)}
    return {name for name, what in measured.items() if what in balanced or readers[what] > 1}


def _marks(found: Explanation) -> Checks:
    unchecked = found.meters.filter(found.meters["smallest_bias"].is_null())
    return Checks(unchecked["instrument"].to_list(), unobservable=found.unobservable)
