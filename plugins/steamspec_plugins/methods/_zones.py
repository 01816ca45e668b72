"""The smallest groups of junctions whose whole boundary is metered."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import connected_groups

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Network


@dataclass(frozen=True)
class Zone:
    junctions: list[str]
    #: The streams that cross the boundary: 1 if drawn inward, and -1 if outward.
    boundary: dict[str, int]


def metered_zones(network: Network, known: Collection[str]) -> list[Zone]:
    """Unknown streams join junctions. A zone that one joins to the outside shows no loss."""
    junctions, streams = set(network.junctions), network.spec.streams
    links: list[list[str | None]] = [[name] for name in network.junctions]
    links += [
        [end if end in junctions else None for end in (stream.start, stream.end)]
        for name, stream in streams.items()
        if name not in known
    ]
    zones = []
    for group in connected_groups(links):
        signs = {name: (s.end in group) - (s.start in group) for name, s in streams.items()}
        if None not in group and any(signs.values()):
            boundary = {name: sign for name, sign in signs.items() if sign}
            zones.append(Zone([str(name) for name in group], boundary))
    return zones


def metered_flows(block: Block) -> tuple[Floats, Floats]:
    """Per stream: its fixed flow or its meters' weighted mean, or NaN; and the variance of that."""
    network, count = block.network, len(block.network.streams)
    sums, weights = np.zeros((2, count, len(block)))
    for row, stream in enumerate(network.measured):
        if 0 <= stream < count:
            weight = np.where(block.excluded[row], 0.0, block.sigmas[row] ** -2.0)
            sums[stream] += np.where(block.excluded[row], 0.0, block.values[row] * weight)
            weights[stream] += weight
    weights[weights == 0] = np.nan
    fixed = network.fixed(block.conditions)[:count]
    is_free = np.isnan(fixed)
    return np.where(is_free, sums / weights, fixed), np.where(is_free, 1 / weights, 0.0)
