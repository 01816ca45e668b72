"""What later steps do not know because only the sum of a run's resistances was identified."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Problem
    from steamspec_plugins.methods._runs import Runs

_PATTERNS = 16


def split_variance(problem: Problem, runs: Runs, sigmas: Floats) -> Floats:
    """Per variable and sample: its variance if each pipe's share is only known to this part of it.

    Shares are moved up and down in the orthogonal patterns of a Hadamard matrix, with each run's
    sum kept. That is exact to first order for up to 16 pipes, and an unbiased estimate for more.
    """
    from scipy.linalg import hadamard

    solution = problem.solve(variances=False)
    linear = problem.linearised(solution)
    friction = np.nan_to_num(problem.pipe_drops(solution.state).friction[runs.pipes])
    equations = problem.network.rows_of("momentum").start + runs.pipes
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(sigmas))
    middle = linear.solve(variances=False).values
    squares = np.zeros(middle.shape)
    for pattern in hadamard(_PATTERNS):
        changes = sigmas * signs * np.resize(pattern, len(sigmas))
        changes -= runs.total(runs.share * changes)[runs.run]
        moved = linear.with_slack(equations, changes[:, None] * friction, 0.0)
        squares += np.nan_to_num(moved.solve(variances=False).values - middle) ** 2
    return squares / _PATTERNS
