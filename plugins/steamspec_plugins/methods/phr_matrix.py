"""Resistances by matrix analysis (Energies 2020, 13, 3007, equations 1 to 6 and section 2.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import steamspec.plugin as plugin
from steamspec.plugin import GRAVITY, DataError
from steamspec_plugins.methods._identifiability import Identifiability, classify
from steamspec_plugins.methods._resistances import Identification, root_mean_square, too_little

if TYPE_CHECKING:
    from steamspec.plugin import Floats, History, Indices, Mask, Problem

# The method has no error model of its own, so its sigmas come from repeating it with fresh noise.
_DRAWS = 100


@dataclass(frozen=True)
class Layout:
    """Conditions with the same pipes open and the same readings present: one branched network."""

    conditions: Indices
    pipes: Indices
    #: The paper's Aᵢᵀ: a row per pipe, a column per node whose pressure is not known.
    internal: Floats
    #: Takes out of a vector of drops whatever those pressures could explain.
    projector: Floats


class PhrMatrix(Identification):
    """Resistances of a liquid's branched network, from its boundaries in two or more conditions."""

    def fit(self, history: History) -> Any:
        if self.network.fluid.phase != "liquid":
            raise DataError(
                "phr_matrix takes the density as known, as for a liquid. "
                "Use phr_fit for steam and gas."
            )
        block, notes = self.conditions(history)
        problem = block.problem(["momentum"]).take(np.flatnonzero(block.steady))
        _, _, density, viscosity = problem.pipe_drops()
        is_idle = self.idle(problem)
        squares, drops, is_read = self.observe(problem, density, is_idle)
        rng = np.random.default_rng(0)
        redrawn = [
            self.observe(
                replace(problem, readings=problem.readings + problem.sigmas * noise),
                density,
                is_idle,
            )[:2]
            for noise in (
                self.network.correlations.colour(rng.normal(size=problem.readings.shape))
                for _ in range(self.draws(problem))
            )
        ]
        layouts = list(self.layouts(squares, is_read))
        if not layouts:
            raise too_little(
                "phr_matrix",
                "in no condition do the mass balances give the flow of an open pipe. "
                "In a looped network, shut pipes or use phr_fit",
            )

        count, scale = len(squares), root_mean_square(squares)
        weights, weighted, pull = np.zeros((3, count))
        information, from_noise = np.zeros((2, count, count))
        for layout in layouts:
            at, pair = np.ix_(layout.pipes, layout.conditions), np.ix_(layout.pipes, layout.pipes)
            own = layout.projector * (squares[at] @ squares[at].T)
            errors = np.hstack([(other - squares)[at] for other, _ in redrawn[:20]])
            noise = layout.projector * (errors @ errors.T) / len(redrawn[:20])
            values = self.solve(layout, squares[at], drops[at])
            variance = np.mean(
                [(self.solve(layout, s[at], d[at]) - values) ** 2 for s, d in redrawn], axis=0
            )
            # The rank check. Pipes that several layouts cover are averaged, by their precision.
            weight = classify(own, noise, scale[layout.pipes]).is_known / np.maximum(
                variance, 1e-30 * values**2 + 1e-300
            )
            weights[layout.pipes] += weight
            weighted[layout.pipes] += weight * values
            misses = np.hstack(
                [
                    layout.projector @ ((d - drops)[at] - values[:, None] * (s - squares)[at])
                    for s, d in redrawn[:20]
                ]
            )
            scatter = max(
                float((misses**2).sum()) / misses.shape[1] / max(np.trace(layout.projector), 1e-9),
                1e-12,
            )
            information[pair] += own / scatter
            from_noise[pair] += noise / scatter
            pull[layout.pipes] += (squares[at] * (layout.projector @ drops[at])).sum(
                axis=1
            ) / scatter

        whole, rows = classify(information, from_noise, scale), self.targets
        is_known = (weights > 0) & (weighted > 0)
        values = np.where(
            is_known, weighted / np.where(is_known, weights, 1.0), whole.covariance @ pull
        )
        sigmas = np.where(is_known, weights, np.nan) ** -0.5
        known = Identifiability(
            is_known[rows], whole.covariance[np.ix_(rows, rows)], whole.null[rows], scale[rows]
        )
        flow = np.where(np.isnan(squares), np.nan, np.sqrt(np.abs(squares) * density))
        pipes = self.describe(
            block,
            values[rows],
            sigmas[rows],
            known,
            root_mean_square(flow)[rows],
            np.nanmean(viscosity, axis=1)[rows],
        )
        for cells, row in zip(pipes.values(), rows):
            if whole.is_known[row] and not is_known[row]:
                cells["note"] = (
                    "This method finds no positive value in any one layout. Try phr_fit."
                )
        return {"pipes": pipes, "offsets": {}, "notes": notes}

    @staticmethod
    def draws(problem: Problem) -> int:
        return int(np.clip(20_000_000 // max(problem.readings.size, 1), 20, _DRAWS))

    def idle(self, problem: Problem) -> Mask:
        """Pipes whose flow is only ever noise. Ratios of such flows would swamp the real ones."""
        found, rows = replace(problem, laws=frozenset(["mass"])).solve(), self.network.pipes.stream
        return root_mean_square(found.values[rows]) < 2 * root_mean_square(
            found.variances[rows] ** 0.5
        )

    def observe(
        self, problem: Problem, density: Floats, is_idle: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """Each pipe's G·|G|/ρ (equation 1), the known part of its drop, and the nodes read."""
        network, pipes = self.network, self.network.pipes
        flows = (
            replace(problem, laws=frozenset(["mass"])).solve(variances=False).values[pipes.stream]
        )
        flows[is_idle] *= 0.0
        flows[~network.open_pipes(problem.conditions, len(problem))] = np.nan
        fixed = network.fixed(problem.conditions)
        pressures = np.array(
            [
                plugin.known_at(
                    network, f"{node}.pressure", problem.readings, problem.sigmas, fixed
                )[0]
                for node in network.nodes
            ]
        )
        known = np.nan_to_num(pressures)
        drops = known[pipes.start] - known[pipes.end] - density * GRAVITY * pipes.rise[:, None]
        return flows * np.abs(flows) / density, drops, np.isfinite(pressures)

    def layouts(self, squares: Floats, is_read: Floats) -> Iterator[Layout]:
        pipes = self.network.pipes
        patterns, of_condition = np.unique(
            np.vstack([np.isfinite(squares), is_read]), axis=1, return_inverse=True
        )
        for number, pattern in enumerate(patterns.T):
            rows, unread = (
                np.flatnonzero(pattern[: len(squares)]),
                np.flatnonzero(pattern[len(squares) :] == 0),
            )
            if len(rows):
                internal = 1.0 * (pipes.start[rows, None] == unread) - (
                    pipes.end[rows, None] == unread
                )
                projector = np.eye(len(rows)) - internal @ np.linalg.pinv(internal)
                projector[np.abs(projector) < 1e-12] = 0.0
                yield Layout(
                    np.flatnonzero(of_condition.ravel() == number), rows, internal, projector
                )

    @staticmethod
    def solve(layout: Layout, squares: Floats, drops: Floats) -> Floats:
        """Equations 4 to 6, with the other conditions' internal pressures projected out of 5."""
        sizes = np.abs(squares) / np.maximum(np.abs(squares).max(axis=1, keepdims=True), 1e-300)
        # The first condition is the reference, unless a pipe stands still in it.
        first = (sizes > 0.01).sum(axis=0).argmax()
        others, internal = np.arange(squares.shape[1]) != first, layout.internal
        reference = squares[:, [first]]
        ratios = np.divide(
            squares[:, others],
            reference,
            out=np.zeros_like(squares[:, others]),
            where=reference != 0,
        )

        normal = internal.T @ (layout.projector * (ratios @ ratios.T)) @ internal
        misses = layout.projector @ (drops[:, others] - ratios * drops[:, [first]])
        size = max((ratios**2).sum(axis=1).max(initial=0.0), 1.0)
        pressures = np.linalg.solve(
            normal + 1e-12 * size * np.eye(len(normal)), internal.T @ (ratios * misses).sum(axis=1)
        )
        whole = np.empty_like(drops)
        whole[:, first] = drops[:, first] + internal @ pressures
        scaled = ratios * whole[:, [first]]
        whole[:, others] = scaled + layout.projector @ (drops[:, others] - scaled)
        return (squares * whole).sum(axis=1) / np.maximum((squares**2).sum(axis=1), 1e-300)
