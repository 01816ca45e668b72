"""The run's samples in time, and the buckets into which the charts thin them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.readings.sampling import microseconds, sample_durations
from steamspec.readings.stamps import SECOND
from steamspec.results.quantities import quantity_unit

# Points of one chart, and of all instruments together. These set the size of the page.
MOST_POINTS = 10_000
POINTS_IN_ALL = 450_000
_FEWEST_POINTS = 20
# A line is broken at a gap of this many buckets, but at no more than this share of its points.
_GAP_IN_BUCKETS = 3
_GAP_SHARE = 0.1


class Cut(NamedTuple):
    """The buckets that a block touches, and the block's samples at which they begin and end."""

    buckets: slice
    bounds: Indices


class Timeline:
    """Buckets are fixed before the first block, so that they do not depend on where blocks end."""

    def __init__(self, network: Network, times: Any, count: int) -> None:
        self.count = count
        self.moments = None if times is None else microseconds(times)
        #: Whether flows add up to masses. Where no time passes, they are averaged instead.
        self.spans_time = times is not None and count > 1
        self.unit = quantity_unit(network) if self.spans_time else network.units["flow"]
        #: A flow times these, summed and divided by the factor of `unit`, is its total or mean.
        self.weights: Floats = np.full(count, 1 / count)
        points = POINTS_IN_ALL // max(1, len(network.instruments))
        points = min(MOST_POINTS, max(_FEWEST_POINTS, points))
        #: The samples in a full bucket.
        self.width = math.ceil(count / points)
        resumptions = np.zeros(0, int)
        if self.moments is not None and self.spans_time:
            durations = sample_durations(self.moments, network.spec.accounts.max_gap)
            self.weights = durations / SECOND
            gaps = np.diff(self.moments) - durations[:-1]
            long = np.flatnonzero(gaps > _GAP_IN_BUCKETS * self.width * durations[:-1])
            longest = np.argsort(-gaps[long], kind="stable")[: int(_GAP_SHARE * points)]
            resumptions = np.sort(long[longest]) + 1
        #: Each bucket's first sample, and then the number of samples.
        self.edges = np.union1d(np.arange(0, count, self.width), [*resumptions, count])
        #: The buckets that follow a gap.
        self.breaks = np.searchsorted(self.edges, resumptions)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def cut(self, block: Block) -> Cut:
        start = int(block.positions[0])
        buckets = self.buckets(start, start + len(block))
        edges = self.edges[buckets.start : buckets.stop + 1]
        return Cut(buckets, np.clip(edges - start, 0, len(block)))

    def buckets(self, start: int, stop: int) -> slice:
        """The buckets that hold any of these samples."""
        first = int(np.searchsorted(self.edges, start, "right")) - 1
        return slice(first, int(np.searchsorted(self.edges, stop)))

    def axis(self) -> Floats:
        """Where each bucket is drawn: in seconds since 1970, or as a sample's number."""
        first, last = self.edges[:-1], self.edges[1:] - 1
        if self.moments is None:
            return (first + last) / 2
        return (self.moments[first] + self.moments[last]) / (2 * SECOND)


def ratio(sums: Any, counts: Any) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
