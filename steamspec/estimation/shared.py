"""The information that many samples hold on parameters which they share."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.estimation import ldl, passes
from steamspec.estimation.assembly import Batch
from steamspec.estimation.solution import Solution
from steamspec.estimation.system import plain

# Each group's factors are used once per parameter, so they should stay in the cache.
_CACHED_SLOTS = 200_000


def shared_information(
    solution: Solution, equations: Indices, instruments: Indices, slopes: Floats
) -> Floats:
    """Half the Hessian of the summed χ², with each sample's own variables eliminated.

    The parameters add slack to these `equations`, and then bias to these `instruments`, each in
    proportion to its row of `slopes`. The cost is linear in the number of samples.
    """
    network, batch = solution._network, Batch(*map(plain, solution._batch))
    system = network.system(nonlinear=len(batch.target) > len(network.linear.names))
    layout, variables = system.layout, network.measured[instruments]
    pivots = layout.pivot[np.concatenate([len(layout.group) + equations, variables]).astype(int)]
    information, slopes = np.zeros((len(pivots), len(pivots))), slopes * solution.converged
    lanes = max(16, _CACHED_SLOTS // len(layout.slot_row) // 8 * 8)
    for work, first in system.groups(slopes.shape[1], lanes):
        passes.decompose(layout, batch, work, first, solution._structure)
        shape, own = (
            (layout.column_start, layout.slot_row, work.matrix),
            slopes[:, first : first + work.matrix.shape[1]],
        )
        penalty, weight = work.penalty[equations], work.weight[instruments]
        stretch = 1 / np.maximum(1 - penalty * work.softness[equations], 1e-15)
        is_held = np.isfinite(
            np.broadcast_to(batch.row_variance, (len(batch.target), slopes.shape[1]))[
                equations, first : first + own.shape[1]
            ]
        )
        pull = own * np.vstack([-stretch * is_held, weight * work.free[variables]])
        direct = own**2 * np.vstack([-stretch * penalty * is_held, weight])
        information[np.diag_indices(len(pivots))] += direct.sum(axis=1)
        for parameter, pivot in enumerate(pivots):
            work.vector.fill(0.0)
            work.vector[pivot] = pull[parameter]
            ldl.forward(*shape, work.vector)
            ldl.backward(*shape, work.vector)
            information[parameter] -= np.einsum("pt,pt->p", work.vector[pivots], pull)
    return (information + information.T) / 2  # type: ignore[no-any-return]
