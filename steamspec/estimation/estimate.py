"""A run's estimates, and their average over rival explanations."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation.problem import Problem
from steamspec.estimation.solution import Solution


@dataclass
class Scenarios:
    """Rival sets of faulty instruments for some samples of a block. A column per scenario."""

    #: The sample that each scenario explains, in increasing order.
    sample: Indices
    #: Its probability. Those of a sample add up to 1.
    weight: Floats
    #: A row per instrument: whether this scenario leaves it out.
    faulty: Mask
    #: The block's readings before the step that made the scenarios excluded or widened any.
    readings: Floats
    sigmas: Floats
    #: Per instrument and sample of the block: excluded by that step alone.
    doubted: Mask


@dataclass
class Estimate:
    """Arrays have a column per sample, and are in SI units. NaN is unknown."""

    #: A row per variable.
    values: Floats
    variances: Floats
    #: A row per junction, or no rows if none has a loss.
    losses: Floats
    loss_variances: Floats
    #: A row per instrument: whether other readings check it.
    redundant: Mask
    chi2: Floats
    dof: Indices
    #: 0 where the sample was solved, or else a `Status`.
    status: Indices
    laws: frozenset[str]
    #: Whether this is simply the block's own problem, solved.
    is_plain: bool = False

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> Estimate:
        junctions = len(problem.network.junctions)
        stated, doubt = problem.slack[:junctions], problem.slack_variance[:junctions]
        losses = loss_variances = np.empty((0, len(problem)))
        if stated.any() or doubt.any():
            answer = solution._answer
            doubt = np.where(np.isfinite(doubt) & solution.converged, doubt, np.nan)
            losses = stated + doubt * answer.multipliers[:junctions]
            loss_variances = np.maximum(doubt - doubt**2 * answer.row_information[:junctions], 0.0)
        return cls(
            solution.values,
            solution.variances,
            losses,
            loss_variances,
            solution.redundant,
            solution.chi2,
            solution.dof,
            solution.status,
            problem.laws,
        )

    def take(self, samples: Any) -> Estimate:
        arrays = {f.name: getattr(self, f.name) for f in fields(self)[:-2]}
        return replace(self, **{name: array[..., samples] for name, array in arrays.items()})


def reconcile(problem: Problem, scenarios: Scenarios | None) -> tuple[Estimate, Solution]:
    solution = problem.solve(bounded=True)
    estimate = Estimate.of(problem, solution)
    if scenarios is not None and len(scenarios.sample):
        _average(problem.starting_from(solution), scenarios, estimate)
    return estimate, solution


def _average(problem: Problem, scenarios: Scenarios, estimate: Estimate) -> None:
    """The mean and variance of the mixture, so that doubt about the culprit widens the sigmas."""
    rivals = problem.take(scenarios.sample)
    is_doubted = scenarios.doubted.take(scenarios.sample, axis=1)
    solution = (
        replace(
            rivals,
            readings=np.where(is_doubted, scenarios.readings[:, scenarios.sample], rivals.readings),
            sigmas=np.where(is_doubted, scenarios.sigmas[:, scenarios.sample], rivals.sigmas),
        )
        .without(scenarios.faulty)
        .solve(bounded=True)
    )
    samples, firsts, owner = np.unique(scenarios.sample, return_index=True, return_inverse=True)
    weight = scenarios.weight * solution.converged
    total = np.add.reduceat(weight, firsts)
    weight /= np.where(total > 0, total, 1.0)[owner]
    values = np.where(solution.converged, solution.values, 0.0)
    mean = np.add.reduceat(values * weight, firsts, axis=1)
    spread = np.where(solution.converged, solution.variances, 0.0) + (values - mean[:, owner]) ** 2
    variance = np.add.reduceat(spread * weight, firsts, axis=1)
    usable = (total > 0) & (estimate.status[samples] == 0)
    estimate.values, estimate.variances = estimate.values.copy(), estimate.variances.copy()
    estimate.values[:, samples[usable]] = mean[:, usable]
    estimate.variances[:, samples[usable]] = variance[:, usable]
