"""What the sample-by-sample gross-error methods share: ties, thresholds and the verdict."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from steamspec.plugin import Flag, Method, Options

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Indices, Mask, Problem, Solution

# Chance does not put a good meter this many sigmas off, even once in a year of minutes.
BEYOND_CHANCE = 6.5
# A leak that was found is taken as known to no better than this many times its size.
_LEAK_FREEDOM = 100.0


class AlarmOptions(Options):
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The chance of a false alarm in a sample without faults."""


def critical_z(alpha: float, tests: Any = 1) -> Floats:
    """Šidák's two-sided limit: any of `tests` independent tests fails it with chance `alpha`."""
    from scipy.special import ndtri

    return -ndtri(-np.expm1(np.log1p(-alpha) / np.maximum(tests, 1)) / 2)


def one_hot(rows: Indices, count: int) -> Mask:
    """A column for each of `rows`, true in that row."""
    return np.arange(count)[:, None] == rows


def ties_of(problem: Problem, solution: Solution, rows: Indices, samples: Indices) -> Mask:
    """For each instrument and sample given, a column of those that it cannot be told from.

    They are the ones that nothing checks any more once it is left out, itself among them.
    """
    picked = one_hot(rows, len(problem.readings))
    without = problem.linearised(solution).take(samples).without(picked).solve()
    return picked | (solution.redundant[:, samples] & ~without.redundant)


class Suspects:
    """What a method finds, a column per sample. Rows are the instruments, then the junctions."""

    def __init__(self, problem: Problem) -> None:
        self.instruments = len(problem.readings)
        shape = (self.instruments + len(problem.network.junctions), len(problem))
        #: The size of the bias or the leak. NaN where there is no suspicion.
        self.sizes = np.full(shape, np.nan)
        #: The first row of the tie that a suspect is part of, or -1 if it stands alone.
        self.ties = np.full(shape, -1)
        self.shares = np.ones(shape)
        self.is_certain = np.zeros(shape, bool)

    def add(self, samples: Indices, rivals: Mask, score: Floats, information: Floats) -> None:
        """Each column of `rivals` holds the equally good explanations of one fault in a sample."""
        rows, columns = np.nonzero(rivals & (information > 0))
        at, count = (rows, samples[columns]), rivals.sum(axis=0)[columns]
        self.sizes[at] = score[rows, columns] / information[rows, columns]
        self.ties[at] = np.where(count > 1, rivals.argmax(axis=0)[columns], -1)
        self.shares[at] = 1 / count
        self.is_certain[at] = (
            score[rows, columns] ** 2 > BEYOND_CHANCE**2 * information[rows, columns]
        )

    def add_each(self, problem: Problem, solution: Solution, where: Mask) -> None:
        """Suspect all these readings at once, each with those that it cannot be told from."""
        rows, samples = np.nonzero(where & solution.redundant)
        if len(rows):
            rivals = ties_of(problem, solution, rows, samples)
            self.add(samples, rivals, solution.score[:, samples], solution.information[:, samples])

    def pass_verdict(
        self, block: Block, samples: Any = slice(None), *, free_leaks: bool = False
    ) -> None:
        """Exclude lone suspects. Those in a tie stay in, each widened by its share of the fault.

        The columns here stand for these `samples` of the block.
        """
        network = block.network
        is_suspect = np.isfinite(self.sizes) & block.steady[samples]

        def in_block(cells: Any) -> Any:
            spread = np.zeros(len(block), cells.dtype)
            spread[samples] = cells
            return spread

        for row in np.flatnonzero(is_suspect.any(axis=1)):
            is_tied = in_block(is_suspect[row] & (self.ties[row] >= 0))
            is_alone, sizes = in_block(is_suspect[row]) & ~is_tied, in_block(self.sizes[row])
            doubt = np.where(is_tied, np.abs(sizes) * np.sqrt(in_block(self.shares[row])), 0.0)
            about: Any = {"sizes": sizes, "certain": in_block(self.is_certain[row])}
            ties, junction = in_block(self.ties[row]), row - self.instruments
            if junction < 0:
                block.flag(is_alone, Flag.GROSS_ERROR, row=row, exclude=True, **about)
                if is_tied.any():
                    block.flag(is_tied, Flag.AMBIGUOUS, row=row, ties=ties, **about)
                    block.correct(row, sigma=doubt)
                continue
            name, unit = network.junctions[junction], network.units["flow"]
            block.mark(name, "leak", is_alone, unit=unit, **about)
            block.mark(name, "ambiguous", is_tied, unit=unit, ties=ties, **about)
            if free_leaks:
                leak = np.where(is_alone, sizes, 0.0)
                block.add_slack(junction, leak, doubt + free_leak_sigma(leak))


def free_leak_sigma(size: Floats) -> Floats:
    return _LEAK_FREEDOM * np.abs(size)


class SerialElimination(Method):
    """Leaves out the worst instrument of each sample, solves again, and goes on while any fails."""

    Options = AlarmOptions
    stage = "gross_errors"

    def candidates(self, problem: Problem, solution: Solution) -> Mask:
        """The readings that may be left out next."""
        return fails_measurement_test(solution, self.options.alpha)

    def may_remove(self, problem: Problem, rivals: Mask) -> Mask:
        """Those of each sample's `rivals` whose removal could stand."""
        return rivals

    def eliminate(self, whole: Problem) -> Suspects:
        suspects, samples = Suspects(whole), np.arange(len(whole))
        problem, is_spared = whole, np.zeros(whole.readings.shape, bool)
        while len(samples):
            solution = problem.solve()
            is_candidate = self.candidates(problem, solution) & ~is_spared[:, samples]
            failing = np.flatnonzero(is_candidate.any(axis=0))
            if not len(failing):
                break
            worst = np.where(is_candidate, np.abs(solution.z), 0.0)[:, failing].argmax(axis=0)
            rivals = ties_of(problem, solution, worst, failing)
            problem, samples = problem.starting_from(solution).take(failing), samples[failing]
            left = self.may_remove(problem, rivals)
            is_spared[:, samples] |= rivals & ~left
            suspects.add(
                samples, left, solution.score[:, failing], solution.information[:, failing]
            )
            problem = problem.without(left & (np.cumsum(left, axis=0) == 1))
        return suspects

    def apply(self, block: Block) -> None:
        self.eliminate(block.problem()).pass_verdict(block)


def fails_measurement_test(solution: Solution, alpha: float) -> Mask:
    return np.abs(solution.z) > critical_z(alpha, solution.checked)
