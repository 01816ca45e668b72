"""Reads a table with a row per consumer of a heating network."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from steamspec.errors import DataError, listing, suggest
from steamspec.importing.coordinates import take_position
from steamspec.importing.draft import Draft, amount, unused_name
from steamspec.importing.list_columns import CONSUMERS
from steamspec.importing.listed_table import ListedTable


class Consumer(NamedTuple):
    name: str
    node: str
    #: Up to two of `duty`, `flow` and `return_temperature`.
    set_points: dict[str, str]
    #: Makes an error that points at its row.
    error: Callable[[str], DataError]


def read_consumers(draft: Draft, table: ListedTable, *, set_points: bool) -> list[Consumer]:
    """`draft` has the pipes. A node that they give no coordinates takes its consumer's."""
    rows = table.rows(draft, ("node", "consumer"))
    quantities = table.quantities(rows, [*(CONSUMERS.units if set_points else ()), "east", "north"])
    consumers: dict[str, Consumer] = {}
    named: dict[str, int] = {}
    off_node = []
    for row in rows:
        name, node = table.text("consumer", row), table.text("node", row)
        error = partial(table.error, "node", row)
        if not node:
            raise error(f"{name} has no node. Name the one that it is connected to.")
        if node not in draft.nodes:
            raise error(f'no pipe ends at "{node}". {suggest(node, draft.nodes, "nodes")}')
        if name and named.setdefault(name, row) != row:
            cause = f"{name} is in {table.place(named[name])} already. Remove or rename one."
            raise table.error("consumer", row, cause)
        name = unused_name(name or f"substation_{node}", consumers)
        if position := take_position(table, row, node, quantities[row], ("east", "north")):
            point = list(position.point)
            if draft.nodes[node].setdefault("coordinates", point) != point:
                off_node.append(name)
        if len(quantities[row]) > 2:
            cause = f"the duty, flow and return temperature of {name} determine each other."
            raise table.error("flow", row, f"{cause} Empty one of them.")
        stated = {key: amount(*quantity) for key, quantity in quantities[row].items()}
        consumers[name] = Consumer(name, node, stated, error)
    if off_node:
        draft.left_out.append(f"the coordinates of {listing(off_node)}, whose nodes have their own")
    if not set_points and (unread := [table.header(k) for k in CONSUMERS.units if table.has(k)]):
        draft.left_out.append(f"the consumers' {listing(unread)} (--set-points keeps them)")
    table.add_remarks(draft, rows, " of the consumers")
    return list(consumers.values())
