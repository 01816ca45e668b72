"""What an information matrix determines, what it does not, and which combinations it does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import connected_groups

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask

# Parameters are scaled to move the equations alike. On that scale:
_SINGULAR = 1e-10  # an eigenvalue that is rounding error, as a share of the largest
_IN_EXACT_NULL, _IN_NOISY_NULL = 1e-4, 0.1  # a parameter's part in a direction that is not known
# Noisy flows seem to vary even where the true ones do not. A direction is not known if that
# accounts for this share of its information.
_MOSTLY_NOISE = 0.5


@dataclass(frozen=True)
class Identifiability:
    is_known: Mask
    #: Of the parameters, leaving out the directions that are not known.
    covariance: Floats
    #: Those directions, a column each, on the scale on which all parameters move equations alike.
    null: Floats
    scale: Floats
    #: Of the information less the part from noise, which would draw least squares towards zero.
    inverse: Floats

    def first(self, count: int) -> Identifiability:
        """Of the first parameters."""
        own = slice(count)
        return Identifiability(
            self.is_known[own],
            self.covariance[own, own],
            self.null[own],
            self.scale[own],
            self.inverse[own, own],
        )

    def combinations(self) -> dict[int, Floats]:
        """For each parameter that is not known alone, the shortest weighted sum with it that is."""
        from scipy.linalg import qr

        open_ones = np.flatnonzero(~self.is_known)
        projector = self.null[open_ones] @ self.null[open_ones].T
        found: dict[int, Floats] = {}
        for group in connected_groups(np.argwhere(np.abs(projector) > 0.02).tolist()):
            members = open_ones[np.sort(group)]
            left, singular, _ = np.linalg.svd(self.null[members])
            known = left[:, (singular > 0.5).sum() :].T
            if not len(known):
                continue
            # Reduced to echelon form, each sum has as few terms as it can.
            known = np.linalg.solve(known[:, qr(known, pivoting=True)[2][: len(known)]], known)
            known[np.abs(known) < 0.02] = 0.0
            for row in sorted(known, key=np.count_nonzero, reverse=True):
                weights = np.zeros(len(self.scale))
                weights[members] = row * self.scale[members]
                found |= {int(member): weights / weights[member] for member in members[row != 0]}
        return found


def classify(information: Floats, from_noise: Floats, scale: Floats) -> Identifiability:
    """`from_noise` is the part of `information` that the flows' noise alone would bring.

    `scale` is how far one unit of each parameter moves its equation.
    """
    scale = np.where(scale > 0, scale, 1.0)
    scaled, noise = (matrix / np.outer(scale, scale) for matrix in (information, from_noise))
    sizes, directions = np.linalg.eigh(scaled)
    is_regular = sizes > _SINGULAR * max(sizes[-1], 1e-300)
    whitened = directions[:, is_regular] / np.sqrt(sizes[is_regular])
    shares, mixes = np.linalg.eigh(whitened.T @ noise @ whitened)
    basis, is_noise = whitened @ mixes, shares > _MOSTLY_NOISE
    exact, noisy = directions[:, ~is_regular], np.linalg.qr(basis[:, is_noise])[0]
    is_known = (np.linalg.norm(exact, axis=1) < _IN_EXACT_NULL) & (
        np.linalg.norm(noisy, axis=1) < _IN_NOISY_NULL
    )
    spread = basis[:, ~is_noise] / (1 - shares[~is_noise]) / scale[:, None]
    inverse = spread * (1 - shares[~is_noise]) @ spread.T
    return Identifiability(is_known, spread @ spread.T, np.hstack([exact, noisy]), scale, inverse)
