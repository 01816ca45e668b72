"""A noisy signal's rate of change, with its variance, from the samples on either side."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Indices

#: The half-widths, in samples, that are tried.
REACHES = (1, 2, 4, 8)
# The upper quartile of |x| for a standard normal x.
_QUARTILE = 1.15
# In sigmas: from where a bend counts, and a wide difference contradicts a narrow one.
_BENT, _CONTRADICTS = 2.0, 3.0
# No signal is taken to be quieter than this share of its stated sigma.
_QUIETEST = 0.02


def noise_of(values: Floats, sigmas: Floats, positions: Indices) -> Floats:
    """A column with each row's variance from sample to sample, from its second differences.

    The error of calibration, which is most of a stated sigma, drops out of any difference.
    """
    bends = np.abs(np.diff(values, 2))[:, positions[2:] - positions[:-2] == 2]
    found = np.full((len(values), 1), np.nan)
    for row, (own, stated) in enumerate(zip(bends, sigmas)):
        own, stated = own[np.isfinite(own)], stated[np.isfinite(stated)]
        usual = np.median(stated) if len(stated) else 0.0
        seen = np.quantile(own, 0.75) / _QUARTILE / np.sqrt(6) if len(own) >= 20 else usual
        found[row] = max(seen, _QUIETEST * usual) ** 2
    return found


def shifted(cells: Floats, by: int, stretches: Indices) -> Floats:
    """Each sample's neighbour so many later, or NaN if a gap or the end lies between."""
    there = np.clip(np.arange(len(stretches)) + by, 0, len(stretches) - 1)
    is_near = (there - np.arange(len(there)) == by) & (stretches[there] == stretches)
    return np.where(is_near, cells[..., there], np.nan)


def rates_of(
    values: Floats, noise: Floats, seconds: Floats, stretches: Indices
) -> tuple[Floats, Floats]:
    """The central difference over the reach whose variance is least. NaN where there is none.

    A wide reach has less noise, but misses a change of slope. So half the difference between the
    slopes before and after counts as error too, as far as it is more than noise.
    """
    best, least = np.full(values.shape, np.nan), np.full(values.shape, np.inf)
    bent, may_widen = np.zeros(values.shape), np.ones(values.shape, bool)
    for reach in REACHES:
        before, after = (shifted(values, by, stretches) - values for by in (-reach, reach))
        back, ahead = (shifted(seconds, by, stretches) - seconds for by in (-reach, reach))
        ends = shifted(values, reach, stretches) - shifted(values, -reach, stretches)
        slope, of_noise = ends / (ahead - back), 2 * noise / (ahead - back) ** 2
        bend = (after / ahead - before / back) / 2
        bent = np.fmax(bent, (bend**2 - _BENT**2 * 3 * of_noise) / 2)
        # Beyond the nearest samples, a bend that noise hides is about as large as that noise.
        variance = bent + of_noise * (1 if reach == 1 else 2)
        may_widen &= ~((slope - best) ** 2 > _CONTRADICTS**2 * least)
        is_better = may_widen & np.isfinite(slope) & (variance < least)
        best, least = np.where(is_better, slope, best), np.where(is_better, variance, least)
    return best, least
