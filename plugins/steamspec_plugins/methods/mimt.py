"""The modified iterative measurement test of Serth and Heenan (1986)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._suspects import SerialElimination, one_hot

if TYPE_CHECKING:
    from steamspec.plugin import Mask, Problem

# A line at its bound crosses it by chance half of the time, which says nothing about a removal.
_SIGMAS_OF_GRACE = 1.96


class ModifiedIterativeMeasurementTest(SerialElimination):
    """Like `imt`, but undoes a removal that puts a flow outside its `min` or `max`."""

    def may_remove(self, problem: Problem, rivals: Mask) -> Mask:
        rows, samples = np.nonzero(rivals)
        solution = problem.take(samples).without(one_hot(rows, len(rivals))).solve()
        grace = _SIGMAS_OF_GRACE * np.sqrt(solution.variances) + 1e-9
        is_low = solution.values + grace < self.network.lower[:, None]
        is_high = solution.values - grace > self.network.upper[:, None]
        allowed = np.zeros_like(rivals)
        allowed[rows, samples] = solution.converged & ~(is_low | is_high).any(axis=0)
        return allowed
