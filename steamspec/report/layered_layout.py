"""Lays a schematic out in columns, with the flow from left to right.

fast-sugiyama gives each box its column and its order there. Its boxes all have one size, so the
distances are set here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np
from fast_sugiyama import from_edges

from steamspec.arrays import Floats
from steamspec.graphs import connected_groups
from steamspec.report.schematic import Box, Schematic

_ROW_GAP, _NETWORK_GAP = 14.0, 36.0
_FREE_END = 22.0
_SWEEPS = 8


def lay_out_in_layers(schematic: Schematic, column_gap: float = 44.0) -> None:
    """Sets each box's centre and each arrow's route. Separate networks go one under another."""
    boxes = dict(enumerate([*schematic.boxes, *(arrow.label for arrow in schematic.arrows)]))
    labels = range(len(schematic.boxes), len(boxes))
    edges = [
        edge
        for arrow, label in zip(schematic.arrows, labels)
        for edge in ((arrow.start, label), (label, arrow.end))
    ]
    joined = {number for edge in edges for number in edge}
    top = 0.0
    for positions, links in sorted(_layered(edges, len(boxes)), key=lambda own: min(own[0])):
        neighbours = defaultdict(list)
        for one, other in links:
            neighbours[one].append(other)
            neighbours[other].append(one)
        # The other numbers are the points at which a long stream passes a column.
        own = {n: boxes[n] if n in joined else Box("bend") for n, _ in positions}
        widths, top = _place(own, positions, neighbours, top, column_gap)
        for arrow, label in zip(schematic.arrows, labels):
            if label in own:
                ways = [_way(label, first, neighbours, joined) for first in neighbours[label]]
                before, after = ways if ways[0][-1] == arrow.start else ways[::-1]
                before, after = (_cut_if_free(way, label, own, widths) for way in (before, after))
                chain = [*before[::-1], label, *after]
                arrow.route = list(_route([own[n] for n in chain], [widths[n] for n in chain]))
    for box in (box for number, box in boxes.items() if number not in joined):
        box.centre = complex(box.width / 2, top + box.height / 2)
        top += box.height + _ROW_GAP


def _layered(edges: list[tuple[int, int]], count: int) -> Iterator[tuple[list[Any], list[Any]]]:
    """Each network's positions and links. Bends are numbered from `count` on."""

    def number(key: Any) -> int:
        return int(~key if key < 0 else count + key)

    # The library numbers its bends upwards, so the boxes pass under negative numbers.
    hidden = [(~start, ~end) for start, end in _without_cycles(edges)]
    # One network at a time, since the bends of one could get the numbers of another's boxes.
    for group in map(set, connected_groups(hidden)):
        own = [edge for edge in hidden if edge[0] in group]
        ((positions, _, _, links),) = from_edges(own, dummy_vertices=True)
        points = [(number(key), point) for key, point in positions]
        yield points, [(number(one), number(other)) for one, other in links or ()]


def _without_cycles(edges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """With the streams turned round that lead back, in a depth-first search from the feeds."""
    following, fed = defaultdict(list), {end for _, end in edges}
    for start, end in edges:
        following[start].append(end)
    finished: dict[int, int] = {}
    seen = set()
    for root in sorted(following, key=lambda number: (number in fed, number)):
        path = [] if root in seen else [(root, iter(following[root]))]
        seen.add(root)
        while path:
            if (step := next((n for n in path[-1][1] if n not in seen), None)) is None:
                finished[path.pop()[0]] = len(finished)
            else:
                seen.add(step)
                path.append((step, iter(following[step])))
    turned = []
    for (start, label), (_, end) in zip(edges[::2], edges[1::2]):
        first, last = (start, end) if finished[start] >= finished[end] else (end, start)
        turned += [(first, label), (label, last)]
    return turned


def _place(
    boxes: dict[int, Box], positions: Any, neighbours: dict[int, list[int]], top: float, gap: float
) -> tuple[dict[int, float], float]:
    """Returns the width of each box's column, and where the next network may start."""
    by_level = defaultdict(list)
    for number, (_, level) in sorted(positions, key=lambda own: (own[1][0], own[0])):
        by_level[-level].append(number)
    columns = [by_level[level] for level in sorted(by_level)]
    # Either way up, it is the same layout. Take the one that follows the spec's order.
    way = 1 if sum(np.sign(np.diff(column)).sum() for column in columns) >= 0 else -1
    columns = [column[::way] for column in columns]
    heights = {number: way * across / 2 for number, (across, _) in positions}
    for sweep in range(_SWEEPS):
        for column in columns[:: -1 if sweep % 2 else 1]:
            # The nearest heights to those of the neighbours that keep the order and the gaps.
            wanted = np.array([fmean(heights[other] for other in neighbours[n]) for n in column])
            sizes = np.array([boxes[number].height + _ROW_GAP for number in column])
            least = np.cumsum(sizes) - sizes / 2
            heights |= dict(zip(column, _nearest_increasing(wanted - least) + least))
    shift = top - min(heights[number] - box.height / 2 for number, box in boxes.items())
    left, widths = 0.0, {}
    for column, following in zip(columns, [*columns[1:], []]):
        width = max(boxes[number].width for number in column)
        for number in column:
            boxes[number].centre = complex(left + width / 2, heights[number] + shift)
            widths[number] = width
        climbs = (abs(heights[n] - heights[other]) for n in following for other in neighbours[n])
        left += width + gap + min(200.0, max(climbs, default=0.0) / 6)
    return widths, max(box.centre.imag + box.height / 2 for box in boxes.values()) + _NETWORK_GAP


def _nearest_increasing(wanted: Floats) -> Floats:
    """Isotonic regression, by pooling adjacent violators.

    scipy has it too, but loading its optimisers would add a tenth to a short run.
    """
    pools: list[tuple[float, int]] = []
    for total in wanted.tolist():
        count = 1
        while pools and pools[-1][0] / pools[-1][1] > total / count:
            earlier = pools.pop()
            total, count = total + earlier[0], count + earlier[1]
        pools.append((total, count))
    return np.array([total / count for total, count in pools for _ in range(count)])


def _way(label: int, first: int, neighbours: dict[int, list[int]], joined: set[int]) -> list[int]:
    """From a label, through any bends, to a box."""
    way = [label, first]
    while way[-1] not in joined:
        way.append(next(other for other in neighbours[way[-1]] if other != way[-2]))
    return way[1:]


def _cut_if_free(
    way: list[int], label: int, boxes: dict[int, Box], widths: dict[int, float]
) -> list[int]:
    """A free end moves close to its label, since a long one would seem to meet another."""
    end, centre = boxes[way[-1]], boxes[label].centre
    if end.kind != "outside":
        return way
    end.centre = centre + np.sign(end.centre.real - centre.real) * (widths[label] / 2 + _FREE_END)
    widths[way[-1]] = _FREE_END
    return way[-1:]


def _route(chain: list[Box], widths: list[float]) -> Iterator[complex]:
    """Level within each column, so that it passes no other box."""
    for at, ((one, one_width), (other, other_width)) in enumerate(pairwise(zip(chain, widths))):
        side = 1 if other.centre.real > one.centre.real else -1
        # Streams meet a box spread over its height, so that their arrows stay apart.
        climb = other.centre.imag - one.centre.imag
        start = one.centre + 1j * _spread(climb, one) * (at == 0)
        end = other.centre - 1j * _spread(climb, other) * (at == len(chain) - 2)
        yield start + side * one.width / 2 if at == 0 else start
        yield start + side * one_width / 2
        yield end - side * other_width / 2
        if at == len(chain) - 2:
            yield end - side * other.width / 2


def _spread(climb: float, box: Box) -> float:
    return float(np.tanh(climb / 80) * max(0.0, box.height / 2 - 4))
