"""The variance of single samples: each instrument's noise, and each balance's own scatter.

An instrument's variance is a multiple of the stated one, plus a share of its reading squared, a
constant, and a multiple of its squared rate of change, which covers what is left of its lag. A
censored reading has a variance of its own on top.

The balances alone cannot say which of a junction's meters is the noisy one. But a meter's own noise
is in its reading and in the imbalance alike, while the true flow cancels from the imbalance. So the
covariance of their second differences gives that meter's white noise.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods import _robust
from steamspec_plugins.methods._robust import OUTLYING, core_variance
from steamspec_plugins.methods.meter_bias import variance_components as components
from steamspec_plugins.methods.meter_bias.signals import Signals, squared_rates
from steamspec_plugins.methods.meter_bias.variance_components import Component, Scores

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask, Problem, Solution
    from steamspec_plugins.methods.meter_bias.subjects import Subjects

LEAST_SAMPLES = 30
# Multiples of the stated variance: the least that is believed, and those that count as 1.
_QUIETEST, _AS_STATED = 0.05**2, (0.8, 1.2)
# In standard deviations: beyond what a difference is significant.
_SIGNIFICANT = 3.0
# A rate of change counts only above this many times what noise gives.
_NOISE_MARGIN = 1.5
# In samples: the longest lag that may be left after the delays are taken out.
_LONGEST_LAG = 4.0
_USUAL_RATE = 0.6  # as a quantile
# The most noise that is not white, in stated variances, and how much more one instrument may have.
_MOST_LINGERING, _MOST_OWN = 3.0, 10.0
_STEPS, _STRETCH = 16, 16


@dataclass(frozen=True)
class Noise:
    """The sizes of the variance's parts, a row per subject."""

    #: Multiples of the stated variance: the part that is new in each sample, and the rest.
    white: Floats
    lingering: Floats
    of_reading: Floats
    #: The squared rate of change counts as far as it is above the signal's usual one.
    of_rate: Floats
    usual_rate: Floats
    #: For an equation, this is its scatter.
    constant: Floats
    at_zero: Floats
    at_full_scale: Floats

    @classmethod
    def as_stated(cls, subjects: int) -> Noise:
        return cls(np.ones((subjects, 1)), *np.zeros((len(fields(cls)) - 1, subjects, 1)))

    def of_readings(
        self, readings: Floats, stated: Floats, at_zero: Any, at_full_scale: Any
    ) -> Floats:
        """The variances of consecutive readings with these `stated` sigmas."""
        own = slice(len(readings))
        variances = stated**2 * (self.white + self.lingering)[own]
        if len(rows := np.flatnonzero(self.of_rate[own])):
            rates = squared_rates(
                readings[rows], _NOISE_MARGIN * stated[rows] ** 2 * self.white[rows]
            )
            variances[rows] += self.of_rate[rows] * np.maximum(rates - self.usual_rate[rows], 0.0)
        if self.of_reading.any():
            variances += self.of_reading[own] * readings**2
        variances += self.constant[own]
        for sizes, shares in ((self.at_zero, at_zero), (self.at_full_scale, at_full_scale)):
            rows = np.flatnonzero(sizes[own])
            variances[rows] += sizes[rows] * shares[rows]
        return variances

    def weighing(self, signals: Signals, problem: Problem) -> Problem:
        """With the instruments' learnt sigmas. `problem` holds the corrected `signals`."""
        noise = self if signals.is_consecutive else replace(self, of_rate=0 * self.of_rate)
        variances = noise.of_readings(
            problem.readings, problem.sigmas, signals.at_zero, signals.at_full_scale
        )
        return replace(problem, sigmas=np.sqrt(variances))

    def scattering(self, problem: Problem) -> Problem:
        """With the equations' learnt scatter."""
        scatter = self.constant[len(problem.readings) :]
        return problem.with_slack(slice(len(scatter)), 0.0, scatter) if scatter.any() else problem


def learn_noise(signals: Signals, problem: Problem, subjects: Subjects, may_lag: Mask) -> Noise:
    """`problem` is linear, and holds the `signals` corrected for the lasting errors."""
    own, live = slice(subjects.instruments), 1 - signals.at_zero
    solution = problem.solve()
    white = _white_noise(signals, problem, solution)
    is_wandering = _shows_in_own_reading(problem, solution)[:, None]
    stated, readings = np.nan_to_num(problem.sigmas**2), np.nan_to_num(problem.readings)
    is_checked, is_flow = subjects.is_checked[:, None], subjects.is_flow[own, None]

    def of_instruments(shape: Any) -> Floats:
        padded = np.zeros((subjects.count, np.shape(shape)[1]))
        padded[own] = shape * is_checked[own]
        return padded

    base = of_instruments(stated * white)
    base[own] += stated * ~is_checked[own]
    rates = squared_rates(problem.readings, _NOISE_MARGIN * base[own])
    usual_rate = np.quantile(rates, _USUAL_RATE, axis=1, keepdims=True)
    # What would make all instruments much worse than stated is likelier a fault of the balances.
    most = _MOST_LINGERING * max(1.0, float(np.median(white[is_checked[own]])))
    shares = (subjects.sigma / np.maximum(subjects.level, 1e-300))[
        subjects.is_flow & (subjects.level > 0)
    ]
    most_share = most * float(np.median(shares)) ** 2 if len(shares) else 0.0
    parts = {
        "lingering": Component(of_instruments(stated * live), common=True, most=most),
        "of_reading": Component(
            of_instruments(readings**2 * is_flow), common=True, most=most_share
        ),
        "of_level": Component(
            of_instruments(subjects.level[own, None] ** 2 * is_flow), common=True, most=most_share
        ),
        "own": Component(
            of_instruments(stated * live * is_wandering) * subjects.is_distinct[:, None],
            most=_MOST_OWN * most,
        ),
        "of_rate": Component(
            of_instruments(np.maximum(rates - usual_rate, 0.0) * may_lag[:, None]),
            most=_LONGEST_LAG**2,
        ),
        "at_zero": Component(
            of_instruments(signals.at_zero),
            start=subjects.hidden["at_zero"],
            most=subjects.most_hidden["at_zero"],
        ),
        "at_full_scale": Component(
            of_instruments(signals.at_full_scale), start=subjects.hidden["at_full_scale"]
        ),
        "scatter": Component((is_checked & subjects.may_scatter[:, None]).astype(float)),
    }

    def evaluate() -> dict[str, Scores]:
        variances = base + components.total(list(parts.values()))
        sigmas = np.sqrt(variances[own]) + 0 * problem.sigmas
        scatter = variances[own.stop :]
        solution = (
            replace(problem, sigmas=sigmas).with_slack(slice(len(scatter)), 0.0, scatter).solve()
        )
        score = np.vstack([solution.score, solution.equation_score])
        return {
            "white": Scores(score, np.vstack([solution.information, solution.equation_information]))
        }

    components.learn(list(parts.values()), evaluate, steps=_STEPS, sharing=subjects.sharing)
    # Nothing corrects an unchecked instrument, so it keeps at least its stated sigma.
    padded = np.vstack([white, np.ones((subjects.count - own.stop, 1))])
    size = {name: part.size * is_checked for name, part in parts.items()}
    is_flow = subjects.is_flow[:, None]
    return Noise(
        white=np.where(is_checked, padded, np.maximum(padded, 1.0)),
        lingering=(size["lingering"] + size["own"]) * subjects.is_instrument[:, None],
        of_reading=size["of_reading"] * is_flow,
        of_rate=size["of_rate"],
        usual_rate=of_instruments(usual_rate),
        constant=size["of_level"] * subjects.level[:, None] ** 2 * is_flow + size["scatter"],
        at_zero=size["at_zero"],
        at_full_scale=size["at_full_scale"],
    )


def _white_noise(signals: Signals, problem: Problem, solution: Solution) -> Floats:
    """Each instrument's, as a multiple of its stated variance."""
    is_live = (signals.at_zero + signals.at_full_scale) == 0
    is_used = is_live & (solution.information > 0)
    sigmas = problem.sigmas

    def bends(rows: Floats, is_kept: Mask) -> Floats:
        return _robust.differences(np.where(is_kept, rows, np.nan), signals.starts, 2)

    own, z = bends(problem.readings, is_live) / sigmas[:, 1:-1], bends(solution.z, is_used)
    own_variance, z_variance = core_variance(own), core_variance(z)
    is_calm = (own**2 <= OUTLYING**2 * own_variance[:, None]) & (
        z**2 <= OUTLYING**2 * z_variance[:, None]
    )
    count = is_calm.sum(axis=1)
    is_known = count >= LEAST_SAMPLES / 2
    if not is_known.any():
        return np.ones((len(count), 1))
    # A reading's noise moves its z by the root of its redundancy.
    reach = np.sqrt(np.abs(solution.information * sigmas**2))[:, 1:-1]
    weight = np.maximum(np.sum(reach**2, axis=1, where=is_calm), 1e-300)
    estimate = np.sum(own * z * reach, axis=1, where=is_calm) / weight
    # Second differences overlap, which doubles the variance of their mean.
    error = np.sqrt(2 * (own_variance * z_variance / weight + estimate**2 / np.maximum(count, 1)))
    common = float(np.median(np.minimum(z_variance, own_variance)[is_known]))
    if _is_as_stated(common, 2 * common / np.sqrt(np.median(count[is_known]))):
        common = 1.0
    is_own = is_known & (np.abs(estimate - common) > _SIGNIFICANT * error)
    white = np.where(is_own, np.maximum(estimate, error), common)
    # No instrument is noisier than its own signal is rough.
    seen = np.isfinite(own).sum(axis=1)
    ceiling = own_variance * (1 + 2 * _SIGNIFICANT / np.sqrt(np.maximum(seen, 1)))
    white = np.where((seen >= LEAST_SAMPLES / 2) & (white > ceiling), own_variance, white)
    return np.where(_is_as_stated(white, 0.0), 1.0, np.maximum(white, _QUIETEST))[:, None]


def _shows_in_own_reading(problem: Problem, solution: Solution) -> Mask:
    """Whether an instrument's reading moves with its imbalance, as it must if the error is its own.

    Without this check, a small meter could be made to carry the errors of large ones beside it.
    """
    whole = len(problem) // _STRETCH * _STRETCH
    if whole < 8 * _STRETCH:
        return np.zeros(len(problem.readings), bool)
    stretches = [
        np.where(solution.information > 0, rows, np.nan)[:, :whole].reshape(len(rows), -1, _STRETCH)
        for rows in (problem.readings, solution.z)
    ]
    # The two halves of a stretch differ by what wanders, and hardly by white noise.
    own, z = (
        np.diff(cells.reshape(*cells.shape[:2], 2, -1).mean(axis=3))[..., 0] for cells in stretches
    )
    products = np.nan_to_num(own * z)
    return np.asarray(products.sum(axis=1) > _SIGNIFICANT * np.sqrt((products**2).sum(axis=1)))


def _is_as_stated(multiple: Any, error: float) -> Any:
    is_near = (_AS_STATED[0] < multiple) & (multiple < _AS_STATED[1])
    return is_near | (np.abs(multiple - 1) < 2 * error)
