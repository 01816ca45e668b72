"""Lays a tree out like a street plan, without crossings and in linear time.

It is a heavy-path decomposition: from each node, the way into the largest subtree runs straight
on. The other subtrees turn off at right angles, each in a box of its own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

# Several branches on one side of a node fan out, and stand off by this share of the fan's width.
_FAN = 0.3


class _Box(NamedTuple):
    """Around a path and its branches. The path runs along x from 0, at y = 0."""

    length: float
    low: float
    high: float


def tree_layout(root: int, neighbours: Mapping[int, Sequence[int]]) -> dict[int, complex]:
    """x + iy of all that the root reaches, at least 1 apart. A loop is cut far from the root."""
    order, children = [root], {root: list[int]()}
    for node in order:
        for other in neighbours.get(node, ()):
            if other not in children:
                children[node].append(other)
                children[other] = []
                order.append(other)
    sizes: dict[int, int] = {}
    for node in reversed(order):
        sizes[node] = 1 + sum(sizes[child] for child in children[node])
        children[node].sort(key=lambda child: -sizes[child])

    heads = [root, *(child for node in order for child in children[node][1:])]
    boxes: dict[int, _Box] = {}
    along: dict[int, float] = {}
    turns: dict[int, complex] = {}
    for head in reversed(heads):
        boxes[head] = _pack(head, children, boxes, along, turns)

    # Each node's frame is the origin of its path, and the directions of that path's x and y.
    frames, points = {root: (0j, 1 + 0j, 1j)}, {}
    for node in order:
        origin, ahead, aside = frames[node]
        points[node] = origin + along[node] * ahead
        for child in children[node]:
            if (turn := turns.get(child)) is None:
                frames[child] = frames[node]
            else:
                start = origin + turn.real * ahead + turn.imag * aside
                frames[child] = start, aside if turn.imag > 0 else -aside, ahead
    return {node: point - points[root] for node, point in points.items()}


def _pack(
    head: int,
    children: Mapping[int, list[int]],
    boxes: Mapping[int, _Box],
    along: dict[int, float],
    turns: dict[int, complex],
) -> _Box:
    """Fills in where a path's nodes lie `along` it, and where its branches start as `turns`."""
    free, reach = {1: 0.0, -1: 0.0}, {1: 0.0, -1: 0.0}
    x, path = -1.0, [head]
    for node in path:
        path += children[node][:1]
        sides: dict[int, list[int]] = {1: [], -1: []}
        filled = dict(free)
        for branch in children[node][1:]:
            side = min(filled, key=filled.__getitem__)
            sides[side].append(branch)
            filled[side] += boxes[branch].high - boxes[branch].low + 1
        x = along[node] = max(
            [x + 1, *(free[side] - boxes[own[0]].low for side, own in sides.items() if own)]
        )
        for side, own in sides.items():
            axes: list[float] = []
            for branch in own:
                axes.append(max(x, free[side] - boxes[branch].low))
                free[side] = axes[-1] + boxes[branch].high + 1
            for branch, axis in zip(own, axes):
                gap = 1 + _FAN * (axes[-1] - x)
                turns[branch] = complex(axis, side * gap)
                reach[side] = max(reach[side], gap + boxes[branch].length)
    return _Box(max(x, max(free.values()) - 1), -reach[-1], reach[1])
