"""Measures how well a candidate balance closes, and whether its members vary apart.

Noise, lags and storage average out: the Allan variance of the imbalance, half the mean square of
the differences between successive window means, falls at least as 1 / length. A stream without a
meter does not, and leaves an excess at long windows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.drafting.membership import LEAST_WINDOWS, Flows, gain_matrix, sharing
from steamspec.drafting.windows import robust_sigma, window_means
from steamspec.graphs import connected_groups

# Gains are fitted in each part of the period, so that a fault's onset spoils only one.
_MOST_PARTS = 5
# The long window is this many of the usual ones.
_LONGER = 4
# The standard error of the logarithm of a variance from the MAD of n normal values, times √n.
_MAD_ERROR = 2.33
# A variation of this share of the flow, or of this many times the noise's variance, is a load's.
_BEYOND_NOISE, _TIMES_NOISE = 0.05, 3.0


@dataclass(frozen=True)
class Closure:
    """Shares are of the flow through the balance."""

    throughput: float
    #: The mean imbalance over the period, and over the part of it that closes best.
    imbalance: float
    least_imbalance: float
    #: The Allan deviation of the imbalance from sample to sample, and from window to window.
    scatter: float
    slow_scatter: float
    #: The Allan variance at the long window, over what the short ones predict for noise.
    variance_ratio: float
    #: The Allan deviation that noise does not explain.
    excess: float
    #: At a longer window still, where even a small load stands out of the noise: that excess, and
    #: by how many standard errors the variance there is above the noise's.
    long_excess: float
    long_significance: float
    #: The Allan variance of the imbalance, over the sum of its members'. Near 1, nothing cancels.
    uncancelled: float
    varies_apart: bool


def closure_of(flows: Flows, signs: Floats) -> Closure:
    members = np.flatnonzero(signs)
    own = signs[members, None] * flows.read_together(members)
    own, length = own[:, np.isfinite(own[0])], flows.window
    throughput = np.abs(own).sum(axis=0).mean() / 2
    count = own.shape[1] // length // max(LEAST_WINDOWS, 5 * len(members))
    parts = np.array_split(own, np.clip(count, 1, _MOST_PARTS), axis=1)
    residuals, slow = zip(*(_less_gain_errors(part, length) for part in parts))
    noise, scatter = np.array([(_noise_at(one, length), _allan(one, 1)) for one in residuals]).T
    noise = noise + (1e-5 * throughput) ** 2
    ratio = float(np.median(slow / noise))
    steps = np.concatenate([np.diff(window_means(one, _LONGER * length)) for one in residuals])
    long, long_noise = robust_sigma(steps) ** 2 / 2, np.median(noise) / _LONGER
    return Closure(
        throughput,
        own.sum(axis=0).mean() / throughput,
        min(abs(part.sum(axis=0).mean()) for part in parts) / throughput,
        np.sqrt(np.median(scatter)) / throughput,
        np.sqrt(np.median(slow)) / throughput,
        ratio,
        np.sqrt(max(0.0, np.median(slow - noise))) / throughput,
        np.sqrt(max(0.0, long - long_noise)) / throughput,
        np.log(max(long / long_noise, 1.0)) * np.sqrt(len(steps)) / _MAD_ERROR,
        np.median(slow) / (sum(_allan(row, length) for row in own) + 1e-300),
        _vary_apart(own, length, ratio, float(np.median(slow)))
        and not (len(members) == 2 and _has_follower(flows, members, float(np.median(slow)))),
    )


def _allan(samples: Floats, length: int) -> float:
    return float(np.mean(np.diff(window_means(samples, length)) ** 2) / 2)


def _noise_at(samples: Floats, length: int) -> float:
    """The Allan variance that noise would have at this length, by the shorter windows."""
    shorter = [1 << power for power in range(max(1, length.bit_length() - 2))]
    return max(_allan(samples, short) * short / length for short in shorter)


def _less_gain_errors(own: Floats, length: int) -> tuple[Floats, float]:
    """The imbalance without what gain errors explain, and its Allan variance at this length."""
    steps = np.diff(window_means(own, length))
    gains = gain_matrix(steps)[0] @ steps.sum(axis=0)
    residual, count = (1 - gains) @ own, steps.shape[1]
    slow = robust_sigma((1 - gains) @ steps) ** 2 / 2 * count / max(1, count - len(own) / 2)
    return residual, slow


def _vary_apart(own: Floats, length: int, ratio: float, slow: float) -> bool:
    """Whether each member but the liveliest has a variation that is its own, and is no noise.

    Otherwise other sums would close just as well. Lines that share one load count as one.
    """
    means = window_means(own, length)
    if not means.std(axis=1).all():
        return False
    groups = connected_groups(group.tolist() for group in sharing(means))
    if len(groups) > 2:
        own = np.array([own[group].sum(axis=0) for group in groups])
    rest = np.delete(own, window_means(own, length).var(axis=1).argmax(), axis=0)
    centred = rest - rest.mean(axis=1, keepdims=True)
    means = window_means(centred, length)
    precision = np.linalg.pinv(means @ means.T)
    for row, alone in zip(rest, precision @ centred / np.diag(precision)[:, None]):
        variance = _allan(alone, length)
        is_large = window_means(alone, length).std() > _BEYOND_NOISE * np.abs(row).mean()
        is_slow = variance > _TIMES_NOISE * max(1.0, ratio) * _noise_at(alone, length)
        if not (is_large or is_slow or variance > _TIMES_NOISE**2 * slow):
            return False
    return True


def _has_follower(flows: Flows, pair: Indices, slow: float) -> bool:
    """Whether a flow of another size follows two equal ones as closely as they do each other."""
    steps = np.diff(flows.means)
    own, sizes = steps[pair[0]], np.abs(flows.means).mean(axis=1)
    ratios = sizes[pair[0]] / sizes
    apart = np.mean((own - ratios[:, None] * steps) ** 2, axis=1) / 2
    return bool((apart[np.abs(np.log(ratios)) > 0.2] < 2 * slow).any())
