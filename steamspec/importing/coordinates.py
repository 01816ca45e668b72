"""Takes the coordinates in a list's rows to the nodes that those rows name."""

from __future__ import annotations

import math
from typing import NamedTuple

from steamspec.errors import Mistake
from steamspec.importing.draft import Draft
from steamspec.importing.listed_table import ListedTable, Quantities
from steamspec.spec.units import parse_unit

_AS_THEY_ARE = ("", "-", "°", "deg", "degree", "degrees")
# Pipe ends from a map rarely meet exactly. They may miss by this share of the network's extent.
_TOLERANCE = 0.01


class Position(NamedTuple):
    node: str
    #: East and north, in metres or in degrees.
    point: tuple[float, float]
    row: int
    key: str


def take_position(
    table: ListedTable, row: int, node: str, quantities: Quantities, keys: tuple[str, str]
) -> Position | None:
    """Removes the east and the north that `keys` name from a row's quantities."""
    given = {key: quantities.pop(key) for key in keys if key in quantities}
    if len(given) == 1:
        (key,), (lacking,) = given, set(keys) - given.keys()
        mend = "Give both or neither." if table.has(lacking) else f"Use --column {lacking}=HEADER."
        raise table.error(key, row, f"{node} has a {key} but no {lacking}. {mend}")
    if not (given and node):
        return None
    point = []
    for key, (number, unit) in given.items():
        try:
            is_plain = unit.lower() in _AS_THEY_ARE
            factor = 1.0 if is_plain else parse_unit(unit, "length", "a coordinate is").factor
        except Mistake as mistake:
            raise table.error(key, row, f"{mistake.cause}. Give --unit {key}=m, or deg.") from None
        point.append(float(f"{number * factor:.12g}"))
    return Position(node, (point[0], point[1]), row, keys[0])


def place_nodes(draft: Draft, table: ListedTable, positions: list[Position]) -> None:
    """Each node takes its first position. Another that is far from it is a mistake."""
    extent = max((max(axis) - min(axis) for axis in zip(*(p.point for p in positions))), default=0)
    first: dict[str, Position] = {}
    for position in positions:
        earlier = first.setdefault(position.node, position)
        if math.dist(earlier.point, position.point) > _TOLERANCE * extent:
            raise table.error(
                position.key,
                position.row,
                f"{position.node} is at {position.point} here, but at {earlier.point} in "
                f"{table.place(earlier.row)}. Mend one, or give the two nodes different names.",
            )
        draft.nodes[position.node]["coordinates"] = list(earlier.point)
