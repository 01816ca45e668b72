"""Decides which meters belong to a balance, by the likelihood of adding or dropping each.

Over windows of time, the imbalance of the flows x with the signs s is

    r = Σ sᵢ·xᵢ = Σ gᵢ·xᵢ + loss + e,

with a gain error gᵢ ~ N(0, 5 %) for each member. The noise e is whitened as a first-order
autoregression (Cochrane and Orcutt), so that a drift or a step counts as little evidence.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.drafting.windows import interpolated, robust_sigma, window_means

_GAIN_SIGMA = 0.05
#: What a faulty meter may leave open, as a share of the flow through the balance.
MOST_IMBALANCE = 0.2
LEAST_WINDOWS = 24
_WANTED_WINDOWS, _LONGEST_WINDOW = 90, 64
_OUTLIER_SIGMAS = 4
_LOAD_SHARING = 0.99  # correlation
_MOST_MOVES = 12
_CHANCE = 4.0  # in χ²


@dataclass(frozen=True)
class Flows:
    """A row per meter, all in one unit, with NaN where there is no reading."""

    samples: Floats

    @cached_property
    def window(self) -> int:
        """In samples: long against noise and lags, and short enough to leave many."""
        fitting = max(2, self.samples.shape[1] // _WANTED_WINDOWS)
        return min(_LONGEST_WINDOW, 1 << (fitting.bit_length() - 1))

    @cached_property
    def means(self) -> Floats:
        return interpolated(window_means(self.samples, self.window))

    def read_together(self, members: Indices) -> Floats:
        """The members' samples, NaN wherever one of them has none."""
        own = self.samples[members]
        return np.where(np.isfinite(own).all(axis=0), own, np.nan)


@dataclass(frozen=True)
class Membership:
    signs: Floats
    #: Per meter: the rise in χ² if its sign were one more or one less, whichever fits better.
    margins: Floats


def best_membership(flows: Flows, signs: Floats) -> Membership | None:
    """Changes one sign at a time while that fits better. None if that leads to no balance."""
    signs = signs.copy()
    for _ in range(_MOST_MOVES):
        members = np.flatnonzero(signs)
        if len(members) < 2 or np.abs(signs).max() > 1:
            return None
        means = flows.means.copy()
        means[members] = window_means(flows.read_together(members), flows.window)
        means = means[:, np.isfinite(means[members[0]])]
        if means.shape[1] < max(LEAST_WINDOWS, 3 * len(members)):
            return None
        whitened, barred = _whitened(means, signs), _barred(means, signs)
        # A consumer that seldom runs shows only in the windows that look like outliers.
        margins, moves, _ = _margins(whitened, signs)
        margins[members] = 0
        if (margins + barred).min() > -0.3 * whitened.shape[1]:
            margins, moves, _ = _margins(_without_outliers(whitened, signs), signs)
        margins += barred
        # Chance alone would add a meter that hardly varies.
        costs = margins + _CHANCE * (signs == 0)
        if costs.min() >= 0:
            return Membership(signs, margins)
        signs[costs.argmin()] += moves[costs.argmin()]
    return None


def _barred(means: Floats, signs: Floats) -> Floats:
    """Infinite for a meter whose size alone settles its place, and else 0.

    A large flow may follow the imbalance, and still cannot be what is missing from it. Nor can one
    of two large lines that share a load be missed, though the other tells all about its changes.
    """
    levels, members = means.mean(axis=1), np.flatnonzero(signs)
    room = abs(signs @ levels) + MOST_IMBALANCE * np.abs(signs) @ np.abs(levels) / 2
    is_settled = signs == 0
    is_settled[members] = [
        len(group) > 1 for group in sharing(signs[members, None] * means[members])
    ]
    return np.where(is_settled & (np.abs(levels) > room), np.inf, 0)


def sharing(own: Floats) -> list[Indices]:
    """For each of these flows with their signs: those that share a load with it, and itself."""
    centred = _centred(own)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)
    return list(map(np.flatnonzero, unit @ unit.T + np.eye(len(own)) > _LOAD_SHARING))


def _centred(rows: Floats) -> Floats:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def _whitened(means: Floats, signs: Floats) -> Floats:
    residual = _margins(_centred(means), signs)[2]
    correlation = max(0.0, float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300)))
    return _centred(means[:, 1:] - correlation * means[:, :-1])


def _without_outliers(means: Floats, signs: Floats) -> Floats:
    residual = _margins(means, signs)[2]
    distances = np.abs(residual - np.median(residual))
    limit = max(_OUTLIER_SIGMAS * robust_sigma(residual), np.quantile(distances, 0.8))
    return _centred(means[:, distances <= limit])


def gain_matrix(own: Floats) -> tuple[Floats, float]:
    """The matrix that turns an imbalance into gains, and the variance of the noise.

    `own` are the members' flows with their signs. Gains count from that of the liveliest member,
    since a balance cannot show an error that all share.
    """
    is_free = np.arange(len(own)) != own.var(axis=1).argmax()
    rest, imbalance, matrix = own[is_free], own.sum(axis=0), np.zeros(own.shape)
    left = imbalance - np.linalg.lstsq(rest.T, imbalance)[0] @ rest
    variance = left @ left / max(1, len(left) - len(own)) + 1e-10 * np.mean(own**2) + 1e-200
    prior = variance / _GAIN_SIGMA**2 * (np.eye(len(rest)) - 1 / len(own))
    matrix[is_free] = np.linalg.solve(rest @ rest.T + prior, rest)
    return matrix, float(variance)


def _margins(means: Floats, signs: Floats) -> tuple[Floats, Floats, Floats]:
    """The margins, the change of sign that each is for, and the residual of the imbalance."""
    own, imbalance = signs[signs != 0, None] * means[signs != 0], signs @ means
    to_gains, variance = gain_matrix(own)
    residual = imbalance - (to_gains @ imbalance) @ own
    unexplained = (means**2).sum(axis=1) - ((means @ to_gains.T) * (means @ own.T)).sum(axis=1)
    shared = means @ residual
    margins = (np.maximum(unexplained, 0) - 2 * np.abs(shared)) / variance
    # Without the member that gains count from, gains of -100 % would close any balance.
    margins[np.flatnonzero(signs)[own.var(axis=1).argmax()]] = np.inf
    return margins, -np.sign(shared), residual
