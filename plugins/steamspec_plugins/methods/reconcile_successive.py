"""The successive scheme of Bagajewicz and Cabrera (2003), equations 4, 28 and 29."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

import steamspec.plugin as plugin
from steamspec.plugin import Fraction, Mistake
from steamspec_plugins.methods.reconcile import Reconcile, ReconcileOptions

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Problem, Spec

# The coefficients are kept, as in the paper, unless Δ has still not settled after this many rounds.
_PATIENCE = 6
# A pipe's Δ is judged against no less than this share of the largest drop.
_SMALLEST_DELTA = 0.01


class SuccessiveOptions(ReconcileOptions):
    tolerance: Annotated[Fraction, Field(gt=0)] = 1e-4
    """The change of Δ at which it has settled. 0.01 % if left out."""
    max_rounds: Annotated[int, Field(ge=1, le=1000)] = 60
    """A sample whose Δ has not settled by then is marked as not converged."""


class ReconcileSuccessive(Reconcile):
    """Reconciles under a quadratic law plus a correction Δ per pipe, updated from its own law.

    The pipe's own law is never differentiated, so a slow simulator can stand behind it. Unlike the
    paper's, the quadratic law divides by the current density, so that the scheme settles at the
    same answer as `reconcile`.
    """

    Options = SuccessiveOptions

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        if "momentum" not in spec.balances:
            yield Mistake("reconcile_successive needs the pipe laws", "Add momentum to balances.")

    def apply(self, block: Block) -> None:
        rigorous, samples = block.problem(), np.arange(len(block))
        coefficient = self.coefficients(rigorous, None)
        delta, rounds = np.zeros_like(coefficient), np.zeros(len(block), int)
        state = np.full((len(self.network.variables), len(block)), np.nan)
        for count in range(1, self.options.max_rounds + 1):
            part = replace(rigorous.take(samples), start=state[:, samples])
            if count % _PATIENCE == 0:
                coefficient[:, samples], delta[:, samples] = (
                    self.coefficients(part, part.start),
                    0.0,
                )
                delta[:, samples] = self.correction(part, coefficient[:, samples], part.start)[0]
            solution = self.quadratic(part, coefficient[:, samples], delta[:, samples]).solve(
                bounded=True, variances=False
            )
            updated, drops = self.correction(part, coefficient[:, samples], solution.state)
            size = np.maximum(
                np.abs(updated), _SMALLEST_DELTA * np.abs(drops).max(axis=0, initial=1.0)
            )
            is_moving = (np.abs(updated - delta[:, samples]) > self.options.tolerance * size).any(
                axis=0
            )
            state[:, samples], delta[:, samples], rounds[samples] = solution.state, updated, count
            samples = samples[is_moving & solution.converged]
            if not len(samples):
                break

        final = replace(self.quadratic(rigorous, coefficient, delta), start=state)
        estimate = block.reconcile(final)
        self.study_precision(block, final)
        estimate.fail(samples, plugin.Status.NOT_CONVERGED)
        unit, pipes = self.network.units["pressure"], self.network.pipes
        delta[np.isnan(estimate.values[pipes.stream])] = np.nan
        block.record("successive", "rounds", rounds)
        for name, cells in zip(pipes.names, delta):
            block.record("successive", f"{name}.delta [{unit.text}]", cells / unit.factor)

    @staticmethod
    def coefficients(problem: Problem, state: Floats | None) -> Floats:
        """The K that gives each pipe's rigorous drop at this state, as K·ṁ·|ṁ|/ρ."""
        flow, friction, density, _ = problem.pipe_drops(state)
        with np.errstate(invalid="ignore", divide="ignore"):
            coefficient = np.abs(friction) * density / flow**2
        return np.where(np.isfinite(coefficient), coefficient, 1.0)

    def quadratic(self, problem: Problem, coefficient: Floats, delta: Floats) -> Problem:
        cheap = replace(problem, conditions=replace(problem.conditions, quadratic=coefficient))
        return cheap.with_slack(self.network.rows_of("momentum"), delta, 0.0)

    def correction(
        self, problem: Problem, coefficient: Floats, state: Any
    ) -> tuple[Floats, Floats]:
        """Δ, the rigorous drop less the quadratic one, and the rigorous drop."""
        drops = np.nan_to_num(problem.pipe_drops(state).friction)
        cheap = (
            self.quadratic(problem, coefficient, np.zeros_like(drops)).pipe_drops(state).friction
        )
        return np.nan_to_num(drops - cheap) * (drops != 0), drops
