"""Readings that no lasting error describes. They are left to the tests of single samples."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods import _robust

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask, Problem, Solution
    from steamspec_plugins.methods.meter_bias.signals import Signals

# In standard deviations: how far a spike leaps, and the balances contradict a failed meter.
_SPIKE, _FAILED = 4.5, 8.0
# A leap that moves the balances by less than this is one of the load.
_BORNE_OUT = 3.0
# A meter reads nothing below this share of its highest readings, and of what the others say.
_NOTHING = 0.1
# The others must then say more than this share of its highest readings, which no cut-off hides.
_HIDDEN = 0.25
_MOST_FAILED_AT_ONCE = 5
_ALL_ALONG = 0.9


def dead_meters(problem: Problem) -> dict[int, tuple[float, float]]:
    """Those that show next to nothing of their flow all along, with that gain error and its sigma.

    The balances must single them out, or a large leak beside a small meter would pass for this.
    """
    solution = problem.solve()
    z = np.abs(solution.z)
    flows = problem.readings - _errors(solution)
    is_worst = (z > _FAILED) & (z > 0.999 * z.max(axis=0))
    is_faint = np.abs(problem.readings) < _NOTHING * np.abs(flows)
    is_blamed = is_faint & is_worst & (is_worst.sum(axis=0) == 1)
    is_dead = problem.network.has_gain & (is_faint.mean(axis=1) > _ALL_ALONG)
    found = {}
    for row in np.flatnonzero(is_dead & (is_blamed.mean(axis=1) > 0.5)).tolist():
        gains = problem.readings[row, is_faint[row]] / flows[row, is_faint[row]] - 1
        found[row] = float(gains.mean()), float(gains.std() / np.sqrt(len(gains)))
    return found


def _errors(solution: Solution) -> Floats:
    """How far each reading is from what all the others say."""
    return np.asarray(
        solution.score / np.where(solution.information > 0, solution.information, np.inf)
    )


def without_outliers(signals: Signals, dead: Iterable[int], *, load_leaps: bool) -> Signals:
    is_dead = np.isin(np.arange(len(signals.at_zero)), [*dead])[:, None]
    problem = signals.problem.without(_spikes(signals.problem, load_leaps) | is_dead)
    is_flow = problem.network.has_gain[:, None]
    highest = _robust.quantile(np.abs(problem.readings), 0.95)[:, None]
    is_idle = is_flow & (np.abs(problem.readings) <= _NOTHING * highest)
    is_full = signals.at_full_scale > 0.5
    for _ in range(_MOST_FAILED_AT_ONCE if (is_idle | is_full).any() else 0):
        solution = problem.solve()
        errors = _errors(solution)
        noise = np.sqrt(np.fmax(_robust.core_variance(np.diff(solution.z)) / 2, 1.0))[:, None]
        z = np.abs(solution.z)
        is_worst = (z > _FAILED * noise) & (z > 0.999 * z.max(axis=0))
        is_out = is_idle & (
            -errors > np.maximum(_HIDDEN * highest, np.abs(problem.readings) / _NOTHING)
        )
        has_failed = is_worst & (is_out | (is_full & (errors > 0)))
        # A line that really rests at other times is no likelier to blame than a leak beside it.
        is_telling = (is_idle | is_full) & (solution.information > 0)
        is_habit = 2 * has_failed.sum(axis=1) < is_telling.sum(axis=1)
        has_failed &= ~is_habit[:, None] | (is_worst.sum(axis=0) == 1)
        if not has_failed.any():
            break
        problem = problem.without(has_failed)
    is_kept = np.isfinite(problem.readings)
    return replace(
        signals,
        problem=problem,
        at_zero=signals.at_zero * is_kept,
        at_full_scale=signals.at_full_scale * is_kept,
    )


def _spikes(problem: Problem, load_leaps: bool) -> Mask:
    """Readings that leap out of their own signal for a moment.

    Where the load itself leaps from sample to sample, the balances must leap too.
    """
    is_leap = _leaps(problem.readings, problem.sigmas, _SPIKE)
    if not (load_leaps and is_leap.any()):
        return is_leap
    solution = problem.solve()
    is_checked = solution.information > 0
    is_refuted = _leaps(np.where(is_checked, solution.z, np.nan), 1.0, _BORNE_OUT)
    return np.asarray(is_leap & (is_refuted | ~is_checked))


def _leaps(signals: Floats, sigmas: Floats | float, factor: float) -> Mask:
    """The values that are this many times the usual distance from their neighbours' median."""
    from scipy.ndimage import median_filter

    usual = np.nan_to_num(_robust.quantile(signals))[:, None]
    filled = np.where(np.isnan(signals), usual, signals)
    leaps = (signals - median_filter(filled, (1, 7), mode="mirror")) / sigmas
    scale = np.sqrt(_robust.core_variance(np.where(leaps == 0, np.nan, leaps)))[:, None]
    return np.asarray(np.abs(leaps) > factor * scale)
