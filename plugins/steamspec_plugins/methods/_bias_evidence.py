"""The balances' evidence on every instrument and junction, over a whole run cut into bins."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import steamspec.plugin as plugin

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Mask, Problem, Solution

MOST_BINS = 3000
#: A fault that lasts fewer bins is left to the methods that work sample by sample.
SHORTEST = 5
_LEAST_PRESENT = 0.75
_OUTLYING = 6.0


def read_bins(history: History, size: int) -> Problem:
    parts = history.map(partial(_bin_means, size), multiple=size)
    return plugin.Problem.join(list(parts))


def _bin_means(size: int, block: Block) -> Problem:
    problem = block.problem(block.network.balances)
    if not block.steady.all():
        problem = problem.without(~block.steady)
    starts = np.arange(0, len(block), size)
    lengths = np.diff(starts, append=len(block))
    middles = problem.take(starts + lengths // 2)
    # Means of the readings do not obey nonlinear laws, so there one sample stands for its bin.
    if size == 1 or not problem.is_linear:
        return middles

    def total(cells: Floats) -> Floats:
        return np.add.reduceat(np.broadcast_to(cells, (len(cells), len(block))), starts, axis=1)

    means, variances = np.empty((2, len(problem.readings), len(starts)))
    from steamspec_plugins.methods._bias_loops import bin_means

    bin_means(
        problem.readings,
        np.ascontiguousarray(problem.sigmas),
        size,
        _LEAST_PRESENT,
        means,
        variances,
    )
    shut = total(problem.conditions.shut) / lengths
    return replace(
        middles,
        readings=means,
        sigmas=np.sqrt(variances),
        slack=total(problem.slack) / lengths,
        slack_variance=total(problem.slack_variance) / lengths**2,
        conditions=replace(middles.conditions, shut=np.where(shut % 1 == 0, shut, np.nan)),
    )


def without_dead_readings(problem: Problem, samples_per_bin: int) -> tuple[Problem, Solution]:
    """A meter that reads nothing while its line flows has no gain or offset to correct."""
    for _ in range(10):
        solution = problem.solve()
        bias = solution.score / np.where(solution.information > 0, solution.information, np.inf)
        z = np.abs(solution.z)
        is_dead = (z > 8 * samples_per_bin**0.5) & (z > 0.999 * z.max(axis=0, initial=0.0))
        is_dead &= np.abs(problem.readings) < 0.1 * np.abs(problem.readings - bias)
        if not is_dead.any():
            break
        problem = problem.without(is_dead)
    return problem, solution


class Evidence:
    """Rows are the subjects: the instruments, and then the junctions. Columns are the bins."""

    def __init__(self, problem: Problem, solution: Solution, samples_per_bin: int) -> None:
        """`solution` is where nonlinear laws are linearised."""
        self.network, self.meters = problem.network, len(problem.readings)
        self.problem = _with_calm_sigmas(problem.linearised(solution), samples_per_bin)
        solution = self.problem.solve()
        self.score = self._scores(solution)
        junctions = solution.equation_information[: len(self.network.junctions)]
        self.information = np.maximum(np.vstack([solution.information, junctions]), 0.0)
        self._base = self.score.copy()
        self.is_kept = ~_is_outlying(self.standardised(self.score))
        self.score *= self.is_kept
        self.information *= self.is_kept
        #: The sigma of one sample of each subject.
        self.sample_sigma = np.vstack(
            [self.problem.sigmas, 1 / np.sqrt(np.where(junctions > 0, junctions, np.nan))]
        ) * np.sqrt(samples_per_bin)
        self._responses: dict[int, Floats] = {}

    def _scores(self, solution: Solution) -> Floats:
        return np.vstack([solution.score, solution.equation_score[: len(self.network.junctions)]])

    def standardised(self, score: Floats, rows: slice | int = slice(None)) -> Floats:
        """NaN where there is no evidence."""
        return score / np.sqrt(np.where(self.information[rows] > 0, self.information[rows], np.nan))

    def response(self, subject: int) -> Floats:
        """How every score moves per unit of this subject's bias or leak."""
        if subject not in self._responses:
            nudge = np.nan_to_num(self.sample_sigma[subject], nan=1.0)
            if subject < self.meters:
                readings = self.problem.readings.copy()
                readings[subject] += nudge
                nudged = replace(self.problem, readings=readings)
            else:
                nudged = self.problem.with_slack(subject - self.meters, -nudge, 0.0)
            change = self._scores(nudged.solve()) - self._base
            self._responses[subject] = change * (self.is_kept / nudge)
        return self._responses[subject]

    def signal(self, residual_score: Floats) -> Floats:
        """The readings without the noise that the balances see, which would bias a fitted gain."""
        own = self.problem.readings - self.problem.sigmas**2 * residual_score[: self.meters]
        return np.nan_to_num(own)


def _with_calm_sigmas(problem: Problem, samples_per_bin: int) -> Problem:
    """A sigma that is a share of the reading weighs low noise more than high. Take that out."""
    relative = np.nan_to_num(problem.network.meters.relative)[:, None]
    is_flow = np.isin(problem.network.measured, np.arange(len(problem.network.streams)))[:, None]
    if samples_per_bin > 1 or not (relative * is_flow).any():
        return problem
    noise = np.clip(problem.solve().score * problem.sigmas, -3, 3) * problem.sigmas
    change = is_flow * relative**2 * ((problem.readings - noise) ** 2 - problem.readings**2)
    return replace(
        problem, sigmas=np.sqrt(np.fmax(problem.sigmas**2 + change, problem.sigmas**2 / 2))
    )


def _is_outlying(z: Floats) -> Mask:
    """Bins with a spike: too short for a lasting fault, and large enough to pass for one."""
    from scipy.ndimage import median_filter

    is_outlying = np.zeros(z.shape[1], bool)
    for row in z:
        if len(known := np.flatnonzero(np.isfinite(row))) > 2 * SHORTEST:
            jumps = np.abs(row[known] - median_filter(row[known], 2 * SHORTEST - 1, mode="mirror"))
            is_outlying[known] |= jumps > _OUTLYING * max(1.0, np.quantile(jumps, 0.9) / 1.64)
    return is_outlying
