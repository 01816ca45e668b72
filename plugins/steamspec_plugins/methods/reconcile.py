"""Weighted least-squares reconciliation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

import steamspec.plugin as plugin
from steamspec.plugin import Method, Options

if TYPE_CHECKING:
    from steamspec.plugin import Block, Problem


class ReconcileOptions(Options):
    precision: Literal["linearised", "monte_carlo"] = "linearised"
    """How sigmas are found. `monte_carlo` sees curved laws and bounds at `draws` times the cost."""
    draws: Annotated[int, Field(ge=20, le=100_000)] = 500
    """For `monte_carlo`."""
    seed: Annotated[int, Field(ge=0)] = 0
    """For `monte_carlo`."""
    temperature_sensitivity: bool = False
    """Write how far each estimate moves if all temperatures are 1 K too high."""


class Reconcile(Method):
    """Weighted least squares under the spec's balances, with a sigma for every estimate."""

    Options = ReconcileOptions
    stage = "reconciliation"

    def apply(self, block: Block) -> None:
        block.reconcile()
        self.study_precision(block, None)

    def study_precision(self, block: Block, problem: Problem | None) -> None:
        options, estimate = self.options, block.estimate
        if estimate is None or not (
            options.precision == "monte_carlo" or options.temperature_sensitivity
        ):
            return
        problem = block.problem() if problem is None else problem
        solution = problem.solve(bounded=True)
        if options.precision == "monte_carlo":
            # What doubt about the faulty meters added to the variances stays.
            doubt = np.fmax(estimate.variances - solution.variances, 0.0)
            drawn = plugin.monte_carlo_variances(problem, solution, options.draws, options.seed)
            estimate.variances = np.where(
                np.isnan(solution.values), estimate.variances, drawn + doubt
            )
        if options.temperature_sensitivity:
            slopes = plugin.temperature_sensitivity(problem, solution)
            for name, unit, slope in zip(
                self.network.variables, self.network.variable_units, slopes
            ):
                block.record(
                    "temperature_sensitivity", f"{name} [{unit.text}/K]", slope / unit.factor
                )
