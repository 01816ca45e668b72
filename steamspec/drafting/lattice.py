"""Finds the whole-number combinations of signals that vary least."""

from __future__ import annotations

import math

import numpy as np

from steamspec.arrays import Floats

_LOVASZ = 0.95


def reduced_basis(covariance: Floats) -> Floats:
    """Rows s of whole numbers that span all such rows, and whose variances s·C·sᵀ are small.

    It is the lattice reduction of Lenstra, Lenstra and Lovász (Mathematische Annalen 261, 1982),
    on the Cholesky factor of C.
    """
    count, order = len(covariance), np.argsort(np.diag(covariance))
    ordered = covariance[np.ix_(order, order)]
    # A tag that is calculated from others makes C singular.
    factor = np.linalg.cholesky(ordered + 1e-9 * np.diag(np.diag(ordered)))
    # Each row holds a vector in the triangular frame, and then its whole numbers.
    rows = np.hstack([factor, np.eye(count)[order]])
    at = 1
    while at < count:
        _reduce_size(rows, at)
        above, beside, own = rows[at - 1, at - 1], rows[at, at - 1], rows[at, at]
        length = math.hypot(beside, own)
        if length**2 >= _LOVASZ * above**2:
            at += 1
            continue
        rows[[at - 1, at]] = rows[[at, at - 1]]
        rotation = np.array([[beside, -own], [own, beside]]) / length
        rows[at - 1 :, at - 1 : at + 1] = rows[at - 1 :, at - 1 : at + 1] @ rotation
        at = max(at - 1, 1)
    return rows[:, count:]


def _reduce_size(rows: Floats, at: int) -> None:
    """Take from a row the nearest whole multiple of each row above it, from the last one up."""
    diagonal, stop = np.diagonal(rows), at
    while len(large := np.flatnonzero(np.abs(rows[at, :stop] / diagonal[:stop]) > 0.501)):
        stop = int(large[-1])
        rows[at] -= round(rows[at, stop] / diagonal[stop]) * rows[stop]
