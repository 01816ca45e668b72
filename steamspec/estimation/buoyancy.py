"""Finds a steady state where buoyancy drives the flow round a loop.

A slower pipe is colder and heavier, so a loop's balance of pressures may have several roots, and
near misses between them, about which Newton's method circles. Pseudo-transient continuation (Kelley
and Keyes 1998, doi:10.1137/S0036142996304796) gives the fluid of each pipe an inertia I,

    I·(ṁ - ṁ_before) = p(from) - p(to) - Δp(ṁ)

so that the steps follow the flow as it would settle in time, to a state that is stable. I falls
while the steps follow the pressure that drives them, and rises when they go against it.
"""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats
from steamspec.estimation.newton import TOLERANCE, Outcome, Task, minimise
from steamspec.estimation.start import is_pipe_slope
from steamspec.network.engine import Engine

_STEPS = 60
_EASING, _STIFFENING = 1.3, 4.0
# The share of `Task.largest_step` that a step in time may take.
_STEP_SHARE = 0.25


def with_failures_settled(task: Task, engine: Engine, start: Floats, outcome: Outcome) -> Outcome:
    """Searches again, from where the flows settle, for the samples that did not converge."""
    failed = np.flatnonzero(~outcome.converged)
    if len(failed) and engine.site.pipes.rise.any():
        part = task.take(failed)
        found = minimise(part, _settled(part, engine, start[:, failed]))
        for whole, cells in zip(outcome, found):
            whole[..., failed[found.converged]] = cells[..., found.converged]
    return outcome


def _settled(task: Task, engine: Engine, values: Floats) -> Floats:
    equations, entries = task.equations, np.flatnonzero(is_pipe_slope(task, engine))
    laws, flows = equations.rows[entries], equations.columns[entries]
    # It begins at the largest slope of friction, in Pa per kg/s.
    inertia = np.nanmax(np.abs(task.linearise(values).jacobian[entries]), axis=0)
    for _ in range(_STEPS):
        batch = task.linearise(values)
        residuals = equations.sum_rows @ (batch.jacobian * values[equations.columns]) - batch.target
        batch.jacobian[entries] -= inertia
        batch.target[laws] -= inertia * values[flows]
        change = task.system.solve(batch, None, variances=False).values - values
        is_lawful = np.isfinite(batch.row_variance[laws])
        follows = np.sum(change[flows] * residuals[laws], axis=0, where=is_lawful) >= 0
        excess = np.fmax.reduce(np.abs(change) / (_STEP_SHARE * task.largest_step), initial=1.0)
        inertia = np.where(follows & (excess == 1), inertia / _EASING, inertia * _STIFFENING)
        moved = np.clip(values + change / excess, task.lower[:, None], task.upper[:, None])
        is_defined = np.isfinite(moved).all(axis=0)
        if not (is_defined & (np.abs(moved - values) > TOLERANCE * task.scale)).any():
            break
        values = np.where(is_defined, moved, values)
    return values
