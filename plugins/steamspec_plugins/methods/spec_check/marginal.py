"""The normal density of a series, with its linear terms integrated out.

    values = Σ N(0, 1)·factor + scatter

The scatter is AR(1), and everything is given for each of a grid of its sigmas. One
eigendecomposition serves them all.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats

#: The scatter's sigmas, for values that are shares of a balance's size.
SCATTERS = np.geomspace(2e-4, 2.0, 80)


class Marginal:
    def __init__(self, values: Floats, factors: Floats, persistence: float) -> None:
        count, innovation = len(values), np.sqrt(1 - persistence**2)
        whitening = (np.eye(count) - persistence * np.eye(count, k=1)) / innovation
        whitening[0, 0] = 1.0
        whitened = factors @ whitening
        variances, basis = np.linalg.eigh(whitened.T @ whitened)
        self._basis = whitening @ basis
        self._values = values @ self._basis
        self._weights = 1 / (np.maximum(variances, 0.0) + SCATTERS[:, None] ** 2)
        log_determinant = 2 * (count - 1) * np.log(innovation) - np.log(self._weights).sum(axis=1)
        #: Per scatter, without the constant.
        self.log_density: Floats = -(self._weights @ self._values**2 + log_determinant) / 2

    def scores(self, shapes: Floats, scatters: slice = slice(None)) -> tuple[Floats, Floats]:
        """By scatter and shape: the score of a further term of that shape, and its information."""
        along, weights = shapes @ self._basis, self._weights[scatters]
        return weights @ (along * self._values).T, weights @ (along**2).T


def with_one_more(score: Floats, information: Floats, width: Floats | float) -> Floats:
    """What a further normal term of this sigma adds to the log density."""
    precision = 1 + information * width**2
    return np.asarray(((score * width) ** 2 / precision - np.log(precision)) / 2)
