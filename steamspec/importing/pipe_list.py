"""Reads a table with a row per pipe."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

from steamspec.errors import listing
from steamspec.importing.coordinates import Position, place_nodes, take_position
from steamspec.importing.draft import Draft, amount, unused_name
from steamspec.importing.list_columns import PIPES
from steamspec.importing.listed_table import ListedTable, Quantities
from steamspec.readings.headers import folded
from steamspec.spec.units import parse_unit

_SHUT = {"closed": True, "shut": True, "open": False}
_YES_OR_NO = {
    "yes": True,
    "true": True,
    "x": True,
    "1": True,
    "no": False,
    "false": False,
    "0": False,
}


def add_pipes(draft: Draft, table: ListedTable, *, is_closed_loop: bool) -> None:
    """A stream for each row, and a junction for each node that they name."""
    rows = table.rows(draft, PIPES.required)
    quantities = table.quantities(rows, [*PIPES.units, "loss_coefficient", *PIPES.coordinates])
    positions: list[Position | None] = []
    for row in rows:
        for end in PIPES.required:
            if is_closed_loop and not table.text(end, row):
                cause = f'the pipe has no "{end}" node. In a two-pipe network it needs both ends.'
                raise table.error(end, row, cause)
            keys = f"{end}_east", f"{end}_north"
            positions.append(take_position(table, row, table.text(end, row), quantities[row], keys))
        _add_stream(draft, table, row, quantities[row])
    place_nodes(draft, table, [position for position in positions if position])
    _note_alike_names(draft)
    table.add_remarks(draft, rows)


def _add_stream(draft: Draft, table: ListedTable, row: int, quantities: Quantities) -> None:
    stream: dict[str, Any] = {k: end for k in ("from", "to") if (end := table.text(k, row))}
    if stream.get("from") == stream.get("to"):
        raise table.error("to", row, f"the pipe starts and ends at {stream['to']}")
    wanted = table.text("name", row) or "-".join(stream.values())
    name = unused_name(wanted, draft.streams)
    if name != wanted:
        draft.assumed.append(f"{wanted} is listed again, and is there called {name}.")
    for node in stream.values():
        draft.nodes.setdefault(node, {"kind": "junction"})
    if len(stream) == 1:
        draft.assumed.append(f"{name} has one end only; the other is outside the network.")
    wall = quantities.pop("wall", None)
    if wall and "outer_diameter" in quantities and "diameter" not in quantities:
        outer, unit = quantities["outer_diameter"]
        inner = outer - 2 * wall[0] * parse_unit(wall[1]).factor / parse_unit(unit).factor
        table.check("wall", row, inner, unit)
        quantities["diameter"] = inner, unit
    for key in ("insulation", "heat_loss"):
        if key in quantities and not {"length", "diameter"} <= quantities.keys():
            del quantities[key]
            draft.left_out.append(f"the {key} of {name}, which lacks a length or diameter")
    if "heat_loss" in quantities and "insulation" in quantities:
        del quantities["insulation"]
        draft.left_out.append(f"the insulation of {name}, since its heat_loss is given")
    for key in (key for key in PIPES.keys if key in quantities):
        stream[key] = amount(*quantities[key]) if key in PIPES.units else quantities[key][0]
    if state := table.text("closed", row).lower():
        is_question = not re.match("(?i)stat", table.header("closed"))
        is_shut = (_SHUT | _YES_OR_NO if is_question else _SHUT).get(state)
        if is_shut:
            stream["closed"] = True
        elif is_shut is None:
            draft.left_out.append(f'the status "{state}" of {name}')
    if description := table.text("description", row):
        stream["description"] = description
    draft.streams[name] = stream


def mark_boundaries(draft: Draft) -> None:
    """For a list that describes the whole network, with no return side."""
    streams = draft.streams.values()
    leaving, entering = (Counter(s[key] for s in streams if key in s) for key in ("from", "to"))
    for name, node in draft.nodes.items():
        node["kind"] = "sink" if not leaving[name] else "junction" if entering[name] else "source"
    for kind in ("source", "sink"):
        if names := [name for name, node in draft.nodes.items() if node["kind"] == kind]:
            way = "leave" if kind == "source" else "enter"
            draft.assumed.append(f"Pipes only {way} {listing(names)}, so each is a {kind}.")
    draft.assumed.append("Nothing is drawn off at a junction. Add a stream where something is.")


def _note_alike_names(draft: Draft) -> None:
    for spelling, count in Counter(map(folded, draft.nodes)).items():
        if count > 1:
            alike = [name for name in draft.nodes if folded(name) == spelling]
            draft.assumed.append(f"{listing(alike)} are different nodes, though spelt alike.")
