"""An unmetered consumer that runs only in spells, such as a vent or a soot blower.

It lifts the imbalance above a quiet floor in some windows. Taken for normal scatter, it would hide
what the other windows say.
"""

from __future__ import annotations

from math import lgamma
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats

_CHANCE = 0.1  # that a balance has one
# The share of the windows that make the floor, and how many they must be.
_QUIET, _LEAST_QUIET = 0.55, 12
# In sigmas of the floor: what counts as a spell, and what the highest must reach.
_LIFTED, _CLEAR = 3.0, 7.0
# Rounds on the lowest residuals, and then on all that are not lifted.
_FIRST_ROUNDS, _ROUNDS = 2, 4


def factors(values: Floats, gains: Floats) -> Floats:
    """A row for each window of a spell, with the sigma of its flow. Empty without a clear one.

    The floor is a ridge regression on the gains' shapes, fitted to the lowest residuals.
    """
    count = int(_QUIET * len(values))
    if count < _LEAST_QUIET:
        return np.empty((0, len(values)))
    residuals, sigma = values, np.inf
    for done in range(_ROUNDS):
        if done < _FIRST_ROUNDS:
            quiet = np.argsort(residuals)[:count]
        else:
            quiet = np.flatnonzero(residuals <= _LIFTED * sigma + 1e-12)
        shapes = gains - gains[:, quiet].mean(axis=1, keepdims=True)
        own, centred = shapes[:, quiet], values - values[quiet].mean()
        ridge = (residuals[quiet].var() + 1e-12) * np.eye(len(own))
        residuals = centred - np.linalg.solve(own @ own.T + ridge, own @ centred[quiet]) @ shapes
        sigma = residuals[quiet].std()
    is_lifted = (residuals > _LIFTED * sigma) & (residuals.max() > _CLEAR * sigma)
    return np.asarray(np.eye(len(values))[is_lifted] * residuals.max() / 2)


def log_chance(rows: Floats) -> float:
    """Of spells in just these windows, by a Markov chain whose rate of switching is uniform."""
    count, switches = rows.shape[1] - 1, np.count_nonzero(np.diff(rows.any(axis=0)))
    return (
        float(np.log(_CHANCE))
        + lgamma(switches + 1)
        + lgamma(count - switches + 1)
        - lgamma(count + 2)
    )
