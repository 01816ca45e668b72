"""Several faults at once, by the posterior probability of whole sets of faulty instruments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

import steamspec.plugin as plugin
from steamspec.plugin import Method, Options
from steamspec_plugins.methods._fault_sets import FaultSets, Search
from steamspec_plugins.methods._suspects import (
    BEYOND_CHANCE,
    Suspects,
    critical_z,
    one_hot,
    ties_of,
)

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Indices, Mask, Problem, Solution

# A sample is searched if it fails the global test at the first level, or fails the measurement
# test at the second and has these odds of a single fault.
_WHOLE_SAMPLE, _ANY_METER, _WORTH_A_SEARCH = 0.001, 0.05, 0.15
# Below these probabilities a rival instrument is not worth naming, nor a scenario worth solving.
_RIVAL, _SCENARIO = 0.2, 0.01
# A reading that is this many sigmas off bends nonlinear laws, and so many such are looked for.
_DISTORTING, _MOST_DISTORTING = 10.0, 3
_SAMPLES_AT_ONCE = 400_000  # divided by the number of instruments


class BayesOptions(Options):
    fault_probability: Annotated[float, Field(gt=0, lt=1)] = 0.3
    """The prior chance that a sample holds any gross error."""
    threshold: Annotated[float, Field(ge=0.5, lt=1)] = 0.5
    """The posterior probability above which a reading is excluded."""
    max_faults: Annotated[int, Field(ge=1, le=100)] = 10
    """The most faults in one sample."""
    beam: Annotated[int, Field(ge=1, le=1000)] = 24
    """How many sets are followed up at each step of the search."""


class Bayes(Method):
    """Weighs whole sets of faulty meters by their probability, and averages the estimates."""

    Options = BayesOptions
    stage = "gross_errors"

    def apply(self, block: Block) -> None:
        problem = block.problem()
        solution = block.solve(problem)
        samples = np.flatnonzero(self.is_suspicious(problem, solution) & block.steady)
        if not len(samples):
            return
        part, solution = problem.starting_from(solution).take(samples), solution.take(samples)
        near = self.linearised(part, solution)
        sets, weight = self.likely_sets(near, solution)
        suspects = self.judge(part, solution, sets, weight)

        sigmas, was_excluded = block.sigmas[:, samples], block.excluded[:, samples]
        suspects.pass_verdict(block, samples)
        is_doubted = (block.excluded[:, samples] & ~was_excluded) | (
            block.sigmas[:, samples] > sigmas
        )
        block.weigh(plugin.Scenarios(samples, near, is_doubted, sets.sample, sets.members, weight))

    def is_suspicious(self, problem: Problem, solution: Solution) -> Mask:
        from scipy.special import chdtrc

        is_suspicious = chdtrc(np.maximum(solution.dof, 1), solution.chi2) < _WHOLE_SAMPLE
        samples = np.flatnonzero(solution.largest_z > critical_z(_ANY_METER, solution.checked))
        search = Search(problem.take(samples), solution.checked[samples], self.options)
        is_suspicious[samples] |= search.odds_of_one(solution.take(samples)) > _WORTH_A_SEARCH
        return is_suspicious & (solution.dof > 0)

    def linearised(self, problem: Problem, solution: Solution) -> Problem:
        """One linearisation serves all sets. It is taken without the readings that distort it."""
        if problem.is_linear:
            return problem
        is_left_out = np.zeros(problem.readings.shape, bool)
        for _ in range(_MOST_DISTORTING):
            z = np.abs(solution.z)
            is_worst = (z > _DISTORTING) & one_hot(z.argmax(axis=0), len(z))
            if not len(samples := np.flatnonzero(is_worst.any(axis=0))):
                break
            is_left_out |= is_worst
            better = problem.starting_from(solution).without(is_left_out).take(samples).solve()
            solved = np.flatnonzero(better.converged)
            solution = solution.replaced(samples[solved], better.take(solved))
        return problem.linearised(solution)

    def likely_sets(self, problem: Problem, solution: Solution) -> tuple[FaultSets, Floats]:
        """The sets that matter, in the order of their samples, and their probabilities."""
        parts = []
        count = -(-problem.readings.size // _SAMPLES_AT_ONCE)
        for samples in np.array_split(np.arange(len(problem)), min(count, len(problem))):
            search = Search(problem.take(samples), solution.checked[samples], self.options)
            sets = search.run()
            sets.score -= search.best[sets.sample]
            sets.sample = samples[sets.sample]
            parts.append(sets.take(sets.score > np.log(_SCENARIO)))
        sets = FaultSets.join(parts)
        sets = sets.take(np.argsort(sets.sample, kind="stable"))
        weight = np.exp(sets.score)
        return sets, weight / np.bincount(sets.sample, weight)[sets.sample]

    def judge(
        self, problem: Problem, solution: Solution, sets: FaultSets, weight: Floats
    ) -> Suspects:
        rows, columns = np.nonzero(sets.members)
        probability, sizes = np.zeros((2, *problem.readings.shape))
        np.add.at(probability, (rows, sets.sample[columns]), weight[columns])
        np.add.at(sizes, (rows, sets.sample[columns]), weight[columns] * sets.errors[rows, columns])
        sizes /= np.where(probability > 0, probability, np.nan)

        # Readings that are likely enough on their own.
        suspects, meters = Suspects(problem), slice(len(probability))
        is_guilty = probability > self.options.threshold
        suspects.sizes[meters] = np.where(is_guilty, sizes, np.nan)
        is_glaring = solution.largest_z > BEYOND_CHANCE
        suspects.is_certain[meters] = is_glaring & (probability > 0.99)

        # Rivals of which one is surely at fault, though none is likely enough.
        is_rival = (probability > _RIVAL) & ~is_guilty
        has_rival = np.bincount(
            sets.sample,
            weight * (sets.members & is_rival[:, sets.sample]).any(axis=0),
            len(problem),
        )
        is_rival &= (has_rival > self.options.threshold) & (is_rival.sum(axis=0) > 1)
        suspects.sizes[meters][is_rival] = sizes[is_rival]
        suspects.ties[meters] = np.where(is_rival, is_rival.argmax(axis=0), -1)
        suspects.shares[meters][is_rival] = probability[is_rival]
        self.join_ties(problem, solution, probability, suspects)
        return suspects

    def join_ties(
        self, problem: Problem, solution: Solution, probability: Floats, suspects: Suspects
    ) -> None:
        """Between meters that no balance separates, only the prior would choose. It must not."""
        rows, samples = np.nonzero(probability > _SCENARIO)
        # Only meters with the same |z| can be such twins.
        z = np.abs(solution.z[:, samples])
        has_twin = (np.abs(z - z[rows, np.arange(len(rows))]) < 1e-3 * z).sum(axis=0) > 1
        rows, samples = rows[has_twin], samples[has_twin]
        if not len(rows):
            return
        rivals = ties_of(problem, solution, rows, samples)
        is_likely = (rivals * probability[:, samples]).sum(axis=0) > self.options.threshold
        tied: Indices = np.flatnonzero(is_likely & (rivals.sum(axis=0) > 1))
        at = samples[tied]
        suspects.add(at, rivals[:, tied], solution.score[:, at], solution.information[:, at])
