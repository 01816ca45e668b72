"""The solution of a problem: estimates, and the statistics that gross-error tests are made of."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.network.network import Network
from steamspec.solver import scores
from steamspec.solver.assembly import Batch
from steamspec.solver.passes import Answer
from steamspec.solver.structure import Structure
from steamspec.solver.system import System, plain, take_all

#: Relative miss of an exact equation beyond which a sample is infeasible.
CONTRADICTION = 1e-6


class Status(IntEnum):
    """How a sample's solution ended."""

    OK = 0
    NOT_CONVERGED = 1
    CONTRADICTION = 2
    NEGATIVE_PRESSURE = 3
    CHOKED = 4
    OUT_OF_FLUID_RANGE = 5
    WRONG_PHASE = 6


REASONS = (
    None,
    "did not converge",
    "infeasible: fixed values, bounds and equations contradict each other",
    "infeasible: an absolute pressure would be negative",
    "infeasible: a pipe would be past choking",
    "infeasible: a state is outside the fluid's range",
    "infeasible: a state contradicts its phase",
)


class Solved(NamedTuple):
    """A solution as the solver gives it. Arrays have a column per sample."""

    system: System
    batch: Batch
    structure: Structure
    answer: Answer
    status: Indices
    #: The place and cause of each failure as text, or None where there is no more to say.
    causes: Any

    def take(self, samples: Indices) -> Solved:
        patterns = self.structure.pattern[samples]
        structure = Structure(
            np.arange(len(samples)), *(a.take(patterns, axis=-1) for a in self.structure[1:])
        )
        batch, answer = take_all(self.batch, samples), take_all(self.answer, samples)
        return Solved(
            self.system, batch, structure, answer, self.status[samples], self.causes[samples]
        )

    def replaced(self, samples: Indices, part: Solved) -> Solved:
        """With these samples from another solution of the same equations."""
        whole, part = (one.take(np.arange(len(one.status))) for one in (self, part))

        def merged(own: Any, new: Any) -> Any:
            if not own.size:
                return own
            own = np.broadcast_to(own, (*own.shape[:-1], len(self.status))).copy()
            own[..., samples] = new
            return own

        return Solved(
            self.system,
            Batch(*map(merged, whole.batch, part.batch)),
            Structure(
                whole.structure.pattern, *map(merged, whole.structure[1:], part.structure[1:])
            ),
            Answer(*map(merged, whole.answer, part.answer)),
            *map(merged, whole[-2:], part[-2:]),
        )


class Solution:
    """Arrays have a column per sample, in SI units. A failed sample has no estimates or scores."""

    def __init__(self, network: Network, solved: Solved) -> None:
        self._network, self._solved = network, solved
        _, self._batch, self._structure, self._answer, status, _ = solved
        #: Per sample: 0 where it was solved, or else a `Status`.
        self.status = status
        self.converged: Mask = status == Status.OK
        self.chi2: Floats = np.where(self.converged, np.maximum(self._answer.chi2, 0.0), np.nan)
        self.dof: Indices = self._structure.dof[self._structure.pattern]
        self.chi2[self.converged & (self.dof == 0) & (self.chi2 < 1e-9)] = 0.0

    def take(self, samples: Indices) -> Solution:
        """The solution of `problem.take(samples)`."""
        return Solution(self._network, self._solved.take(samples))

    def replaced(self, samples: Indices, part: Solution) -> Solution:
        """With these samples from another solution under the same laws."""
        if not len(samples):
            return self
        return Solution(self._network, self._solved.replaced(samples, part._solved))

    def _blank(self, array: Floats) -> Floats:
        unobservable = self._structure.unobservable
        rows = np.flatnonzero(unobservable.any(axis=1))
        if len(rows) or not self.converged.all():
            array = array.copy()
            for row in rows:
                array[row, unobservable[row][self._structure.pattern]] = np.nan
            array[:, ~self.converged] = np.nan
        return array

    @cached_property
    def values(self) -> Floats:
        """A row per variable of the network, NaN where it is unobservable."""
        return self._blank(self._answer.values)

    @cached_property
    def variances(self) -> Floats:
        return self._blank(self._answer.variances)

    @property
    def state(self) -> Floats:
        """Like `values`, but unobservable variables hold some values that fit the equations."""
        return self._answer.values

    @cached_property
    def redundant(self) -> Mask:
        """A row per instrument: whether the other readings check this one."""
        return self._structure.redundant.take(self._structure.pattern, axis=1) & self.converged

    @cached_property
    def _scores(self) -> Floats:
        measured, batch = self._network.sensed, Batch(*map(plain, self._batch))
        out = np.zeros((2, *batch.readings.shape))
        scores.scores(measured, batch, self._answer, self._structure, out)
        self._network.correlations.correct_scores(measured, batch, self._answer, out)
        out[:, :, ~self.converged] = 0.0
        return out

    @property
    def score(self) -> Floats:
        """Per instrument: its weighted residual, 0 where nothing checks it.

        If this instrument alone is biased, score / information estimates the bias, and leaving the
        instrument out lowers χ² by score² / information.
        """
        return self._scores[0]

    @property
    def information(self) -> Floats:
        """The variance of `score`."""
        return self._scores[1]

    @cached_property
    def z(self) -> Floats:
        """The measurement test's statistic, standard normal for a good instrument."""
        return standardise(self.score, self.information)

    @cached_property
    def checked(self) -> Indices:
        """Per sample: how many readings are redundant."""
        return self._structure.redundant.sum(axis=0)[self._structure.pattern] * self.converged

    @cached_property
    def largest_z(self) -> Floats:
        """Per sample: the largest |z|."""
        largest = np.zeros(len(self.chi2))
        scores.largest_square(self._scores, largest)
        return np.sqrt(largest)

    @cached_property
    def _testable(self) -> Mask:
        return self._structure.testable.take(self._structure.pattern, axis=1) & self.converged

    @property
    def equation_score(self) -> Floats:
        """Like `score`, a row per equation. At a junction, the rival explanation is a leak."""
        return np.where(self._testable, self._answer.multipliers, 0.0)

    @property
    def equation_information(self) -> Floats:
        """The variance of `equation_score`."""
        return np.where(self._testable, self._answer.row_information, 0.0)

    @property
    def equation_variance(self) -> Floats:
        """Per equation: how far it may miss, by its law and its slack. Infinite where inactive."""
        return np.broadcast_to(self._batch.row_variance, self._answer.multipliers.shape)

    @property
    def equation_residual(self) -> Floats:
        """Per equation: how far it misses at the solution. NaN where it is inactive."""
        variance = self.equation_variance
        is_active = np.isfinite(variance) & self.converged
        return np.where(is_active, variance, np.nan) * self._answer.multipliers


def solved_of(solution: Solution) -> Solved:
    return solution._solved


def network_of(solution: Solution) -> Network:
    return solution._network


def standardise(score: Floats, information: Floats) -> Floats:
    """score / √information, and 0 where there is no information."""
    return np.divide(
        score, np.sqrt(np.abs(information)), out=np.zeros_like(score), where=information > 0
    )
