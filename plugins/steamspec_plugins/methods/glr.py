"""The generalised likelihood ratio test of Narasimhan and Mah (1987)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.plugin import Method
from steamspec_plugins.methods._suspects import (
    AlarmOptions,
    Suspects,
    critical_z,
    free_leak_sigma,
    one_hot,
)

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Mask, Network, Problem, Solution

# A rival is as good if the chosen fault leaves it less than this share of its information.
_TIE = 1e-3


class LikelihoodRatioOptions(AlarmOptions):
    leaks: bool = True
    """Weigh a leak at each junction against the meters' biases."""


class LikelihoodRatio(Method):
    """The likelihood ratio test: takes the likeliest bias or leak, allows for it, tests again."""

    Options = LikelihoodRatioOptions
    stage = "gross_errors"

    def __init__(self, options: Any, network: Network) -> None:
        super().__init__(options, network)
        self.loses_at = network.junctions if options.leaks else ()

    def apply(self, block: Block) -> None:
        problem = block.problem()
        suspects, samples = Suspects(problem), np.arange(len(block))
        while len(samples):
            solution = problem.solve()
            score, information = self.evidence(solution)
            tests = (information > 0).sum(axis=0)
            # A leak takes fluid out; one that puts it in is no rival.
            information[suspects.instruments :] *= score[suspects.instruments :] > 0
            information[np.isfinite(suspects.sizes[:, samples])] = 0.0
            ratio = np.divide(
                score**2, information, out=np.zeros_like(score), where=information > 0
            )
            best = ratio.max(axis=0, initial=0.0)
            failing = np.flatnonzero(best > critical_z(self.options.alpha, tests) ** 2)
            if not len(failing):
                break
            score, information, samples = (
                score[:, failing],
                information[:, failing],
                samples[failing],
            )
            picked = one_hot(ratio[:, failing].argmax(axis=0), len(ratio))
            sizes = np.divide(score, information, out=np.zeros_like(score), where=picked)

            after = self.allow_for(problem.linearised(solution).take(failing), picked, sizes)
            is_as_good = ratio[:, failing] > (1 - _TIE) * best[failing]
            rivals = picked | (is_as_good & (self.evidence(after.solve())[1] < _TIE * information))
            suspects.add(samples, rivals, score, information)
            problem = self.allow_for(problem.starting_from(solution).take(failing), picked, sizes)
        suspects.pass_verdict(block, free_leaks=True)

    def evidence(self, solution: Solution) -> tuple[Floats, Floats]:
        """Score and information of every hypothesis: the biases, and then the leaks."""
        junctions = slice(len(self.network.junctions))
        return (
            np.vstack([solution.score, solution.equation_score[junctions]]),
            np.vstack(
                [
                    solution.information,
                    solution.equation_information[junctions] * self.options.leaks,
                ]
            ),
        )

    @staticmethod
    def allow_for(problem: Problem, faults: Mask, sizes: Floats) -> Problem:
        meters = len(problem.readings)
        leaks = sizes[meters:]
        return problem.without(faults[:meters]).with_slack(
            slice(len(leaks)), leaks, free_leak_sigma(leaks) ** 2
        )
