"""Finds the supply and return nodes of a two-pipe network that stand at the same place."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from steamspec.graphs import connected_groups

# Two systems of pipes that meet this often are supply and return. Fewer may be valves in a ring.
_LEAST_CROSSINGS = 3


class Link(NamedTuple):
    """A stream between two nodes, which are given by their number."""

    start: int
    end: int
    is_pipe: bool = False
    #: In metres, if the spec states it.
    length: float | None = None


def twins(links: Sequence[Link], consumers: set[int]) -> list[list[int]]:
    """Groups of nodes: the two sides, and at a substation or plant the units between them.

    The sides meet at the substations. From there, pipes of equal length lead to further twins.
    """
    pipes: dict[int, list[tuple[int, float | None]]] = defaultdict(list)
    for link in links:
        if link.is_pipe:
            pipes[link.start].append((link.end, link.length))
            pipes[link.end].append((link.start, link.length))
    systems = connected_groups(link[:2] for link in links if link.is_pipe)
    system = {node: number for number, nodes in enumerate(systems) for node in nodes}
    crossings = []
    for group in connected_groups(link[:2] for link in links if not link.is_pipe):
        if (
            len(ends := sorted((node for node in group if node in pipes), key=system.__getitem__))
            == 2
        ):
            crossings.append((group, ends, (system[ends[0]], system[ends[1]])))
    counts = Counter(sides for _, _, sides in crossings if sides[0] != sides[1])

    groups, twin = [], dict[int, int]()
    for group, (one, other), sides in crossings:
        if counts[sides] >= _LEAST_CROSSINGS or consumers.intersection(group):
            groups.append(group)
            twin |= {one: other, other: one}
    queue = list(twin)
    for node in queue:
        own, others = (
            [pipe for pipe in pipes[side] if pipe[0] not in twin] for side in (node, twin[node])
        )
        for one, length in own:
            alike = [end for end, other_length in others if other_length == length]
            if len(own) == len(others) == 1:
                alike = [others[0][0]]
            elif sum(own_length == length for _, own_length in own) > 1:
                continue
            if len(alike) == 1 and one != alike[0] and not {one, alike[0]} & twin.keys():
                groups.append([one, alike[0]])
                twin |= {one: alike[0], alike[0]: one}
                # The neighbours have one candidate fewer now, which may decide them.
                queue += [one, *(end for end, _ in pipes[one] if end in twin)]
    return groups
