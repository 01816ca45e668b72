"""The likelihood of resistances and transmitter offsets, with each condition reconciled in turn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

import steamspec.plugin as plugin

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Problem, Solution

_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Reconciled:
    """All conditions at one value of the parameters. Arrays have a column per condition."""

    parameters: Floats
    solutions: list[Solution]
    chi2: Floats
    dof: Floats
    #: Per parameter: how it moves its equation or reading, and the pull of the data on it.
    slopes: Floats
    pulls: Floats
    #: Per pipe that is being identified.
    flows: Floats
    viscosities: Floats


class Likelihood:
    """The parameters are the `pipes`' resistances, and then the `transmitters`' offsets."""

    def __init__(self, problem: Problem, pipes: Indices, transmitters: Indices) -> None:
        network, self.pipes, self.transmitters = problem.network, pipes, transmitters
        self.equations = network.rows_of("momentum").start + pipes
        step = max(1, _CELLS_AT_ONCE // len(network.variables))
        self.spans = [slice(first, first + step) for first in range(0, len(problem), step)]
        self.parts = [problem.take(np.arange(len(problem))[span]) for span in self.spans]

    def reconcile(
        self,
        parameters: Floats,
        slack: float = 0.0,
        near: Reconciled | None = None,
        seed: int | None = None,
    ) -> Reconciled:
        """`slack` lets each law miss by that many pascals. A `seed` gives readings fresh noise."""
        resistances, offsets = np.split(parameters, [len(self.pipes)])
        solutions, columns, rng = [], [], np.random.default_rng(seed)
        for number, part in enumerate(self.parts):
            stated = part.conditions.pipes
            changed = {
                name: getattr(stated, name).copy()
                for name in ("resistance", "friction_factor", "friction_sigma")
            }
            for cells, value in zip(changed.values(), (resistances, 1.0, 0.0)):
                cells[self.pipes] = value
            readings = part.readings.copy()
            readings[self.transmitters] -= offsets[:, None]
            if seed is not None:
                readings += part.sigmas * part.network.correlations.colour(
                    rng.normal(size=readings.shape)
                )
            part = replace(
                part,
                readings=readings,
                conditions=replace(part.conditions, pipes=replace(stated, **changed)),
            )
            part = part.with_slack(self.equations, 0.0, slack**2) if slack else part
            solution = (part.starting_from(near.solutions[number]) if near else part).solve()
            flow, friction, _, viscosity = (
                cells[self.pipes] for cells in part.pipe_drops(solution.state)
            )
            slopes = np.vstack(
                [friction / resistances[:, None], np.ones((len(offsets), len(part)))]
            )
            slopes = np.nan_to_num(slopes) * solution.converged
            scores = np.vstack(
                [solution.equation_score[self.equations], solution.score[self.transmitters]]
            )
            solutions.append(solution)
            columns.append(
                (
                    solution.chi2,
                    solution.dof,
                    slopes,
                    slopes * scores,
                    np.where(solution.converged, flow, np.nan),
                    viscosity,
                )
            )
        return Reconciled(
            parameters, solutions, *(np.concatenate(cells, axis=-1) for cells in zip(*columns))
        )

    def information(self, at: Reconciled, weights: Floats, slopes: Floats | None = None) -> Floats:
        slopes = (at.slopes if slopes is None else slopes) * np.sqrt(weights)
        return sum(  # type: ignore[return-value]
            plugin.shared_information(solution, self.equations, self.transmitters, slopes[:, span])
            for solution, span in zip(at.solutions, self.spans)
        )
