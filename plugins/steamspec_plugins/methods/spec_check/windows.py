"""The windows of samples whose means stand for a run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

#: How many they are, and the most samples from one to the next.
WINDOWS, LONGEST_WINDOW = 48, 120
#: A window counts for a meter that reads in this share of it, and a meter with this share of them.
LEAST_PRESENT = 0.5
# The sigma of the weights as a share of the windows' spacing, and at most in samples.
_TAPER, _WIDEST = 0.5, LONGEST_WINDOW / 3
_REACH = 3.5  # sigmas
_ONSETS_PER_WINDOW = 2


class Windows:
    """Their weights are Gaussian and overlap. With plain means, what a store takes up and gives
    back within a window or two would be aliased, and pass for a slow change.
    """

    def __init__(self, positions: Indices) -> None:
        count = min(WINDOWS, len(positions))
        spacing = len(positions) / count
        middles = positions[((np.arange(count) + 0.5) * spacing).astype(int)]
        apart = (positions[:, None] - middles) / min(_TAPER * spacing, _WIDEST)
        weights = np.exp(-0.5 * np.minimum(apart**2, _REACH**2)) * (np.abs(apart) < _REACH)
        self._weights = weights / weights.sum(axis=0)
        #: How many samples a plain mean would need to leave as little white noise.
        self.samples = float(1 / (self._weights**2).sum(axis=0).mean())
        onsets = np.linspace(0, len(positions), _ONSETS_PER_WINDOW * count, False).astype(int)
        #: A row for each of evenly spread times: the means of a step from 0 to 1 at that time.
        self.steps: Floats = np.cumsum(self._weights[::-1], axis=0)[::-1][np.unique(onsets)[1:]]

    def __len__(self) -> int:
        return self._weights.shape[1]

    def means(self, samples: Floats) -> Floats:
        """Along the last axis, and NaN where too few are known."""
        is_known = np.isfinite(samples)
        present, sums = is_known @ self._weights, np.where(is_known, samples, 0.0) @ self._weights
        return np.asarray(sums / np.where(present >= LEAST_PRESENT, present, np.nan))
