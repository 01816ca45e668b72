"""The covariance of the windows' imbalances, from errors that behave in three ways over time.

- A `white` error is new in each window.
- A `slow` one is AR(1): s(w) = φ·s(w − 1) + innovation.
- What is `stored` at the end of one window is missing from the next: h(w) − h(w − 1).

Each is a filter of at most three taps in the differences r(w) − φ·r(w − 1). So their covariance
has at most two bands of blocks below its diagonal, as has its Cholesky factor, and all that follows
takes time in proportion to the number of windows.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats

Behaviour = Literal["white", "slow", "stored"]
# A share of the diagonal that is added to it, for balances that repeat each other.
_JITTER = 1e-10
# The same of its usual size, for a balance that vanishes in the windows in which a unit is idle.
_LEAST_SHARE = 1e-6


class Covariance:
    """`variances` are by subject and window. Vectors are by window, balance and column.

    Storage doubles the work, so it has no scores unless some subject has such a variance.
    """

    def __init__(
        self, coefficients: Floats, variances: Mapping[Behaviour, Floats], phi: float
    ) -> None:
        from scipy.linalg.lapack import dpotrf, dtrtri

        self._coefficients, self._phi = coefficients, phi
        self._taps: dict[Behaviour, tuple[float, ...]] = {"white": (1.0, -phi), "slow": (1.0,)}
        if variances["stored"].any():
            self._taps["stored"] = (1.0, -1 - phi, phi)
        reach = self._reach = max(map(len, self._taps.values())) - 1
        windows, size = variances["white"].shape[1], coefficients.shape[1]
        # The slow part starts from its stationary variance.
        self._shares = {name: np.ones(windows) for name in self._taps}
        self._shares["slow"][1:] = 1 - phi**2
        bands = self._bands(variances)
        #: The inverses of the factor's diagonal blocks, and the blocks below each, stacked.
        self._inverse, below = np.empty((windows, size, size)), np.concatenate(bands[1:], axis=1)
        for w in range(windows):
            factor, failure = dpotrf(bands[0, w], lower=True)
            if failure:  # Rounding, beside the huge variance of a missing reading.
                factor = np.diag(np.sqrt(np.abs(np.diag(bands[0, w]))) + _JITTER)
            self._inverse[w] = dtrtri(factor, lower=True)[0]
            below[w] = below[w] @ self._inverse[w].T
            update = below[w] @ below[w].T
            bands[0, w + 1] -= update[:size, :size]
            if reach > 1:
                below[w + 1, :size] -= update[size:, :size]
                bands[0, w + 2] -= update[size:, size:]
        #: The blocks below the diagonal of the factor whose own diagonal is 1.
        self._carried = below[:windows] @ self._inverse
        self.log_determinant = -2 * float(np.log(np.einsum("wii->wi", self._inverse)).sum())

    def _bands(self, variances: Mapping[Behaviour, Floats]) -> Floats:
        """Element [k, w] is the block of row w + k and column w. Spare windows at the end are 0."""
        coefficients, phi, reach = self._coefficients, self._phi, self._reach
        windows, size = variances["white"].shape[1], coefficients.shape[1]
        bands = np.zeros((reach + 1, windows + reach, size, size))
        for name, taps in self._taps.items():
            used = np.flatnonzero(variances[name].any(axis=1))
            weights = (variances[name][used] * self._shares[name]).T[:, None]
            blocks = (coefficients[:, :, used] * weights) @ coefficients[:, :, used].mT
            for (i, first), (k, second) in product(enumerate(taps), repeat=2):
                if k >= i:
                    bands[k - i, i : i + windows] += first * second * blocks
            if name == "stored":  # The content before the first window is not known either.
                bands[0, 0] += blocks[0]
                bands[1, 0] -= phi * blocks[0]
                bands[0, 1] += phi**2 * blocks[0]
        diagonal = np.einsum("wii->wi", bands[0])
        diagonal *= 1 + _JITTER
        if len(coefficients) > 1:
            diagonal += _LEAST_SHARE * np.quantile(
                diagonal[:windows], 0.9, axis=0, method="lower"
            ).clip(max=1.0)
        for k in range(1, reach + 1):
            bands[k, max(windows - k, 0) :] = 0.0
        return bands

    def _padded(self, vectors: Floats) -> Floats:
        return np.concatenate([vectors, np.zeros((self._reach, *vectors.shape[1:]))])

    def whiten(self, vectors: Floats) -> Floats:
        """Imbalances turned into independent standard normals."""
        (windows, size, columns), cells = vectors.shape, self._padded(vectors)
        cells[1:windows] -= self._phi * vectors[:-1]
        rows = cells.reshape(len(cells) * size, columns)
        for w, carried in enumerate(self._carried):
            rows[(w + 1) * size : (w + 1 + self._reach) * size] -= carried @ cells[w]
        return np.asarray(self._inverse @ cells[:windows])

    def scores(self, whitened: Floats) -> dict[str, Floats]:
        """The likelihood's slope in each error (its auxiliary residual), by window and subject."""
        (windows, size, columns), cells = whitened.shape, self._padded(self._inverse.mT @ whitened)
        rows = cells.reshape(-1, columns)
        for w in range(windows - 1, -1, -1):
            cells[w] -= self._carried[w].T @ rows[(w + 1) * size : (w + 1 + self._reach) * size]
        found: dict[str, Floats] = {}
        for name, taps in self._taps.items():
            filtered = sum(tap * cells[k : k + windows] for k, tap in enumerate(taps))
            found[name] = self._coefficients.mT @ (
                filtered * np.sqrt(self._shares[name])[:, None, None]
            )
        return found

    def information(self) -> dict[str, Floats]:
        """The variances of the `scores`, by subject and window (Takahashi's recursion)."""
        (windows, size, _), width = self._inverse.shape, self._reach + 1
        own = self._inverse.mT @ self._inverse
        # For each window, the inverse's blocks among it and those that it reaches.
        near = np.zeros((windows + 1, width * size, width * size))
        for w in range(windows - 1, -1, -1):
            later = near[w, size:, size:] = near[w + 1, :-size, :-size]
            beside = near[w, size:, :size] = -later @ self._carried[w]
            near[w, :size, size:] = beside.T
            block = own[w] - self._carried[w].T @ beside
            # The recursion would amplify any asymmetry that rounding leaves.
            near[w, :size, :size] = (block + block.T) / 2
        blocks = near[:windows].reshape(windows, width, size, width, size)
        found: dict[str, Floats] = {}
        for name, taps in self._taps.items():
            pairs = product(enumerate(taps), repeat=2)
            combined = sum(first * second * blocks[:, i, :, k] for (i, first), (k, second) in pairs)
            diagonal = ((combined @ self._coefficients) * self._coefficients).sum(axis=1)
            found[name] = diagonal.T * self._shares[name]
        return found
