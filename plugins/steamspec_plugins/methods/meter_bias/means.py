"""The evidence on lasting errors, averaged over windows of samples.

The imbalance of a window is A times the mean adjustment that reconciliation makes to its corrected
readings. That holds under nonlinear laws too, and where a few readings are missing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias.correction import Correction, scaled_sigmas

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Problem, Solution
    from steamspec_plugins.methods.meter_bias.balances import Region
    from steamspec_plugins.methods.meter_bias.noise import Noise
    from steamspec_plugins.methods.meter_bias.signals import Signals
    from steamspec_plugins.methods.meter_bias.subjects import Subjects
    from steamspec_plugins.methods.meter_bias.terms import Level, Term

_FAR = 5.0
# How far the shape of a curve may be off, and a state in sigmas of its calibration.
_BEND_OF_CURVE, _BEND_OF_STATE = 0.2, 0.5
# The sigma of a store's capacity, as a share of it. Its error looks like errors of gain.
_OF_CAPACITY = 0.15


class Means:
    """By subject and window. `firsts` are the windows' first columns of `signals`."""

    def __init__(
        self,
        signals: Signals,
        firsts: Indices,
        subjects: Subjects,
        correction: Correction,
        noise: Noise,
        solved: tuple[Problem, Solution],
    ) -> None:
        (problem, solution), own = solved, slice(subjects.instruments)
        self.subjects, self.errors = subjects, correction.errors
        self.edges = np.r_[0, signals.starts[firsts[1:]], subjects.samples]
        weights = signals.stops - signals.starts
        counts = np.add.reduceat(weights, firsts)

        def mean(cells: Any) -> Floats:
            cells = np.nan_to_num(np.broadcast_to(cells, (len(cells), len(weights))), posinf=0.0)
            return np.asarray(np.add.reduceat(cells * weights, firsts, axis=1) / counts)

        def of_instruments(cells: Any) -> Floats:
            return np.vstack([mean(cells), np.zeros((subjects.count - own.stop, len(firsts)))])

        estimates = np.vstack([solution.values, np.full(len(problem), np.nan)])
        estimates = estimates[problem.network.sensed]
        residuals = solution.equation_residual
        for first, *others in subjects.zones.values():
            residuals[first - own.stop] += residuals[np.array(others, int) - own.stop].sum(axis=0)
        adjustments = np.vstack([problem.readings - estimates, residuals])
        self.adjustments, self.missing = mean(adjustments), mean(np.isnan(adjustments))
        self._mean, self._adjustments = mean, adjustments
        # A missing reading is taken to disagree with the others as the rest of its window does.
        is_checked = solution.information > 0
        variances = 1 / np.where(is_checked, solution.information, np.inf)
        filled = mean(np.isnan(adjustments[own]) & np.isfinite(estimates))
        filled /= np.maximum(mean(is_checked), 1e-9)
        self.adjustments[own] += filled * mean(solution.score * variances)
        self.production = mean(subjects.production(solution.values)[None])[0]
        #: The reconciled values, per instrument.
        self.estimates = mean(estimates) / np.maximum(mean(np.isfinite(estimates)), 1e-9)
        response, offset = correction.calibration(signals.starts, signals.stops)
        flows = _bridged(np.where(np.isnan(estimates), problem.readings, estimates))
        # A step in gain is a share of the reading. The estimate stands for that without its noise,
        # unless a large error is still in it. That is only so for the likeliest culprit: all the
        # readings together hold the imbalance itself, so scaling them down would explain any.
        z = np.abs(solution.z)
        is_far = (z > 0.999 * z.max(axis=0)) & (np.abs(adjustments[own]) > _FAR * problem.sigmas)
        shown = np.where(is_far, problem.readings, flows) * response + offset
        is_live = 1 - signals.at_zero - signals.at_full_scale
        #: What a term of each effect multiplies.
        self.levels: dict[Level, Floats] = {
            "gain": of_instruments(shown * is_live),
            "drift": of_instruments(flows * is_live),
            "offset": of_instruments(is_live),
            "at_zero": of_instruments(signals.at_zero),
            "at_full_scale": of_instruments(signals.at_full_scale),
        }
        self._column_edges = np.r_[0, signals.starts[1:], subjects.samples]
        self._shown = np.nan_to_num(shown * is_live) * np.diff(self._column_edges)
        self.levels["gain"][own.stop :], self.levels["offset"][own.stop :] = self.production, 1.0
        #: The stated variance of one sample, and the variance of the mean by white noise alone.
        self.stated = of_instruments(scaled_sigmas(signals.problem.sigmas, response) ** 2)
        gaps = of_instruments(signals.gap_variances) * weights.max() / counts
        self.white = self.stated * noise.white / counts + gaps
        self.white[own.stop :] = mean(solution.equation_variance) / counts
        # What is filled in for a missing reading is a guess.
        self.white[own] += (self.missing**2 * self.stated)[own] + filled**2 * mean(
            variances
        ) / counts
        #: Per subject: whether the flow behind its censored readings was seen to vary.
        self.hides_flow = (noise.at_zero + noise.at_full_scale)[:, 0] > 0
        #: Per subject whose error may follow the load: the shapes of that, times their sigma.
        self.bends: dict[int, Floats] = {}
        for subject, rated in subjects.curves.items():
            load = solution.values[rated.streams].sum(axis=0)
            self.bends[subject] = _BEND_OF_CURVE * mean(_polynomials(load))
        for row in problem.network.storage_rows:
            self.bends[own.stop + row] = _OF_CAPACITY * mean(signals.problem.slack[[row]])
        if len(problem.laws) > 1:
            shapes = mean(_polynomials(subjects.production(solution.values)))
            for subject in np.flatnonzero(subjects.is_instrument & ~subjects.is_flow).tolist():
                self.bends[subject] = _BEND_OF_STATE * subjects.sigma[subject] * shapes[:2]
        lasts = np.r_[firsts[1:], len(weights)] - 1
        #: What is left of a delay moves a mean by this much per sample.
        self.slopes = np.zeros_like(self.white)
        self.slopes[own] = np.nan_to_num(flows[:, lasts] - flows[:, firsts]) / np.diff(self.edges)

    def of_swings(self, region: Region) -> Floats:
        """By window and balance: what adds to an imbalance as the coefficients swing within it."""
        found = np.zeros((region.coefficients.shape[1], self._adjustments.shape[1]))
        for (balance, subject), swing in region.swings.items():
            found[balance] += np.nan_to_num(swing * self._adjustments[subject])
        return self._mean(found).T

    def of_gain_step(self, term: Term) -> Floats:
        """The mean of what it multiplies. A reading jumps with its gain, so where in a window the
        step lies matters.
        """
        sums = np.r_[0.0, np.cumsum(self._shown[term.subject])]
        reached = np.interp(np.clip(self.edges, term.start, term.stop), self._column_edges, sums)
        return np.asarray(np.diff(reached) / np.diff(self.edges))


def _polynomials(load: Floats) -> Floats:
    """Legendre's of the degrees 1 to 3, over the range of the load."""
    known = load[np.isfinite(load)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0.0, 0.0)
    scaled = np.clip((2 * load - low - high) / max(high - low, 1e-300), -1, 1)
    return np.polynomial.legendre.legvander(scaled, 3).T[1:]


def _bridged(flows: Floats) -> Floats:
    """A gap in one of two meters in series must not make their gains look different."""
    is_known, columns = np.isfinite(flows), np.arange(flows.shape[1])
    for row in np.flatnonzero(is_known.any(axis=1) & ~is_known.all(axis=1)):
        flows[row] = np.interp(columns, columns[is_known[row]], flows[row, is_known[row]])
    return flows
