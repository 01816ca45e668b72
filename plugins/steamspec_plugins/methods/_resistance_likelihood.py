"""The likelihood of resistances and transmitter offsets, with each condition reconciled in turn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import steamspec.plugin as plugin

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Problem, Solution
    from steamspec_plugins.methods._runs import Runs

_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Reconciled:
    """All conditions at one value of the parameters. Arrays have a column per condition."""

    parameters: Floats
    solutions: list[Solution]
    chi2: Floats
    dof: Floats
    #: Per pipe and transmitter: how its parameter moves its equation or reading.
    slopes: Floats
    #: Per parameter: the pull of the data on it.
    pulls: Floats
    #: Per pipe that is being identified.
    flows: Floats
    viscosities: Floats


class Likelihood:
    """The parameters are the `runs`' resistances, and then the `transmitters`' offsets."""

    def __init__(self, problem: Problem, runs: Runs, transmitters: Indices) -> None:
        network, self.runs, self.transmitters = problem.network, runs, transmitters
        pipes = self.pipes = runs.pipes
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
        resistances, offsets = np.split(parameters, [len(self.runs)])
        resistances = resistances[self.runs.run]
        solutions, columns, rng = [], [], np.random.default_rng(seed)
        for number, part in enumerate(self.parts):
            stated = part.conditions.pipes
            changed = {
                name: getattr(stated, name).copy()
                for name in ("resistance", "friction_factor", "friction_sigma")
            }
            for cells, value in zip(changed.values(), (resistances * self.runs.share, 1.0, 0.0)):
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
                    self.by_parameter(slopes * scores),
                    np.where(solution.converged, flow, np.nan),
                    viscosity,
                )
            )
        return Reconciled(
            parameters, solutions, *(np.concatenate(cells, axis=-1) for cells in zip(*columns))
        )

    def by_parameter(self, cells: Floats) -> Floats:
        """The same rows, with those of each run's pipes added up."""
        count = len(self.pipes)
        return np.concatenate([self.runs.total(cells[:count]), cells[count:]])

    def information(
        self,
        at: Reconciled,
        weights: Floats,
        slopes: Floats | None = None,
        instruments: Indices | None = None,
    ) -> Floats:
        """`slopes` may have further rows, for errors of these `instruments`."""
        slopes = (at.slopes if slopes is None else slopes) * np.sqrt(weights)
        biased = self.transmitters if instruments is None else np.r_[self.transmitters, instruments]
        matrix: Any = sum(
            plugin.shared_information(solution, self.equations, biased, slopes[:, span])
            for solution, span in zip(at.solutions, self.spans)
        )
        return self.by_parameter(self.by_parameter(matrix).T)
