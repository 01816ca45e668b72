"""Resistances by maximum likelihood, with errors in flows and pressures alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from steamspec.plugin import Fraction, InstrumentName, Mistake
from steamspec_plugins.methods._constant_errors import constant_errors
from steamspec_plugins.methods._identifiability import Identifiability, classify
from steamspec_plugins.methods._identification_checks import reads_pressure
from steamspec_plugins.methods._long_run import long_run_variance
from steamspec_plugins.methods._pressure_links import PressureLinks
from steamspec_plugins.methods._resistance_likelihood import Likelihood, Reconciled
from steamspec_plugins.methods._resistances import (
    Identification,
    IdentificationOptions,
    root_mean_square,
    too_little,
)
from steamspec_plugins.methods._runs import Runs, find_runs

if TYPE_CHECKING:
    from steamspec.plugin import Floats, History, Indices, Problem, Spec

# While the resistances are far off, exact laws would bend the flows to fit them. So each law may at
# first miss by these shares of the pressures' spread, for so many steps.
_STAGES = ((0.3, 3), (0.01, 6), (0.0, 60))
# The search ends when a step would gain less than this in χ².
_SETTLED = 1e-7
# No step takes a resistance below this share of its value, which keeps it positive.
_LARGEST_FALL = 0.1
_OUTLIER_CHANCE = 1e-4
_OFFSET_PRIOR = 20.0  # sigmas of the transmitter
_NOISE_DRAWS = 48  # conditions
_SPLIT_DRAWS = 16
# A ring's twins are told apart only if every sigma is below this share of its value.
_TOLD_APART = 0.25


class PhrFitOptions(IdentificationOptions):
    prior: Annotated[Fraction, Field(gt=0)] | None = None
    """Draw each resistance towards its design value, which is known to this share: `30 %`."""
    offsets: tuple[InstrumentName, ...] = ()
    """Pressure transmitters whose constant offset is to be found as well."""


class Fit(NamedTuple):
    """`sigmas` and `known` have an entry for each of the likelihood's parameters."""

    found: Reconciled
    sigmas: Floats
    known: Identifiability
    remarks: list[str]


class PhrFit(Identification):
    """Resistances by maximum likelihood for any network, fluid and number of conditions.

        minimise Σ χ²(K) over the conditions, each reconciled under Δp = K·ṁ·|ṁ|/ρ

    A run of pipes has one K, of which each pipe takes a fixed share.
    """

    Options = PhrFitOptions

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        yield from super().check(options, spec)
        for name in options.offsets:
            if not reads_pressure(spec, name):
                yield Mistake(f"{name} is not a pressure transmitter", "Remove it from offsets.")

    def fit(self, history: History) -> Any:
        block, notes = self.conditions(history)
        problem = block.problem(["momentum"]).take(np.flatnonzero(block.steady))
        transmitters = np.array(
            [self.network.instrument_index[name] for name in dict.fromkeys(self.options.offsets)],
            int,
        )
        spread, start, design = self.first_guess(problem)
        for join_rings in (False, True):
            runs = find_runs(problem, self.targets, len(self.targets), join_rings)
            runs = self.shared_by_design(runs, design)
            likelihood = Likelihood(problem, runs, transmitters)
            prior = self.prior(problem, runs, design, transmitters)
            fit = self.maximise(problem, likelihood, prior, runs.total(start), spread)
            # The two sides of a ring differ only in the second order, so a fit that can hardly
            # tell them apart runs to where one has all the resistance, and its sigmas mislead.
            twins = runs.run[runs.has_ring_twin]
            is_vague = ~(fit.sigmas[twins] < _TOLD_APART * fit.found.parameters[twins])
            if join_rings or not is_vague.any():
                break
            if len(find_runs(problem, self.targets, len(self.targets), True)) == len(runs):
                break

        now, count = fit.found, len(runs)
        flow, viscosity = root_mean_square(now.flows), np.nanmean(now.viscosities, axis=1)
        pipes = self.describe(block, runs, now.parameters, fit.sigmas, fit.known, flow, viscosity)
        if self.options.prior:
            self.share_by_prior(pipes, runs, flow, viscosity)
        offsets = zip(
            dict.fromkeys(self.options.offsets), now.parameters[count:], fit.sigmas[count:]
        )
        return {
            "pipes": pipes,
            "offsets": {
                name: (offset, sigma) for name, offset, sigma in offsets if np.isfinite(sigma)
            },
            "notes": notes + fit.remarks,
        }

    def maximise(
        self, problem: Problem, likelihood: Likelihood, prior: Prior, start: Floats, spread: float
    ) -> Fit:
        transmitters, count = likelihood.transmitters, len(start)
        now = likelihood.reconcile(np.concatenate([start, np.zeros(len(transmitters))]), spread)
        for share, steps in _STAGES:
            now, is_settled = self.descend(likelihood, now, share * spread, steps, prior)
        weights, misfit = self.weigh(now)
        if not weights.any():
            raise too_little(
                "phr_fit", "no condition has a solution with a redundant pressure reading"
            )

        information = likelihood.information(now, weights)
        from_noise = self.information_from_noise(likelihood, now, weights)
        scale = likelihood.by_parameter(root_mean_square(now.slopes))
        known = classify(information, from_noise, scale)
        with_prior = classify(
            information + np.diag(prior.weight(now.parameters)), from_noise, scale
        )
        if len(transmitters):
            # The offsets' weak prior only settles their common part, and is no evidence on a pipe.
            own = np.diag(prior.weight(now.parameters) * (np.arange(len(scale)) >= count))
            known = classify(information + own, from_noise, scale)
        memory = (
            np.median(
                [long_run_variance(row / max(row.std(), 1e-300)) for row in now.pulls * weights]
            )
            if len(weights) >= 100
            else 1.0
        )
        widening = misfit * (memory if memory > 1.5 else 1.0)
        pulls = np.hstack(
            [
                self.pulls_of_calibration(problem, likelihood, now, weights),
                self.pulls_of_shares(problem, likelihood, now, weights),
            ]
        )

        def widened(covariance: Floats) -> Floats:
            shifts = covariance @ pulls
            return covariance * widening + shifts @ shifts.T

        sigmas = np.sqrt(np.diag(widened(with_prior.covariance)))
        return Fit(
            now,
            np.where(with_prior.is_known, sigmas, np.nan),
            replace(known, covariance=widened(known.covariance)),
            self.remarks(weights, now, misfit, is_settled),
        )

    @staticmethod
    def pulls_of_calibration(
        problem: Problem, likelihood: Likelihood, now: Reconciled, weights: Floats
    ) -> Floats:
        """A column per instrument: how a calibration error of one sigma pulls the parameters."""
        is_used, count = weights > 0.5, len(now.parameters)
        z, is_checked = (
            np.hstack([getattr(solution, name) for solution in now.solutions])[:, is_used]
            for name in ("z", "redundant")
        )
        means = z.sum(axis=1, keepdims=True) / np.maximum(is_checked.sum(axis=1, keepdims=True), 1)
        whole = float(now.dof[is_used].sum())
        dof = whole - whole / max(is_used.sum(), 1) - count
        scatter = np.mean((z - means)[is_checked] ** 2) * whole / dof if dof > 0 else 1.0
        errors = constant_errors(problem, float(scatter), dof)
        errors[likelihood.transmitters] = 0.0
        rows = np.flatnonzero(errors.any(axis=1))
        if not len(rows):
            return np.zeros((count, 0))
        slopes = np.vstack([now.slopes, errors[rows]])
        pulls = likelihood.information(now, weights, slopes, rows)[:count, count:]
        return pulls @ problem.network.correlations.colour(np.eye(len(errors)))[rows]

    @staticmethod
    def pulls_of_shares(
        problem: Problem, likelihood: Likelihood, now: Reconciled, weights: Floats
    ) -> Floats:
        """Columns whose squares add up to how the runs' unknown shares pull the parameters.

        Shares matter where a run's densities differ, and in a ring, whose flows they steer.
        """
        runs, rng = likelihood.runs, np.random.default_rng(0)
        pulls = np.zeros((len(now.parameters), _SPLIT_DRAWS * (runs.sizes.max() > 1)))
        for column in pulls.T:
            other = Likelihood(problem, runs.redrawn(rng), likelihood.transmitters)
            column[:] = (other.reconcile(now.parameters, near=now).pulls - now.pulls) @ weights
        return pulls / np.sqrt(_SPLIT_DRAWS)

    def share_by_prior(
        self, pipes: dict[str, dict[str, Any]], runs: Runs, flow: Floats, viscosity: Floats
    ) -> None:
        """Give the pipes of a run their shares of it, as uncertain as the prior leaves them."""
        sums, sum_sigmas, design = (
            np.array([cells.get(key) for cells in pipes.values()], float)
            for key in ("run_resistance", "run_sigma", "run_design")
        )
        values = np.where(np.isnan(design), np.nan, runs.share * sums)
        left_open = np.sqrt(1 - runs.share**2 / runs.total(runs.share**2)[runs.run])
        sigmas = np.hypot(runs.share * sum_sigmas, values * self.options.prior * left_open)
        roughness = 1e3 * self.roughness(values, flow, viscosity)
        for at, cells in enumerate(pipes.values()):
            if np.isfinite(values[at]):
                cells["resistance"], cells["sigma"] = values[at], sigmas[at]
                cells["ratio"], cells["roughness [mm]"] = cells["run_ratio"], roughness[at]

    def first_guess(self, problem: Problem) -> tuple[float, Floats, Floats]:
        """The pressures' usual spread, resistances that share it evenly, and the design values."""
        network, rows = self.network, self.targets
        part = problem.take(
            np.unique(np.linspace(0, len(problem) - 1, 200).astype(int))
            if len(problem)
            else np.zeros(0, int)
        )
        metered = replace(part, laws=frozenset(["mass"])).solve(variances=False)
        spread = self.pressure_spread(problem)
        _, _, density, viscosity = (cells[rows] for cells in part.pipe_drops())
        flow = root_mean_square(metered.state[network.pipes.stream[rows]])
        flow = np.maximum(flow, 0.3 * np.median(flow[flow > 0]) if flow.any() else 1.0)
        even = (
            spread / (1 + np.log2(len(network.pipes.names))) * np.nanmean(density, axis=1) / flow**2
        )
        design = self.design(flow, np.nanmean(viscosity, axis=1))
        return spread, np.where(np.isnan(design), np.nan_to_num(even, nan=1.0), design), design

    def pressure_spread(self, problem: Problem) -> float:
        """The usual size of the largest difference of pressure that is known."""
        links = PressureLinks(self.network)
        known, is_level = links.known(problem)[0], links.is_level
        levels = known[is_level]
        spreads = np.fmax.reduce(
            [np.fmax.reduce(levels) - np.fmin.reduce(levels), *np.abs(known[~is_level])]
        )
        is_told = (np.isfinite(levels).sum(axis=0) > 1) | np.isfinite(known[~is_level]).any(axis=0)
        if not is_told.any():
            raise too_little(
                "phr_fit",
                "it needs the pressure at two nodes or more, or differential pressures, "
                "in a steady sample",
            )
        return max(float(np.median(spreads[is_told])), 100.0)

    def prior(self, problem: Problem, runs: Runs, design: Floats, transmitters: Indices) -> Prior:
        design = runs.total(design)
        share = (self.options.prior or np.inf) * np.sqrt(runs.total(runs.share**2))
        offsets = _OFFSET_PRIOR * np.nan_to_num(root_mean_square(problem.sigmas[transmitters]))
        return Prior(
            design, np.where(np.isnan(design), np.inf, share), np.where(offsets > 0, offsets, 1.0)
        )

    def descend(
        self, likelihood: Likelihood, now: Reconciled, slack: float, steps: int, prior: Prior
    ) -> tuple[Reconciled, bool]:
        """Gauss-Newton steps, shortened where one overshoots."""
        now, count, information = (
            likelihood.reconcile(now.parameters, slack, now),
            len(likelihood.runs),
            None,
        )
        for _ in range(steps):
            weights = self.weigh(now)[0]
            if information is None:
                information = likelihood.information(now, weights)
            matrix = information + np.diag(prior.weight(now.parameters))
            pull = now.pulls @ weights + prior.pull(now.parameters)
            lowest = np.r_[
                (_LARGEST_FALL - 1) * now.parameters[:count], np.full(len(pull) - count, -np.inf)
            ]
            step = _bounded_step(matrix, pull, lowest)
            if (promised := step @ pull) < (_SETTLED if not slack else 0.1):
                return now, True
            before = np.nan_to_num(now.chi2) @ weights + prior.chi2(now.parameters)
            for share in 0.25 ** np.arange(6):
                trial = likelihood.reconcile(now.parameters + share * step, slack, now)
                chi2 = np.where(np.isnan(trial.chi2), np.nan_to_num(now.chi2) + 100, trial.chi2)
                if (gain := before - chi2 @ weights - prior.chi2(trial.parameters)) > 0:
                    break
            else:
                return now, bool(promised < 0.01)
            # The matrix is the dear part, and is kept for as long as it predicts well.
            now, information = trial, information if abs(gain / promised - 1) < 0.1 else None
        return now, False

    @staticmethod
    def weigh(now: Reconciled) -> tuple[Floats, float]:
        """Each condition's weight, which falls away for an outlier, and the usual excess of χ²."""
        from scipy.special import chdtri

        is_usable = np.isfinite(now.chi2) & (now.dof > 0)
        if not is_usable.any():
            return np.zeros(len(is_usable)), 1.0
        dof, chi2 = np.maximum(now.dof, 1), np.maximum(np.nan_to_num(now.chi2), 1e-300)
        misfit = max(float(np.median((chi2 / chdtri(dof, 0.5))[is_usable])), 1.0)
        weights = is_usable * np.minimum(misfit * chdtri(dof, _OUTLIER_CHANCE) / chi2, 1.0) ** 4
        is_beyond_chance = misfit > 1 + 4 * np.sqrt(2 / dof[is_usable].sum())
        return weights, misfit if is_beyond_chance else 1.0

    @staticmethod
    def information_from_noise(likelihood: Likelihood, now: Reconciled, weights: Floats) -> Floats:
        """What the information would be if the flows varied by nothing but their noise."""
        draws = -(-_NOISE_DRAWS // len(weights))
        total: Any = 0.0
        for seed in range(draws):
            noisy = likelihood.reconcile(now.parameters, near=now, seed=seed)
            total += likelihood.information(
                now, weights * np.isfinite(noisy.chi2), noisy.slopes - now.slopes
            )
        return total / draws

    @staticmethod
    def remarks(weights: Floats, now: Reconciled, misfit: float, is_settled: bool) -> list[str]:
        left_out = int(((weights < 0.5) & ((now.dof > 0) | np.isnan(now.chi2))).sum())
        remarks = {
            f"left out {left_out:,} of {len(weights):,} conditions as outliers.": left_out > 0,
            f"the fit's χ² is {misfit:.3g} times what the sigmas explain, "
            "and its sigmas were widened to match.": misfit > 1.5,
            "the search did not settle, "
            "so the values may be further off than their sigmas.": not is_settled,
        }
        return [remark for remark, applies in remarks.items() if applies]


class Prior:
    """Log-normal about each design resistance, and normal about zero for each offset."""

    def __init__(self, design: Floats, shares: Floats, offset_sigmas: Floats) -> None:
        self._design, self._sigmas = (
            np.nan_to_num(design, nan=1.0),
            np.concatenate([shares, offset_sigmas]),
        )

    def _misses(self, parameters: Floats) -> tuple[Floats, Floats]:
        """In sigmas, and their slopes."""
        resistances, offsets = np.split(parameters, [len(self._design)])
        misses = np.concatenate([np.log(resistances / self._design), offsets])
        return misses / self._sigmas, np.concatenate(
            [1 / resistances, np.ones(len(offsets))]
        ) / self._sigmas

    def chi2(self, parameters: Floats) -> float:
        return float(np.sum(self._misses(parameters)[0] ** 2))

    def pull(self, parameters: Floats) -> Floats:
        return -np.multiply(*self._misses(parameters))

    def weight(self, parameters: Floats) -> Floats:
        return self._misses(parameters)[1] ** 2


def _bounded_step(matrix: Floats, pull: Floats, lowest: Floats) -> Floats:
    """Newton's step, with every part that would fall too far held at its limit."""
    size = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    scaled = matrix / np.outer(size, size) + 1e-9 * np.eye(len(size))
    step, is_free = np.zeros(len(pull)), np.diag(matrix) > 0
    for _ in range(30):
        rest = (pull - matrix[:, ~is_free] @ step[~is_free]) / size
        step[is_free] = (
            np.linalg.solve(scaled[np.ix_(is_free, is_free)], rest[is_free]) / size[is_free]
        )
        if not (is_too_low := step < lowest).any():
            break
        step[is_too_low], is_free = lowest[is_too_low], is_free & ~is_too_low
    return np.maximum(step, lowest)
