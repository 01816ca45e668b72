"""Nonlinear least squares as a sequence of linear problems: the Gauss-Newton method.

Each step solves the problem with the equations linearised at the last point (Nocedal and Wright,
Numerical Optimization, 2006, chapters 10 and 18). That leaves out the equations' curvature, which
matters where one of them bends sharply. A sample whose steps swing, or go on for long, gets it
back, from a secant estimate for each equation (Griewank and Toint 1982, doi:10.1007/BF01399316).
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.model.arguments import Constants
from steamspec.model.model import Equations, Linearisation
from steamspec.solver import bounds
from steamspec.solver.assembly import Batch
from steamspec.solver.passes import Answer
from steamspec.solver.system import System, take, take_all

_MOST_STEPS, _MOST_BACKTRACKS = 70, 8
_STEPS_WITHOUT_CURVATURE, _SWINGS_WITHOUT_CURVATURE = 15, 2
# The first linearisations are too poor to tell which bounds matter.
_STEPS_WITHOUT_BOUNDS = 2
_STEPS_FROM_HOME = 4
#: In units of `Task.scale`: how far from the limit of the steps a solution may stop.
TOLERANCE = 1e-4
# A solution at a corner of the equations is circled rather than reached.
_LATE, _LATE_TOLERANCE = 25, 5e-3
_REGULARISATION = 1e-9
# A curvature that the last step did not confirm is kept, but divided by this.
_FADING = 3.0
_NOMINAL_SHARE = 0.01


@dataclass(frozen=True)
class Task:
    """Arrays have a row per variable and a column per sample."""

    equations: Equations
    system: System
    constants: Constants
    atmosphere: Floats
    #: Its `target` and `row_variance` are the slack that adds to the equations' own.
    batch: Batch
    #: About the sigma that each variable may reach.
    scale: Floats
    #: While a variable is farther from zero than this, a step may at most halve it. NaN for none.
    keeps_sign_above: Floats
    largest_step: Floats
    #: The weight of a pull towards `home`, which shapes the steps but not the final variances.
    #: At first `home` follows the search, so only what is barely determined feels it.
    tether: Floats
    home: Floats
    lower: Floats
    upper: Floats
    #: The variables that may be of any size, such as a quotient. Their scales grow with them.
    unsized: Indices
    #: The variables that no result shows. Late in the search, only the others must settle.
    may_swing: Mask

    @property
    def regularisation(self) -> Floats:
        """The weight of a pull towards the last point, which holds what nothing else does."""
        return _REGULARISATION / (self.scale * self.batch.sizes)

    def take(self, samples: Indices) -> Task:
        return replace(
            self,
            constants=self.constants.take(samples),
            atmosphere=take(self.atmosphere, samples),
            batch=take_all(self.batch, samples),
            tether=take(self.tether, samples),
            home=take(self.home, samples),
            scale=take(self.scale, samples),
            largest_step=take(self.largest_step, samples),
            keeps_sign_above=take(self.keeps_sign_above, samples),
            may_swing=take(self.may_swing, samples),
        )

    def sized_for(self, values: Floats) -> Task:
        if not len(rows := self.unsized):
            return self
        growth = np.ones_like(values)
        growth[rows] = np.fmax(_NOMINAL_SHARE * np.abs(values[rows]) / self.batch.sizes[rows], 1.0)
        batch = self.batch._replace(sizes=self.batch.sizes * growth)
        return replace(self, batch=batch, scale=self.scale * growth)

    def linearise(self, values: Floats) -> Batch:
        """The linear problem at these values."""
        found = self.equations.linearise(values, self.batch.sizes, self.constants, self.atmosphere)
        weight = self.regularisation + self.tether
        return self.batch._replace(
            jacobian=found.jacobian,
            target=found.target + self.batch.target,
            row_variance=found.variance + self.batch.row_variance,
            anchor=values + (self.home - values) * self.tether / weight,
            anchor_weight=weight,
        )


class Outcome(NamedTuple):
    """Each sample's last step."""

    #: Where the equations were linearised, what that gave, and where the step led.
    point: Floats
    jacobian: Floats
    target: Floats
    variance: Floats
    values: Floats
    multipliers: Floats
    chi2: Floats
    misfit: Floats
    converged: Mask
    #: Whether the equations could not be evaluated.
    is_undefined: Mask

    @property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.jacobian, self.target, self.variance)


@dataclass(frozen=True)
class _Search:
    """The samples that are still being solved. Arrays have a column for each."""

    samples: Indices
    values: Floats
    #: The point before, and the Jacobian and the multipliers there.
    previous: Floats
    jacobian: Floats
    multipliers: Floats
    #: The last full step in units of `scale`, and the share of a step that is taken.
    step: Floats
    step_length: Floats
    #: How many steps no limit on a variable cut short.
    full_steps: Indices
    swings: Indices
    backtracks: Indices
    #: Each equation's curvature is y·yᵀ/c. This is y, by the Jacobian's entries, and c.
    secant: Floats
    secant_size: Floats

    def take(self, samples: Indices) -> _Search:
        return _Search(*(getattr(self, one.name).take(samples, axis=-1) for one in fields(self)))


def minimise(task: Task, start: Floats, tolerance: float = TOLERANCE) -> Outcome:
    count, entries, rows = start.shape[1], len(task.equations.rows), task.equations.count
    by_entry, by_row = np.zeros((entries, count)), np.zeros((rows, count))
    shapes = start, by_entry, by_row, by_row, start, by_row, *np.zeros((2, count))
    ended = Outcome._make(cells.copy() for cells in (*shapes, *np.zeros((2, count), bool)))
    none = np.zeros(count, int)
    search = _Search(
        np.arange(count), start, start, by_entry, by_row, np.zeros_like(start), np.ones(count),
        none, none, none, by_entry, by_row + np.inf,
    )  # fmt: skip
    for number in range(_MOST_STEPS if count else 0):
        is_near = search.full_steps <= _STEPS_FROM_HOME
        task = replace(task, home=np.where(is_near, search.values, task.home))
        task = task.sized_for(search.values)
        batch = task.linearise(search.values)
        is_curved = (search.swings >= _SWINGS_WITHOUT_CURVATURE) | (
            number >= _STEPS_WITHOUT_CURVATURE
        )
        if is_curved.any():
            search = _with_secant(task.equations, search, batch, is_curved)
            curvature = search.secant / np.sqrt(search.secant_size)[task.equations.rows]
            batch = batch._replace(curvature=curvature, point=search.values)
        answer = task.system.solve(batch, None, variances=False)
        is_outside = (answer.values < task.lower[:, None]) | (answer.values > task.upper[:, None])
        if number >= _STEPS_WITHOUT_BOUNDS:
            bounds.enforce(task.system, batch, answer, task.lower, task.upper, damped=True)
        step = (answer.values - search.values) / task.scale
        length, before = (np.abs(one).max(axis=0, initial=0.0) for one in (step, search.step))
        is_active = np.isfinite(batch.row_variance) | np.isnan(batch.row_variance)
        is_undefined = (is_active & ~np.isfinite(batch.target)).any(axis=0) | ~np.isfinite(length)
        # Steps that shrink by a ratio r have length · r / (1 - r) still to go.
        ratio = np.clip(length / before, 0.01, 0.9) if number else 0.9
        converged = length * ratio / (1 - ratio) < tolerance
        if number >= _LATE:
            converged |= ((np.abs(step) < _LATE_TOLERANCE) | task.may_swing).all(axis=0)
        converged &= ~is_undefined & ((number >= _STEPS_WITHOUT_BOUNDS) | ~is_outside.any(axis=0))
        has_ended = converged | (is_undefined & (search.backtracks >= _MOST_BACKTRACKS))
        if len(at := np.flatnonzero(has_ended | (number == _MOST_STEPS - 1))):
            last = Outcome(
                search.values, batch.jacobian, batch.target, batch.row_variance, answer.values,
                answer.multipliers, answer.chi2, answer.misfit, converged, is_undefined,
            )  # fmt: skip
            for whole, part in zip(ended, last):
                whole[..., search.samples[at]] = part[..., at]
        if has_ended.all():
            break
        search = _advance(task, search, batch, answer, step, is_undefined)
        if has_ended.any():
            task, search = (one.take(np.flatnonzero(~has_ended)) for one in (task, search))  # type: ignore[assignment]
    return ended


def _with_secant(equations: Equations, search: _Search, batch: Batch, is_curved: Mask) -> _Search:
    """y is the change of an equation's gradient over the last move s, times its multiplier, and
    c = y·s. Only a curvature that is positive along the move is used.
    """
    move, add = (search.values - search.previous)[equations.columns], equations.sum_rows
    change = np.nan_to_num(search.multipliers[equations.rows] * (batch.jacobian - search.jacobian))
    along = add @ (change * move)
    earlier = (add @ (search.secant * move)) ** 2 / search.secant_size
    is_new = is_curved & (along > 1e-30) & (along * _FADING >= earlier)
    # Terms that cancel would make the curvature huge across the move.
    size = np.maximum(along, 0.1 * (add @ np.abs(change * move)))
    size = np.where(is_new, size, search.secant_size * _FADING)
    return replace(
        search,
        secant=np.where(is_new[equations.rows], change, search.secant),
        secant_size=np.where(np.isfinite(batch.row_variance), size, np.inf),
    )


def _advance(
    task: Task, search: _Search, batch: Batch, answer: Answer, step: Floats, is_undefined: Mask
) -> _Search:
    length, before = (np.abs(one).max(axis=0, initial=0.0) for one in (step, search.step))
    # Steps that swing back and forth without shrinking are shortened.
    swings = ((step * search.step).sum(axis=0) < 0) & (length > 0.6 * before)
    step_length = np.where(swings, search.step_length / 2, np.minimum(search.step_length * 1.5, 1))
    change = answer.values - search.values
    is_guarded = np.abs(search.values) > task.keeps_sign_above
    excess = np.fmax(
        np.where(is_guarded, -2 * change / search.values, 0.0),
        np.abs(change) / task.largest_step,
    )
    allowed = 1 / np.fmax.reduce(excess, axis=0, initial=1.0)
    share = np.minimum(step_length, allowed)

    def unless_undefined(new: Floats, old: Floats) -> Floats:
        return np.where(is_undefined, old, new) if is_undefined.any() else new

    return replace(
        search,
        # A point at which the equations are undefined is left by half of the step that led to it.
        values=unless_undefined(
            search.values + share * change, (search.values + search.previous) / 2
        ),
        previous=unless_undefined(search.values, search.previous),
        jacobian=unless_undefined(batch.jacobian, search.jacobian),
        multipliers=unless_undefined(answer.multipliers, search.multipliers),
        step=unless_undefined(step, search.step),
        step_length=step_length,
        full_steps=search.full_steps + (allowed == 1),
        swings=search.swings + swings,
        backtracks=search.backtracks + is_undefined,
    )
