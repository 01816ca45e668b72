"""Two ways to tell a meter's noise from the load that it measures.

Readings have a row per instrument and a column per sample, with NaN for a missing one.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods import _robust

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Mask, Network

LEAST_SAMPLES = 30
# Standard deviations beyond which a value is a gross error. Noise loses 0.1 % of its variance.
_GROSS = 4.0
# The most meters whose covariance is estimated together, unless one balance has more.
_MOST_METERS = 20
# Consecutive samples that share a mean, which takes a lasting bias out of the balances.
_GROUP = 20
# How many second differences of white noise are worth one independent sample: 1 + 2(4² + 1)/6².
_OVERLAP = 70 / 36
#: Coefficients by instrument: a sum of true values that is constant.
Balance = dict[int, float]


class Variance(NamedTuple):
    value: float
    #: The standard error of `value`.
    error: float


def is_gross(values: Floats) -> Mask:
    """Of values that scatter about zero."""
    sizes = np.abs(values)
    known = sizes[~np.isnan(sizes)]
    if not known.any():
        return np.zeros(len(values), bool)
    # A coarse signal mostly repeats itself, and its median then says nothing.
    scale = _robust.MAD_TO_SIGMA * np.median(known) or np.median(known[known > 0])
    for _ in range(4):
        scale = max(scale, np.sqrt(np.mean(known[known <= _GROSS * scale] ** 2)))
    return np.asarray(sizes > _GROSS * scale)


def without_gross_errors(readings: Floats, positions: Indices) -> Floats:
    """One instrument's readings, less all that share in a gross second difference."""
    bends = _robust.differences(readings, positions, 2)
    is_touched = np.convolve(is_gross(bends), np.ones(3)) > 0
    return np.where(is_touched, np.nan, readings)


def from_differences(readings: Floats, positions: Indices) -> Variance | None:
    """Second differences remove any load that is smooth from one sample to the next."""
    bends = _robust.differences(readings, positions, 2)
    count = np.count_nonzero(bends == bends)
    if np.count_nonzero(~np.isnan(bends[1:] + bends[:-1])) < LEAST_SAMPLES - 1:
        return None
    plain = float(np.nanmean(bends**2))
    # A load that wanders adds to the steps' variance, but only noise makes a step turn back.
    steps = np.sqrt(2) * _robust.differences(readings, positions, 1)
    size, turning = np.nanmean(steps**2), -np.nanmean(steps[1:] * steps[:-1])
    onward = steps[2:] * steps[:-2]
    error = float(np.sqrt((size**2 + 3 * turning**2) / count))
    wanders = plain - turning > 3 * plain / np.sqrt(count) and turning > 3 * error
    # A smooth load also makes the step after the next go the same way. A wandering one does not.
    if wanders and abs(np.nanmean(onward)) < min(2 * error, (plain - turning) / 3):
        return Variance(float(turning), error)
    return Variance(plain, plain * float(np.sqrt(2 * _OVERLAP / count)))


def balances_among(network: Network, in_use: Mask) -> list[Balance]:
    """The linear equations with every variable eliminated, so that only instruments remain."""
    linear, first = network.linear, len(network.instruments)
    rows: list[Balance] = [{} for _ in linear.names]
    streams, nodes = network.spec.streams, network.spec.nodes
    known = {f"{n}.flow" for n, s in streams.items() if s.closed is True or s.flow is not None}
    known |= {f"{n}.pressure" for n, node in nodes.items() if node.pressure is not None}
    known |= {f"{n}.temperature" for n, node in nodes.items() if node.temperature is not None}
    # Variables are numbered after the instruments.
    for row, variable, coefficient in zip(linear.rows, linear.columns, linear.coefficients):
        if network.variables[variable] not in known and coefficient:
            rows[row][first + int(variable)] = float(coefficient)
    for row in np.flatnonzero(in_use & (network.measured >= 0)).tolist():
        variable = int(network.measured[row])
        is_known = network.variables[variable] in known
        rows.insert(0, {row: 1.0} if is_known else {row: 1.0, first + variable: -1.0})
    holding = defaultdict(set)
    for number, terms in enumerate(rows):
        for key in terms:
            holding[key].add(number)
    for variable in range(first, first + len(network.variables)):
        numbers = sorted(number for number in holding[variable] if variable in rows[number])
        if numbers:
            pivot, rows[numbers[0]] = rows[numbers[0]], {}
        for number in numbers[1:]:
            terms, factor = rows[number], rows[number][variable] / pivot[variable]
            for key, coefficient in pivot.items():
                terms[key] = terms.get(key, 0.0) - factor * coefficient
                holding[key].add(number)
            rows[number] = {key: value for key, value in terms.items() if abs(value) > 1e-9}
    return [terms for terms in rows if terms]


def from_balances(
    row: int, readings: Floats, positions: Indices, balances: list[Balance], is_running: Mask
) -> Variance | None:
    """The load cancels in a balance, however fast it changes. None if nothing checks the meter."""
    own = [terms for terms in balances if row in terms]
    if not own:
        return None
    near, members = list(own), set().union(*own)
    touching = [terms for terms in balances if row not in terms and members & terms.keys()]
    for terms in sorted(touching, key=len):
        if len(members | terms.keys()) <= _MOST_METERS:
            near.append(terms)
            members |= terms.keys()
    found = []
    # The wider choice says more, but the narrower one loses fewer samples to gaps.
    for chosen in [own, near] if len(near) > len(own) else [own]:
        rows = sorted(set().union(*chosen))
        matrix = np.array([[terms.get(other, 0.0) for other in rows] for terms in chosen])
        local = np.where(is_running, readings[rows], np.nan)
        for residuals in _robust.differences(matrix @ local, positions, 2):
            local[:, np.convolve(is_gross(residuals), np.ones(3)) > 0] = np.nan
        local[:, np.isnan(local).any(axis=0)] = np.nan
        # Differences serve a slow load best, and deviations from a short mean a fast one.
        bends = _whole(_robust.differences(local, positions, 2))
        deviations = _about_group_means(_whole(local))
        for moves, worth in ((bends, 1 / _OVERLAP), (deviations, 1 - 1 / _GROUP)):
            found.append(_separate(rows.index(row), moves, worth * moves.shape[1], matrix))
    return min(filter(None, found), key=lambda variance: variance.error, default=None)


def _whole(rows: Floats) -> Floats:
    return rows[:, ~np.isnan(rows).any(axis=0)]


def _about_group_means(readings: Floats) -> Floats:
    count = readings.shape[1] // _GROUP
    groups = readings[:, : count * _GROUP].reshape(len(readings), count, _GROUP)
    deviations = (groups - groups.mean(axis=2, keepdims=True)) * np.sqrt(_GROUP / (_GROUP - 1))
    return np.asarray(deviations.reshape(len(readings), count * _GROUP))


def _separate(target: int, moves: Floats, count: float, matrix: Floats) -> Variance | None:
    """Fit the readings' covariance S by diag(σ²) plus any covariance that the balances A allow.

    With W = S⁻¹, P = Aᵀ(ASAᵀ)⁻¹A and Q = W − P, generalised least squares leaves the normal
    equations (W∘W − Q∘Q)·σ² = diag(P), whose inverse matrix times 2/n is the covariance of σ².
    """
    if count < max(LEAST_SAMPLES, 5 * len(moves)):
        return None
    scale = np.sqrt(np.mean(moves**2, axis=1))
    moving = scale > 1e-9 * scale.max()
    if not moving[target]:
        return None
    target, scaled = int(moving[:target].sum()), moves[moving] / scale[moving, None]
    covariance, a = scaled @ scaled.T / moves.shape[1], (matrix * scale)[:, moving]
    if np.linalg.eigvalsh(covariance)[0] < 1e-12:
        return None
    a /= np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-300)
    w, p = np.linalg.inv(covariance), a.T @ np.linalg.pinv(a @ covariance @ a.T, 1e-13) @ a
    normal = p * (2 * w - p)
    unit = 1 / np.sqrt(np.maximum(np.diag(normal), 1e-300))
    # The ridge turns meters that cannot be separated into a large error, instead of a failure.
    inverse = np.linalg.inv(normal * np.outer(unit, unit) + 1e-12 * np.eye(len(unit)))
    weights = inverse[target] * unit * unit[target]
    square = float(scale[moving][target] ** 2)
    return Variance(
        square * float(weights @ np.diag(p)),
        square * float(np.sqrt(2 * abs(weights[target]) / count)),
    )
