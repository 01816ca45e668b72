"""Finds a steady state where buoyancy drives the flow round a loop.

A slower pipe is colder and heavier, so a loop's balance of pressures may have several roots, and
near misses between them, about which Newton's method circles. Pseudo-transient continuation (Kelley
and Keyes 1998, doi:10.1137/S0036142996304796) gives the fluid of each pipe an inertia I,

    I·(ṁ - ṁ_before) = p(from) - p(to) - Δp(ṁ)

so that the steps follow the flow as it would settle in time, to a state that is stable. I falls
while the steps follow the pressure that drives them, and rises when they go against it.

Where light fluid lies above heavy fluid, a flow in either direction fills a branch with what drives
it back. The only root is then at standstill, inside the rounded corner of the mixing at zero flow,
which is too narrow for any step to hit. It is found by continuation in the width of that corner
(Nocedal and Wright, Numerical Optimization, 2006, section 11.3).
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from steamspec.arrays import Floats
from steamspec.estimation.newton import TOLERANCE, Outcome, Task, minimise
from steamspec.estimation.start import is_pipe_slope
from steamspec.network.engine import Engine
from steamspec.network.situation import Situation

_STEPS = 60
_EASING, _STIFFENING = 1.3, 4.0
# The share of `Task.largest_step` that a step in time may take.
_STEP_SHARE = 0.25
# The corner begins at 3 % of the largest flow, and ends as narrow as the equations have it.
_WIDENINGS = (3000.0, 1000.0, 300.0, 100.0, 10.0, 1.0)


def with_failures_settled(task: Task, engine: Engine, start: Floats, outcome: Outcome) -> Outcome:
    """Searches again, from where the flows settle, for the samples that did not converge."""
    for approach in (_settled, _at_standstill):
        if len(failed := np.flatnonzero(~outcome.converged)) and engine.site.pipes.rise.any():
            part = task.take(failed)
            found = minimise(part, approach(part, engine, start[:, failed]))
            for whole, cells in zip(outcome, found):
                whole[..., failed[found.converged]] = cells[..., found.converged]
    return outcome


def _at_standstill(task: Task, engine: Engine, values: Floats) -> Floats:
    pipes, values = engine.flows[engine.site.pipes.stream], values.copy()
    samples = np.arange(values.shape[1])
    for widening, narrower in pairwise(_WIDENINGS):
        situation = replace(cast(Situation, task.constants), widening=widening)
        found = minimise(replace(task, constants=situation), values[:, samples])
        # A flow inside the corner shrinks with it, which keeps the mixture as it is.
        is_inside = np.abs(found.values[pipes]) < situation.small_flow
        found.values[pipes] *= np.where(is_inside, narrower / widening, 1.0)
        solved = np.flatnonzero(found.converged)
        task, samples = task.take(solved), samples[solved]
        values[:, samples] = found.values[:, solved]
    return values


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
