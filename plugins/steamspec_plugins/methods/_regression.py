"""A linear regression that withstands gross errors, and knows its residuals to be correlated."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods import _robust

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask

# Standard deviations beyond which a sample is set aside, and those a term must be worth.
_GROSS, _SIGNIFICANT = 4.0, 3.0
_SAMPLES_PER_TERM = 10


class Regression(NamedTuple):
    #: Which terms were retained, and their coefficients.
    terms: list[int]
    coefficients: Floats
    covariance: Floats
    #: The residuals' variance beyond the known noise.
    excess: float
    samples: int


def regress(terms: Floats, target: Floats, noise: Floats) -> Regression:
    """Fit `target`, of variance `noise`, to the rows of `terms`. The first is the constant.

    The others are dropped, the weakest first, until all that remain are significant.
    """
    kept = _without_gross_errors(terms, target, noise)
    terms, target, noise = terms[:, kept], target[kept], noise[kept]
    chosen: list[int] = []
    for term in range(len(terms)):
        # A term that only repeats earlier ones has no coefficient of its own.
        if np.linalg.matrix_rank(terms[[*chosen, term]], rtol=1e-6) > len(chosen):
            chosen.append(term)
    while True:
        fit = _weighted(terms, chosen, target, noise)
        strength = (np.abs(fit.coefficients) / np.sqrt(np.diag(fit.covariance)))[1:]
        is_crowded = len(target) < _SAMPLES_PER_TERM * len(chosen)
        if not len(strength) or (strength.min() >= _SIGNIFICANT and not is_crowded):
            return fit
        del chosen[1 + int(strength.argmin())]


def _solve(terms: Floats, target: Floats, weights: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(terms * weights @ terms.T, terms * weights @ target)[0])


def _without_gross_errors(terms: Floats, target: Floats, noise: Floats) -> Mask:
    """Least trimmed squares from several starts; then all that lies near that fit is let back."""
    order, sigmas = np.arange(len(target)), np.sqrt(noise)
    best, least = np.zeros(len(target)), np.inf
    # Faults last, so one of the starts from a half of the time is likely to be clean.
    for kept in [
        order >= 0,
        *(np.roll(order, k * len(order) // 4) < len(order) / 2 for k in range(4)),
    ]:
        for _ in range(6):
            misses = np.abs(target - _solve(terms, target, kept / noise) @ terms) / sigmas
            kept = misses <= np.quantile(misses, 0.7)
        if (total := np.sum(misses[kept] ** 2)) < least:
            best, least = misses, total
    for _ in range(4):
        kept = best <= _GROSS * max(1.0, _robust.MAD_TO_SIGMA * np.median(best))
        best = np.abs(target - _solve(terms, target, kept / noise) @ terms) / sigmas
    return kept


def _weighted(terms: Floats, chosen: list[int], target: Floats, noise: Floats) -> Regression:
    terms, excess, freedom = terms[chosen], 0.0, len(target) - len(chosen)
    for _ in range(8):
        weights = 1 / (noise + excess)
        coefficients = _solve(terms, target, weights)
        squares = (target - coefficients @ terms) ** 2 * len(target) / freedom
        excess = max(0.0, float(np.average(squares - noise, weights=weights**2)))
    residuals = (target - coefficients @ terms) * np.sqrt(weights)
    covariance = np.linalg.inv(terms * weights @ terms.T) * _repetition(residuals)
    return Regression(list(chosen), coefficients, covariance, excess, len(target))


def _repetition(residuals: Floats) -> float:
    """How many samples are worth one independent one: the sum of the leading autocorrelations."""
    power = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    covariances = np.fft.irfft(power)[: len(residuals) // 2]
    leading = covariances[1 : int(np.argmin(np.append(covariances, 0) > 0))]
    return float(1 + 2 * leading.sum() / covariances[0]) if len(leading) else 1.0
