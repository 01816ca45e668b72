"""Readings under a network's laws: what every method hands to the engine."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation import nearly_linear, nonlinear, start
from steamspec.estimation.pipe_drops import PipeDrops, pipe_drops
from steamspec.estimation.samples import Samples
from steamspec.estimation.solution import CONTRADICTION, Solution, Solved, Status, solved_of
from steamspec.model.model import Linearisation
from steamspec.network.conditions import PER_SAMPLE, Conditions
from steamspec.network.network import Network
from steamspec.network.situation import Situation
from steamspec.solver import bounds
from steamspec.solver.assembly import Batch
from steamspec.solver.structure import Structure
from steamspec.solver.system import take

_PER_SAMPLE = ("readings", "sigmas", "slack", "slack_variance")


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples to reconcile. Arrays are in SI units, with a column per sample.

    Use `dataclasses.replace` to change a field.
    """

    network: Network
    #: A row per instrument. NaN leaves a reading out.
    readings: Floats
    sigmas: Floats
    conditions: Conditions
    laws: frozenset[str]
    #: Per equation of the network: what it leaves over. At a junction, that is the loss.
    slack: Floats
    #: The variance of `slack`: 0 holds an equation exactly, and infinity makes it inactive.
    slack_variance: Floats
    #: Where the search for a nonlinear solution begins: an earlier solution's `state`.
    start: Floats | None = None
    #: Set by `linearised`: a `Linearisation`, the fixed values and the nominal sizes.
    _linearisation: tuple[Floats, ...] | None = None

    def __len__(self) -> int:
        return self.readings.shape[1]

    @property
    def is_linear(self) -> bool:
        return len(self.laws) == 1 or self._linearisation is not None

    def take(self, samples: Indices) -> Problem:
        """The same problem for these columns, which may repeat."""
        linear = self._linearisation and tuple(
            take(cells, samples) for cells in self._linearisation
        )
        return Problem(*_samples(self).take(samples), linear)

    @staticmethod
    def join(parts: Sequence[Problem]) -> Problem:
        """Problems of one network, side by side. Any start or linearisation is dropped."""

        def joined(arrays: Iterable[Floats]) -> Floats:
            whole = [np.broadcast_to(a, (*a.shape[:-1], len(p))) for a, p in zip(arrays, parts)]
            return np.concatenate(whole, axis=-1)

        own = {name: joined(getattr(part, name) for part in parts) for name in _PER_SAMPLE}
        around = {name: joined(getattr(p.conditions, name) for p in parts) for name in PER_SAMPLE}
        conditions = replace(parts[0].conditions, **around)  # type: ignore[arg-type]
        return Problem(parts[0].network, conditions=conditions, laws=parts[0].laws, **own)  # type: ignore[arg-type]

    def without(self, readings: Mask) -> Problem:
        """The same problem with these readings left out."""
        return replace(self, readings=np.where(readings, np.nan, self.readings))

    def with_readings_of(self, other: Problem) -> Problem:
        """The same laws or linearisation, with the other's readings, sigmas and slack."""
        return replace(self, **{name: getattr(other, name) for name in _PER_SAMPLE})

    def with_slack(self, rows: Any, values: Any, variances: Any) -> Problem:
        """The same problem with more slack in these equations."""
        shape = (len(self.slack), len(self))
        slack, variance = (
            np.broadcast_to(a, shape).copy() for a in (self.slack, self.slack_variance)
        )
        slack[rows] += values
        variance[rows] += variances
        return replace(self, slack=slack, slack_variance=variance)

    def starting_from(self, solution: Solution) -> Problem:
        """The same problem, with a nearby solution to speed up a nonlinear search."""
        if self.is_linear:
            return self
        return replace(self, start=np.where(solution.converged, solution.state, np.nan))

    def linearised(self, solution: Solution) -> Problem:
        """The same problem with its laws linearised at `solution`."""
        if self.is_linear:
            return self
        batch = solved_of(solution).batch
        rows, holds = len(batch.target), np.isfinite(batch.row_variance) & solution.converged
        stated = np.where(holds, self.slack_variance[:rows], 0.0)
        variance = np.where(holds, np.maximum(batch.row_variance - stated, 0.0), np.inf)
        linear = (
            batch.jacobian,
            batch.target - self.slack[:rows],
            variance,
            batch.fixed,
            batch.sizes,
        )
        return replace(self, _linearisation=linear, start=None)

    def pipe_drops(self, state: Floats | None = None) -> PipeDrops:
        """What the pipes' laws give at a solution's `state`, or else near the measurements."""
        return pipe_drops(_samples(self)._replace(start=state))

    def solve(self, *, bounded: bool = False, variances: bool = True) -> Solution:
        """Weighted least squares. Redundancy and test statistics need `variances` and no bounds."""
        if not self.is_linear:
            return nonlinear.solve_nonlinear(_samples(self), bounded, variances)
        network, batch = self.network, linear_batch(self)
        system = network.engine.system(network.engine.equations(self.laws))
        structure = system.structure(batch, brief=not variances)
        answer = system.solve(batch, structure, variances=variances)
        if bounded:
            bounds.enforce(system, batch, answer, network.lower, network.upper)
        is_sound = (answer.misfit <= CONTRADICTION) & np.isfinite(answer.chi2)
        status = np.where(is_sound, Status.OK, Status.CONTRADICTION).astype(np.uint8)
        causes = np.full(len(status), None, object)
        return Solution(network, Solved(system, batch, structure, answer, status, causes))


def _samples(problem: Problem) -> Samples:
    return Samples(*(getattr(problem, name) for name in Samples._fields))


def situation_of(problem: Problem) -> Situation:
    """Each place's pressure, temperature and phase, as the readings give them."""
    return start.situation_of(_samples(problem))


def linear_batch(problem: Problem) -> Batch:
    """Of a problem that is linear, or linearised."""
    samples, engine, conditions = _samples(problem), problem.network.engine, problem.conditions
    if problem._linearisation is not None:
        *linear, fixed, sizes = problem._linearisation
        return samples.batch(Linearisation(*linear), fixed, sizes)
    model, equations = engine.model, engine.equations(problem.laws)
    if equations.blocks:
        found, sizes = nearly_linear.linearise(samples)
    else:
        target, sizes = (
            model.linear.target(conditions.atmosphere),
            model.trait("nominal") * model.factors,
        )
        found = Linearisation(model.linear.coefficients[:, None], target, np.zeros((1, 1)))
    return samples.batch(found, engine.fixed(conditions), sizes)


def structure_at_start(problem: Problem) -> Structure:
    """What the readings determine, found without solving: so even where there is no solution."""
    if not problem.is_linear:
        return nonlinear.structure_at_start(_samples(problem))
    engine = problem.network.engine
    return engine.system(engine.equations(problem.laws)).structure(linear_batch(problem))
