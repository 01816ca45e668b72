"""Gives every node a point on the map. A point is east + i·north."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from steamspec.graphs import connected_groups
from steamspec.report.tree_layout import tree_layout
from steamspec.report.twins import Link

Points = dict[int, complex]
Neighbours = Mapping[int, Sequence[int]]
_METRES_PER_DEGREE = 111_195.0
# Where no pipe has a length to tell by, coordinates that span less than this are degrees.
_WIDEST_IN_DEGREES = 3.0
# A dead end without coordinates is drawn in steps of this share of the usual pipe.
_DEAD_END = 0.3


def in_metres(given: Points, links: Sequence[Link]) -> tuple[Points, bool]:
    """The coordinates about their middle, and whether the pipes' lengths bear their scale out."""
    middle = complex(fmean(p.real for p in given.values()), fmean(p.imag for p in given.values()))
    points = {node: point - middle for node, point in given.items()}
    if all(abs(point.real) <= 180 and abs(point.imag) <= 90 for point in given.values()):
        stretch = _length_per_distance(points, links)
        span = 2 * max(map(abs, points.values()))
        if stretch > _METRES_PER_DEGREE / 10 if stretch else span < _WIDEST_IN_DEGREES:
            # The equirectangular projection, which is true enough across a region.
            narrowing = math.cos(math.radians(middle.imag))
            points = {
                node: _METRES_PER_DEGREE * complex(narrowing * point.real, point.imag)
                for node, point in points.items()
            }
    return points, 0.5 < (_length_per_distance(points, links) or 1) < 2


def _length_per_distance(points: Points, links: Sequence[Link]) -> float | None:
    ratios = [
        link.length / distance
        for link in links
        if link.length and link.start in points and link.end in points
        if (distance := abs(points[link.start] - points[link.end]))
    ]
    return median(ratios) if ratios else None


def map_layout(
    count: int, links: Sequence[Link], given: Points, together: Iterable[Sequence[int]]
) -> list[complex]:
    """Nodes keep their `given` points. Others that belong `together` share one."""
    leader = list(range(count))
    for group in together:
        first = next((node for node in group if node in given), group[0])
        for node in group:
            leader[node] = node if node in given else first
    pairs = dict.fromkeys((leader[link.start], leader[link.end]) for link in links)
    joined: dict[int, dict[int, None]] = {node: {} for node in leader}
    for start, end in pairs:
        if start != end:
            joined[start][end] = joined[end][start] = None
    neighbours = {node: list(others) for node, others in joined.items()}
    distances = [abs(given[a] - given[b]) for a, b in pairs if a in given and b in given]
    extent = max(map(abs, given.values()), default=0.0)
    step = _DEAD_END * median([*filter(None, distances)] or [extent / math.sqrt(count)]) or 1.0

    points, islands, located = dict(given), [], []
    for group in connected_groups([node, *others] for node, others in neighbours.items()):
        if given.keys().isdisjoint(group):
            islands.append(group)
        else:
            located += group
    dead_ends = _dead_ends(located, neighbours, given)
    between = [node for node in located if node not in given and node not in dead_ends]
    points |= _interpolated(between, neighbours, given, dead_ends)
    branches: dict[int, list[int]] = defaultdict(list)
    for node, parent in dead_ends.items():
        branches[parent].append(node)
    for root in [node for node in branches if node not in dead_ends]:
        way = _widest_gap(points[root], [points[n] for n in neighbours[root] if n not in dead_ends])
        for node, point in tree_layout(root, branches).items():
            points[node] = points[root] + step * way * point
    _add_islands(points, [_island(group, neighbours) for group in islands], step)
    return [points[node] for node in leader]


def _dead_ends(nodes: list[int], neighbours: Neighbours, given: Points) -> dict[int, int]:
    """The nodes that lie between no given points, each with its neighbour towards them."""
    degrees, parents = {node: len(neighbours[node]) for node in nodes}, {}
    leaves = [node for node in nodes if degrees[node] == 1 and node not in given]
    for leaf in leaves:
        parent = parents[leaf] = next(node for node in neighbours[leaf] if node not in parents)
        degrees[parent] -= 1
        if degrees[parent] == 1 and parent not in given:
            leaves.append(parent)
    return parents


def _interpolated(
    nodes: list[int], neighbours: Neighbours, given: Points, left_out: Mapping[int, int]
) -> Points:
    """Each at the mean of its neighbours: Tutte's barycentric embedding."""
    if not nodes:
        return {}
    rows = {node: row for row, node in enumerate(nodes)}
    laplacian, sums = sparse.dok_array((len(nodes), len(nodes))), np.zeros(len(nodes), complex)
    for node, row in rows.items():
        others = [other for other in neighbours[node] if other not in left_out]
        laplacian[row, row] = len(others)
        for other in others:
            if other in given:
                sums[row] += given[other]
            else:
                laplacian[row, rows[other]] = -1
    return dict(zip(nodes, spsolve(laplacian.tocsc().astype(complex), sums).tolist()))


def _widest_gap(centre: complex, others: list[complex]) -> complex:
    """The direction that is farthest from the pipes to the others."""
    angles = sorted(cmath.phase(other - centre) for other in others if other != centre) or [0.0]
    gaps = np.diff([*angles, angles[0] + math.tau])
    return cmath.rect(1, angles[gaps.argmax()] + gaps.max() / 2)


def _island(group: list[int], neighbours: Neighbours) -> Points:
    """Laid out from its first node, which is usually the plant, and wider than it is high."""
    points = tree_layout(min(group), neighbours)
    low, high = _corners(points.values())
    turn = 1j if (high - low).imag > (high - low).real else 1
    return {node: turn * point for node, point in points.items()}


def _add_islands(points: Points, islands: list[Points], step: float) -> None:
    """In rows below what is there, the largest first."""
    low, high = _corners(points.values() or [0j])
    boxes = [(island, *_corners(island.values())) for island in sorted(islands, key=len)[::-1]]
    area = sum(((b - a).real + 2) * ((b - a).imag + 2) for _, a, b in boxes)
    width, x, top, bottom = max((high - low).real / step, 1.3 * math.sqrt(area)), 0.0, -2.0, -2.0
    for island, first, last in boxes:
        if x > width:
            x, top = 0.0, bottom
        shift = complex(x - first.real, top - last.imag)
        points |= {node: low + step * (point + shift) for node, point in island.items()}
        x, bottom = x + (last - first).real + 2, min(bottom, top - (last - first).imag - 2)


def _corners(points: Iterable[complex]) -> tuple[complex, complex]:
    cells = np.array(list(points))
    return complex(cells.real.min(), cells.imag.min()), complex(cells.real.max(), cells.imag.max())
