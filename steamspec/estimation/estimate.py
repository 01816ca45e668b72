"""A run's estimates, and their average over rival explanations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation.problem import Problem
from steamspec.estimation.solution import REASONS, Solution, Status, solved_of


@dataclass
class Scenarios:
    """Rival sets of faulty instruments for some samples of a block."""

    #: Those samples, and their problem before the step that weighed them changed anything. If it is
    #: linearised, that linearisation gives their results.
    samples: Indices
    before: Problem
    #: Per instrument and each of `samples`: whether that step alone excluded or widened it.
    doubted: Mask
    #: Per scenario: which of `samples` it explains (in increasing order), a column of the
    #: instruments that it leaves out, and its probability.
    explains: Indices
    faulty: Mask
    weight: Floats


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
    #: Per sample, if given: the place and cause of its failure as text, or None.
    causes: Any = None

    @property
    def reasons(self) -> Any:
        """Per sample: why it has no solution, or None."""
        reasons = np.array(REASONS, object)[self.status]
        for sample in np.flatnonzero(self.causes) if self.causes is not None else ():
            reasons[sample] = f"{reasons[sample]}: {self.causes[sample]}"
        return reasons

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> Estimate:
        junctions = len(problem.network.junctions)
        stated, doubt = problem.slack[:junctions], problem.slack_variance[:junctions]
        losses = loss_variances = np.empty((0, len(problem)))
        if stated.any() or doubt.any():
            answer = solved_of(solution).answer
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
            causes=solved_of(solution).causes,
        )

    def fail(self, samples: Indices, status: Status) -> None:
        """Mark these samples as having no solution."""
        self.status[samples], self.redundant[:, samples] = status, False
        for cells in (self.values, self.variances, self.losses, self.loss_variances, self.chi2):
            cells[..., samples] = np.nan

    def put(self, samples: Indices, part: Estimate) -> None:
        for name, cells in part._arrays().items():
            if cells.size and getattr(self, name) is not None:
                getattr(self, name)[..., samples] = cells

    def take(self, samples: Any) -> Estimate:
        return replace(self, **{name: a[..., samples] for name, a in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        return {name: cells for name, cells in vars(self).items() if isinstance(cells, np.ndarray)}


def reconcile(
    problem: Problem, scenarios: Scenarios | None, earlier: tuple[Problem, Solution] | None
) -> Estimate:
    """`earlier` is used up: samples that have not changed since keep its unbounded solution."""
    changed = None if earlier is None else _changed(problem, *earlier)
    if earlier is None or changed is None:
        estimate = Estimate.of(problem, problem.solve(bounded=True))
    else:
        estimate, problem = Estimate.of(*earlier), problem.starting_from(earlier[1])
        if scenarios is not None and scenarios.before.is_linear and not problem.is_linear:
            # The step has linearised the laws near the solution, and without the worst readings.
            near = scenarios.before.with_readings_of(problem.take(scenarios.samples))
            found = Estimate.of(near, near.solve(bounded=True))
            estimate.put(
                scenarios.samples, _hidden(found, estimate.take(scenarios.samples), problem)
            )
            changed = np.setdiff1d(changed, scenarios.samples)
        if len(changed):
            part = problem.take(changed)
            estimate.put(changed, Estimate.of(part, part.solve(bounded=True)))
    if scenarios is not None and len(scenarios.explains):
        _average(problem, scenarios, estimate)
    return estimate


def _hidden(linear: Estimate, exact: Estimate, problem: Problem) -> Estimate:
    """A linearisation would also give what rests on an assumption alone, or says nothing."""
    useless = problem.network.engine.model.trait("useless_sigma")
    is_hidden = np.isnan(exact.values) | (linear.variances > useless**2)
    values, variances = (np.where(is_hidden, np.nan, a) for a in (linear.values, linear.variances))
    return replace(linear, values=values, variances=variances)


def _changed(problem: Problem, before: Problem, solution: Solution) -> Indices | None:
    """The samples to solve again, or None for all."""
    if not (
        problem.laws == before.laws
        and problem.conditions.equals(before.conditions)
        and np.array_equal(problem.slack, before.slack)
        and np.array_equal(problem.slack_variance, before.slack_variance)
    ):
        return None
    network, is_changed = problem.network, np.zeros(len(problem), bool)
    for now, then in ((problem.readings, before.readings), (problem.sigmas, before.sigmas)):
        # As integers, so that NaN equals NaN.
        is_changed |= (now.view(np.int64) != then.view(np.int64)).any(axis=0)
    bounded = np.flatnonzero(np.isfinite(network.lower) | np.isfinite(network.upper))
    values = solution.state[bounded]
    is_outside = (values < network.lower[bounded, None]) | (values > network.upper[bounded, None])
    return np.flatnonzero(is_changed | is_outside.any(axis=0))


def _average(problem: Problem, scenarios: Scenarios, estimate: Estimate) -> None:
    """The mean and variance of the mixture, so that doubt about the culprit widens the sigmas."""
    rivals = problem.take(scenarios.samples[scenarios.explains])
    before, is_doubted = (
        scenarios.before.take(scenarios.explains),
        scenarios.doubted[:, scenarios.explains],
    )
    readings = np.where(is_doubted, before.readings, rivals.readings)
    sigmas = np.where(is_doubted, before.sigmas, rivals.sigmas)
    rivals = before.with_readings_of(replace(rivals, readings=readings, sigmas=sigmas)).without(
        scenarios.faulty
    )
    solution = rivals.solve(bounded=True)
    explained, firsts, owner = np.unique(scenarios.explains, return_index=True, return_inverse=True)
    weight = scenarios.weight * solution.converged
    total = np.add.reduceat(weight, firsts)
    weight /= np.where(total > 0, total, 1.0)[owner]
    values = np.where(solution.converged, solution.values, 0.0)
    mean = np.add.reduceat(values * weight, firsts, axis=1)
    spread = np.where(solution.converged, solution.variances, 0.0) + (values - mean[:, owner]) ** 2
    variance = np.add.reduceat(spread * weight, firsts, axis=1)
    samples = scenarios.samples[explained]
    usable = (total > 0) & (estimate.status[samples] == 0)
    is_hidden = np.isnan(estimate.values[:, samples]) & (not problem.is_linear)
    estimate.values[:, samples[usable]] = np.where(is_hidden, np.nan, mean)[:, usable]
    estimate.variances[:, samples[usable]] = np.where(is_hidden, np.nan, variance)[:, usable]
