"""Readings under a network's laws: what every method hands to the engine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation import bounds
from steamspec.estimation.assembly import Batch
from steamspec.estimation.solution import Solution, Status
from steamspec.estimation.system import take

if TYPE_CHECKING:
    from steamspec.network.conditions import Conditions
    from steamspec.network.network import Network

# Relative miss of an exact equation beyond which a sample is infeasible.
CONTRADICTION = 1e-6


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
    #: The variance of `slack`: 0 holds an equation exactly, and infinity lifts it.
    slack_variance: Floats
    #: Where the search for a nonlinear solution begins: an earlier solution's `state`.
    start: Floats | None = None
    #: Set by `linearised`.
    _tangent: tuple[Floats, Floats, Floats, Floats] | None = None

    def __len__(self) -> int:
        return self.readings.shape[1]

    @property
    def is_linear(self) -> bool:
        return len(self.laws) == 1 or self._tangent is not None

    def take(self, samples: Indices) -> Problem:
        """The same problem for these columns, which may repeat."""
        tangent: Any = self._tangent and tuple(take(array, samples) for array in self._tangent)
        return Problem(
            self.network,
            self.readings.take(samples, axis=1),
            self.sigmas.take(samples, axis=1),
            self.conditions.take(samples),
            self.laws,
            take(self.slack, samples),
            take(self.slack_variance, samples),
            None if self.start is None else self.start.take(samples, axis=1),
            tangent,
        )

    def without(self, readings: Mask) -> Problem:
        """The same problem with these readings left out."""
        return replace(self, readings=np.where(readings, np.nan, self.readings))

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
        """The same problem with its laws replaced by their tangents at `solution`."""
        if self.is_linear:
            return self
        batch, rows = solution._batch, len(solution._batch.target)
        variance = np.where(np.isfinite(batch.row_variance) & solution.converged, 0.0, np.inf)
        target = batch.target - self.slack[:rows]
        return replace(self, _tangent=(batch.jacobian, target, variance, batch.fixed), start=None)

    def solve(self, *, bounded: bool = False, variances: bool = True) -> Solution:
        """Weighted least squares. Test statistics need `variances`, and hold only unbounded."""
        if not self.is_linear:
            from steamspec.estimation.newton import solve_nonlinear

            return solve_nonlinear(self, bounded, variances)
        network = self.network
        if self._tangent is None:
            linear = network.linear
            target, fixed = linear.target(self.conditions), network.fixed(self.conditions)
            batch = self._batch(linear.coefficients[:, None], target, np.zeros((1, 1)), fixed)
        else:
            batch = self._batch(*self._tangent)
        system = network.system(nonlinear=self._tangent is not None)
        structure = system.structure(batch)
        answer = system.solve(batch, structure, variances=variances)
        if bounded:
            bounds.enforce(system, batch, answer, network.lower, network.upper)
        is_sound = (answer.misfit <= CONTRADICTION) & np.isfinite(answer.chi2)
        status = np.where(is_sound, Status.OK, Status.CONTRADICTION).astype(np.uint8)
        return Solution(network, batch, structure, answer, status)

    def _batch(self, jacobian: Floats, target: Floats, variance: Floats, fixed: Floats) -> Batch:
        sigmas, cross = self.network.correlations.weigh(self.readings, self.sigmas)
        rows, unanchored = len(target), np.zeros((len(fixed), 1))
        return Batch(
            self.readings,
            sigmas,
            cross,
            jacobian,
            target + self.slack[:rows],
            variance + self.slack_variance[:rows],
            fixed,
            unanchored,
            unanchored,
        )
