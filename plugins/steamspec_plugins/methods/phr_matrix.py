"""Resistances by matrix analysis (Energies 2020, 13, 3007, equations 1 to 6 and section 2.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steamspec.plugin import GRAVITY, DataError, Mistake, listing
from steamspec_plugins.methods._constant_errors import constant_errors
from steamspec_plugins.methods._identifiability import Identifiability, classify
from steamspec_plugins.methods._identification_checks import pipes_in_rings
from steamspec_plugins.methods._pressure_links import PressureLinks
from steamspec_plugins.methods._resistances import (
    Identification,
    pipes_of,
    root_mean_square,
    too_little,
)
from steamspec_plugins.methods._runs import Runs, find_runs

if TYPE_CHECKING:
    from steamspec.plugin import Floats, History, Indices, Mask, Problem, Spec

# The method has no error model of its own, so its sigmas come from repeating it with fresh noise.
_DRAWS = 100
_NOISE_DRAWS = 20  # of those, for the rank check
# The weight of what the spec states, where the finest transmitter has 1.
_EXACT = 1e3
_COMPRESSIBLE = "phr_matrix takes the density as known, as for a liquid"


class Observed(NamedTuple):
    """Arrays have a column per condition."""

    #: Per run: G·|G|/ρ (equation 1), and the weight of its fluid as a drop.
    squares: Floats
    weights: Floats
    #: The right sides of the ties between pressures, and then the pressures. NaN if not known.
    pressures: Floats


@dataclass(frozen=True)
class Layout:
    """Conditions with the same pipes open and the same readings present: one branched network."""

    conditions: Indices
    runs: Indices
    #: The rows of `Observed.pressures` that are known, and what each adds to each run's drop.
    known: Indices
    to_drops: Floats
    #: The paper's Aᵢᵀ: a row per run, a column per pressure that is not known.
    internal: Floats
    #: Takes out of a vector of drops whatever those pressures could explain.
    projector: Floats

    def cells(self, observed: Observed) -> tuple[Floats, Floats]:
        """Its runs' G·|G|/ρ, and the known part of their drops."""
        at = np.ix_(self.runs, self.conditions)
        pressures = observed.pressures[np.ix_(self.known, self.conditions)]
        return observed.squares[at], self.to_drops @ pressures - observed.weights[at]

    def misses(self, observed: Observed, resistances: Floats) -> Floats:
        """The drops that neither these resistances nor the unknown pressures explain."""
        squares, drops = self.cells(observed)
        return self.projector @ (drops - resistances[:, None] * squares)


class PhrMatrix(Identification):
    """Resistances of a liquid's branched network, from its boundaries in two or more conditions.

        Aᵢᵀ·p + known drops = K·G·|G|/ρ, in each condition

    The laws of a run's pipes are added up first. That makes a supply and a return network with
    differential pressures into the paper's single tree.
    """

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        yield from super().check(options, spec)
        if spec.fluid.name in ("steam", "methane", "natural_gas"):
            yield Mistake(_COMPRESSIBLE, "Use phr_fit for steam and gas.")
        pipes = pipes_of(spec)
        marked = [name for name in pipes if spec.streams[name].resistance == "unknown"]
        targets = set(options.streams or marked or pipes)
        if looped := [name for name in pipes_in_rings(spec, pipes) if name in targets]:
            yield Mistake(
                f"phr_matrix needs each pipe's flow, which a ring leaves open in {listing(looped)}",
                "Use phr_fit. Or give a pipe of each ring a flow meter or `closed`, "
                "or list only the other pipes under `streams`.",
            )

    def fit(self, history: History) -> Any:
        if self.network.fluid.phase != "liquid":
            raise DataError(f"{_COMPRESSIBLE}. Use phr_fit for steam and gas.")
        block, notes = self.conditions(history)
        problem = block.problem(["momentum"]).take(np.flatnonzero(block.steady))
        _, _, density, viscosity = problem.pipe_drops()
        links, is_idle, rng = (
            PressureLinks(self.network),
            self.idle(problem),
            np.random.default_rng(0),
        )
        flow = root_mean_square(self.flows(problem, is_idle))[self.targets]
        viscosity = np.nanmean(viscosity, axis=1)[self.targets]
        pipes = np.r_[self.targets, np.setdiff1d(np.arange(len(density)), self.targets)]
        runs = find_runs(problem, pipes, len(self.targets))
        runs = self.shared_by_design(runs, self.design(flow, viscosity))

        def observe(errors: Any, runs: Runs = runs) -> Observed:
            changed = replace(problem, readings=problem.readings + errors)
            return self.observe(changed, links, runs, density, is_idle)

        colour, draws = self.network.correlations.colour, range(self.draws(problem))
        observed = observe(0.0)
        layouts = list(self.layouts(problem, links, runs, observed))
        if not layouts:
            raise too_little(
                "phr_matrix",
                "in no condition do the mass balances give the flow of an open pipe. "
                "In a looped network, shut pipes or use phr_fit",
            )
        shape = problem.readings.shape
        noisy = [observe(problem.sigmas * colour(rng.normal(size=shape))) for _ in draws]
        weights, whole, scatters = self.rank_check(layouts, observed, noisy)
        # Equations 4 to 6 give the single pipes, and least squares on the same laws gives the sums.
        weights[:, runs.sizes > 1] = 0.0
        single = self.average(layouts, weights, observed)
        fitted = whole.inverse @ self.pull(layouts, scatters, observed, np.zeros(len(runs)))
        values = np.where(single > 0, single, fitted)
        is_known = (single > 0) | ((runs.sizes > 1) & whole.is_known & (fitted > 0))
        pulled = self.pull(layouts, scatters, observed, fitted)

        def shift(other: Observed) -> Floats:
            step = whole.inverse @ (self.pull(layouts, scatters, other, fitted) - pulled)
            return np.where(single > 0, self.average(layouts, weights, other) - single, step)

        covariance = np.atleast_2d(np.cov([shift(other) for other in noisy], rowvar=False))
        covariance[single > 0, single > 0] = 1 / weights.sum(axis=0)[single > 0]
        errors = constant_errors(problem, *self.scatter_seen(layouts, observed, fitted, scatters))
        for _ in draws if errors.any() or runs.sizes.max() > 1 else ():
            calibration = errors * colour(rng.normal(size=(shape[0], 1)))
            lasting = shift(observe(calibration, runs.redrawn(rng)))
            covariance += np.outer(lasting, lasting) / len(draws)

        runs = runs.first(len(self.targets))
        known = replace(whole, is_known=is_known, covariance=covariance).first(len(runs))
        sigmas = np.where(known.is_known, np.sqrt(np.diag(known.covariance)), np.nan)
        cells = self.describe(block, runs, values[: len(runs)], sigmas, known, flow, viscosity)
        for row, run in zip(cells.values(), runs.run):
            if whole.is_known[run] and not is_known[run]:
                row["note"] = "This method finds no positive value in any one layout. Try phr_fit."
        return {"pipes": cells, "offsets": {}, "notes": notes}

    def rank_check(
        self, layouts: list[Layout], observed: Observed, noisy: list[Observed]
    ) -> tuple[Floats, Identifiability, list[float]]:
        """Each layout's weight in each run, what all of them determine, and each one's noise."""
        count, scale = len(observed.squares), root_mean_square(observed.squares)
        weights, scatters = np.zeros((len(layouts), count)), []
        information, from_noise = np.zeros((2, count, count))
        few = noisy[:_NOISE_DRAWS]
        for layout, weight in zip(layouts, weights):
            squares, drops = layout.cells(observed)
            own = layout.projector * (squares @ squares.T)
            errors = np.hstack([layout.cells(other)[0] - squares for other in few])
            noise = layout.projector * (errors @ errors.T) / len(few)
            values = self.solve(layout, squares, drops)
            variance = np.mean(
                [(self.solve(layout, *layout.cells(other)) - values) ** 2 for other in noisy],
                axis=0,
            )
            # Runs that several layouts cover are averaged, by their precision.
            weight[layout.runs] = classify(own, noise, scale[layout.runs]).is_known / np.maximum(
                variance, 1e-30 * values**2 + 1e-300
            )
            missed = layout.misses(observed, values)
            misses = np.hstack([layout.misses(other, values) - missed for other in few])
            rank = max(np.trace(layout.projector), 1e-9)
            scatters.append(max(float((misses**2).sum()) / misses.shape[1] / rank, 1e-12))
            pair = np.ix_(layout.runs, layout.runs)
            information[pair] += own / scatters[-1]
            from_noise[pair] += noise / scatters[-1]
        return weights, classify(information, from_noise, scale), scatters

    def average(self, layouts: list[Layout], weights: Floats, observed: Observed) -> Floats:
        """Section 2.3. It is 0 for a run that no layout determines."""
        sums, total = np.zeros(weights.shape[1]), weights.sum(axis=0)
        for layout, weight in zip(layouts, weights):
            if weight.any():
                values = self.solve(layout, *layout.cells(observed))
                sums[layout.runs] += weight[layout.runs] * values
        return sums / np.where(total > 0, total, 1.0)

    @staticmethod
    def pull(
        layouts: list[Layout], scatters: list[float], observed: Observed, values: Floats
    ) -> Floats:
        """The right side of the normal equations, for a step from these values."""
        pull = np.zeros(len(values))
        for layout, scatter in zip(layouts, scatters):
            misses = layout.misses(observed, values[layout.runs])
            pull[layout.runs] += (layout.cells(observed)[0] * misses).sum(axis=1) / scatter
        return pull

    @staticmethod
    def scatter_seen(
        layouts: list[Layout], observed: Observed, values: Floats, scatters: list[float]
    ) -> tuple[float, float]:
        """The misses' variance over what the sigmas explain, and its degrees of freedom."""
        chi2, dof = 0.0, -float(len(values))
        for layout, scatter in zip(layouts, scatters):
            misses = layout.misses(observed, values[layout.runs])
            chi2 += ((misses - misses.mean(axis=1, keepdims=True)) ** 2).sum() / scatter
            dof += np.trace(layout.projector) * (len(layout.conditions) - 1)
        return chi2 / max(dof, 1.0), dof

    @staticmethod
    def draws(problem: Problem) -> int:
        return int(np.clip(20_000_000 // max(problem.readings.size, 1), 20, _DRAWS))

    def idle(self, problem: Problem) -> Mask:
        """Pipes whose flow is only ever noise. Ratios of such flows would swamp the real ones."""
        found, rows = replace(problem, laws=frozenset(["mass"])).solve(), self.network.pipes.stream
        return root_mean_square(found.values[rows]) < 2 * root_mean_square(
            found.variances[rows] ** 0.5
        )

    def flows(self, problem: Problem, is_idle: Mask) -> Floats:
        """Per pipe, by the mass balances. NaN where its pressure law does not hold."""
        network, pipes = self.network, self.network.pipes
        flows = (
            replace(problem, laws=frozenset(["mass"])).solve(variances=False).values[pipes.stream]
        )
        flows[is_idle] *= 0.0
        flows[~network.open_pipes(problem.conditions, len(problem))] = np.nan
        flows[pipes.has_known_drop] = np.nan
        return flows

    def observe(
        self, problem: Problem, links: PressureLinks, runs: Runs, density: Floats, is_idle: Mask
    ) -> Observed:
        flows = self.flows(problem, is_idle)
        squares = (flows * np.abs(flows) / density)[runs.pipes]
        weights = (density * GRAVITY * self.network.pipes.rise[:, None])[runs.pipes]
        return Observed(
            runs.total((runs.direction * runs.share)[:, None] * squares),
            runs.total(runs.direction[:, None] * weights),
            np.vstack([links.tie_values(problem), links.known(problem)[0]]),
        )

    @staticmethod
    def layouts(
        problem: Problem, links: PressureLinks, runs: Runs, observed: Observed
    ) -> Iterator[Layout]:
        across = runs.total(runs.direction[:, None] * links.drops.toarray()[runs.pipes])
        ties, count = links.ties.toarray(), len(runs)
        relations = np.vstack([ties, np.eye(ties.shape[1])])
        # Gauges and a differential pressure may say the same twice, and count by their precision.
        values, sigmas = links.known(problem)
        sigmas = root_mean_square(np.where(np.isfinite(values), sigmas, np.nan))
        finest = sigmas[sigmas > 0].min(initial=1e30)
        precision = np.full(len(relations), _EXACT)
        precision[len(ties) :][sigmas > 0] = np.maximum(finest / sigmas[sigmas > 0], 1 / _EXACT)
        patterns, of_condition = np.unique(
            np.isfinite(np.vstack([observed.squares, observed.pressures])),
            axis=1,
            return_inverse=True,
        )
        for number, pattern in enumerate(patterns.T):
            rows, known = np.flatnonzero(pattern[:count]), np.flatnonzero(pattern[count:])
            if len(rows):
                weighted = precision[known, None] * relations[known]
                inverse = np.linalg.pinv(weighted, rcond=1e-11)
                to_drops = across[rows] @ inverse
                left, singular, _ = np.linalg.svd(
                    across[rows] - to_drops @ weighted, full_matrices=False
                )
                internal = left[:, singular > 1e-6]
                projector = np.eye(len(rows)) - internal @ internal.T
                projector[np.abs(projector) < 1e-9] = 0.0
                conditions = np.flatnonzero(of_condition.ravel() == number)
                yield Layout(
                    conditions, rows, known, to_drops * precision[known], internal, projector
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
