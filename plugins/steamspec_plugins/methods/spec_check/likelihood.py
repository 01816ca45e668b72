"""How well a balance's imbalances fit a right spec.

In window w, with yᵢ each meter's reconciled flow times its coefficient,

    r(w) = Σ gᵢ·yᵢ(w) + Σ τᵢ·dyᵢ/dt + Σ cᵢ(w)·zᵢ(w) + loss + e(w)

zᵢ is the share of its readings that are zero or at full scale, and cᵢ the flow hidden behind those.
The gain errors g, the lags τ, the hidden flows and the loss are normal. Besides, all meters may be
neglected, or an unmetered consumer may run in spells, or one fault or leak may begin at some time.
One may also be there throughout. The scatter e is AR(1). Its sigma is not known, but most balances
of a site have about the same, as a share of their size. So the likelihood is a mixture of normal
densities, summed over a grid of that sigma.

A stream that the spec lacks adds a load to r. That follows the site's rhythm as one of the metered
flows does, or as a supply follows the demand, and has a scatter of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods import _robust
from steamspec_plugins.methods.spec_check import spells
from steamspec_plugins.methods.spec_check.balances import MOST_LOSS
from steamspec_plugins.methods.spec_check.marginal import SCATTERS, Marginal, with_one_more
from steamspec_plugins.methods.spec_check.suspicion import log_sum

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods.spec_check.balances import Balance, Balances

# The sigma of neglected meters' gains, and the chance that a balance has such meters.
_NEGLECTED, _ARE_NEGLECTED = 0.06, 0.03
# The sigma of a faulty meter's gain, and its chance. The same of a leak, as a share of the size.
_FAULT, _IS_FAULTY, _LEAK, _LEAKS = 0.08, 0.03, 0.04, 0.02
# A constant leak or offset of any size is a rival of the edits: its sigmas, and their chances.
_LARGE_LEAKS = np.array([(0.3, 0.003), (3.0, 0.0003)]).T
# A junction may well lose this many times its share of the expected loss.
_LOSS_SPREAD = 2.5
_PERSISTENCES = (0.2, 0.85)
# The sigma of the logarithm of a usual scatter, and of the site's standard if one balance sets it.
_SCATTER_SPREAD, _STANDARD_SPREAD = 0.4, 0.7
# An unusual one is this many times as large, and seldom more than this share of the size. Where
# none is seen, this many are still expected.
_UNUSUAL, _LARGE_SCATTER, _SOME_UNUSUAL = 3.0, 0.02, 0.4
# So many balances set the standard, and so many meters the rhythms of loads.
_MOST_BALANCES, _RHYTHMS = 16, 9
# A step with lower log odds than these is not worth a density of its own.
_LEAST_STEP = -4.0
# A consumer's load varies by about this share, give or take a factor of e to this power.
_LOAD_SWING, _SWING_SPREAD = 0.17, 0.8
# The sigma of the logarithm of an unlisted flow, about this share of the balance's size.
_UNLISTED_SHARE, _UNLISTED_SPREAD = 0.25, 1.3
# One that shares the load with the metered supplies meets at most this share of the demand.
_MOST_UNLISTED_SUPPLY = 2 / 3
# The share of the unlisted streams that leave a junction, rather than enter it.
_LEAVING = 0.8


class Fit(NamedTuple):
    #: The logarithms of the density with a right spec, with a large constant leak allowed for, and
    #: with a stream that the spec lacks.
    log_likelihood: float
    with_large_leak: float
    with_unlisted: float
    #: The likeliest sigma of the scatter, in kg/s.
    scatter: float
    windows: int


@dataclass(frozen=True)
class _Terms:
    """Of one balance, as shares of its size."""

    #: The imbalances less the expected loss.
    values: Floats
    #: The shapes of each meter's gain error, and last of a loss.
    lasting: Floats
    #: For each of those: its usual sigma, that of a fault or a leak, and the chance of one.
    sound: Floats
    faulty: Floats
    chances: Floats
    nuisances: Floats
    steps: Floats

    @cached_property
    def spells(self) -> Floats:
        return spells.factors(self.values, self.lasting * self.sound[:, None])


class Likelihood:
    """Each balance is judged alone, with priors that the others inform."""

    def __init__(self, balances: Balances) -> None:
        self._balances = balances
        each = balances.each
        #: Per balance, in kg/s: how far sound meters and usual losses leave its mean open.
        self.tolerances = np.array(
            [
                np.hypot(one.spread(balances.accuracy), _LOSS_SPREAD * loss)
                for one, loss in zip(each, balances.losses)
            ]
        )
        # How large an error of one of its meters each balance may hide.
        self._room = [
            np.hypot(one.imbalances.mean(), tolerance) if len(one.imbalances) else np.inf
            for one, tolerance in zip(each, self.tolerances)
        ]
        self._rhythms, self._rough = _rhythms(balances), dict[int, float]()
        numbers = [number for number, one in enumerate(each) if one.windows > 2]
        numbers = numbers[:: len(numbers) // _MOST_BALANCES + 1]
        scatters = np.reshape([*map(self._scatters, numbers)], (-1, len(_PERSISTENCES)))
        # With few balances, the one in doubt must not set the standard.
        self._usual = np.quantile(np.vstack([np.zeros(len(_PERSISTENCES)), scatters]), 0.4, axis=0)
        self._spread = float(
            np.hypot(_SCATTER_SPREAD, _STANDARD_SPREAD / max(len(numbers), 1) ** 0.5)
        )
        # The rule of succession, over the balances other than the one in doubt.
        others = max((scatters > _UNUSUAL * self._usual).all(axis=1).sum() - 1, 0)
        self._unusual = (others + _SOME_UNUSUAL) / (len(numbers) + 1)

    def _scatters(self, number: int) -> list[float]:
        """For each persistence: the likeliest, as a share of the balance's size."""
        terms = self._terms(self._balances.each[number], [number], 1.0)
        densities = (
            np.max(
                [one.log_density + chance for one, chance in self._states(terms, persistence)], 0
            )
            for persistence in _PERSISTENCES
        )
        return [SCATTERS[density.argmax()] for density in densities]

    def _fault_sigmas(self, balance: Balance, numbers: list[int]) -> Floats:
        """A meter cannot be far off if another of its balances closes."""
        balances = self._balances
        return np.array(
            [
                min(
                    [_FAULT]
                    + [
                        self._room[other] / (balances.levels[meter] + 1e-300)
                        for other in balances.of_meter[meter]
                        if other not in numbers
                    ]
                )
                for meter in balance.meters
            ]
        )

    def _terms(self, balance: Balance, numbers: list[int], scale: float) -> _Terms:
        balances, size, count = self._balances, balance.size, balance.windows
        loss = min(scale * balances.losses[numbers].sum() / size, MOST_LOSS)
        imbalances, terms = balance.imbalances / size, balance.terms / size
        # With the readings for y, gains of -100 % would close any balance.
        flows = terms - (terms**2).mean(axis=1, keepdims=True) * imbalances
        return _Terms(
            imbalances - loss,
            np.vstack([flows, np.ones(count)]),
            np.r_[balances.accuracy[balance.meters], _LOSS_SPREAD * loss],
            np.r_[self._fault_sigmas(balance, numbers), _LEAK],
            np.r_[np.full(len(flows), _IS_FAULTY), _LEAKS],
            balance.nuisances() / size,
            balances.windows.steps[:, balance.columns],
        )

    @staticmethod
    def _states(terms: _Terms, persistence: float) -> Iterator[tuple[Marginal, float]]:
        """Each with its log chance: sound meters, neglected ones, spells, the clearest step."""

        def marginal(sigmas: Floats, *more: Floats) -> Marginal:
            factors = np.vstack([terms.lasting * sigmas[:, None], terms.nuisances, *more])
            return Marginal(terms.values, factors, persistence)

        yield (sound := marginal(terms.sound)), np.log(1 - _ARE_NEGLECTED)
        neglect = np.r_[terms.faulty[:-1] * _NEGLECTED / _FAULT, 0.0]
        yield marginal(np.hypot(terms.sound, neglect)), np.log(_ARE_NEGLECTED)
        if len(terms.spells):
            yield marginal(terms.sound, terms.spells), spells.log_chance(terms.spells)
        faults, at = terms.lasting * terms.faulty[:, None], int(sound.log_density.argmax())
        shapes = (faults[:, None] * terms.steps).reshape(-1, len(terms.values))
        gains = with_one_more(*sound.scores(shapes, slice(at, at + 1)), 1.0).reshape(
            len(faults), -1
        )
        odds = gains + np.log(terms.chances / len(terms.steps))[:, None]
        if (summed := log_sum(odds.ravel())) > _LEAST_STEP:
            row, onset = np.unravel_index(odds.argmax(), odds.shape)
            # The true onset lies between those that are tried.
            shift = np.gradient(terms.steps, axis=0)[onset] / 2
            step = faults[row] * np.array([terms.steps[onset], shift])
            yield marginal(terms.sound, step), float(summed - gains[row, onset])

    def of(self, balance: Balance, numbers: list[int], scale: float = 1.0) -> Fit:
        """Of the sum of these balances, in which an edit has scaled all flows by `scale`."""
        size, count = balance.size, balance.windows
        if count < 2:
            return Fit(0.0, 0.0, -np.inf, 0.0, count)
        terms, noise = self._terms(balance, numbers, scale), balance.spread(self._balances.noise)
        loads, mean = self._loads(balance), float(terms.values.mean())
        right, leaking, unlisted = [], [], []
        for persistence, usual in zip(_PERSISTENCES, self._usual):
            usual = max(usual, noise / size, SCATTERS[0])
            of_scatter, of_load = self._scatter_priors(usual, mean)
            for marginal, chance in self._states(terms, persistence):
                density = marginal.log_density + chance - np.log(len(_PERSISTENCES))
                scores, informations = marginal.scores(terms.lasting)
                faults = with_one_more(scores, informations, terms.faulty) + np.log(terms.chances)
                mixed = np.logaddexp(0.0, log_sum(faults, axis=1)) - np.log1p(terms.chances.sum())
                right.append(density + mixed + of_scatter)
                large = with_one_more(scores[:, -1:], informations[:, -1:], _LARGE_LEAKS[0])
                large = log_sum(large + np.log(_LARGE_LEAKS[1]), axis=1)
                leaking.append(density + large + of_scatter)
                load = log_sum(_with_unlisted_mean(*marginal.scores(loads)), axis=1)
                unlisted.append(density + load - np.log(len(loads)) + of_load)
        sums = [log_sum(np.ravel(own)) for own in (right, right + leaking, unlisted)]
        logarithms = (np.array(sums) - count * np.log(size)).tolist()
        scatter = size * SCATTERS[np.max(right, axis=0).argmax()]
        return Fit(logarithms[0], logarithms[1], logarithms[2], float(scatter), count)

    def roughly(self, balance: Balance, number: int, scale: float = 1.0) -> float:
        """The log density under one normal model, which is lenient to all that `of` weighs."""
        is_as_read = balance is self._balances.each[number]
        if is_as_read and number in self._rough:
            return self._rough[number]
        terms = self._terms(balance, [number], scale)
        sigmas = np.hypot(terms.sound, terms.faulty / 2)[:, None]
        factors = np.vstack([terms.lasting * sigmas, terms.nuisances])
        density = Marginal(terms.values, factors, _PERSISTENCES[-1]).log_density
        found = float(log_sum(density) - balance.windows * np.log(balance.size))
        if is_as_read:
            self._rough[number] = found
        return found

    def _loads(self, balance: Balance) -> Floats:
        """The shapes that an unlisted flow may have, each with a mean of 1."""
        loads = self._rhythms[:, balance.columns]
        demand = -balance.terms[balance.terms.mean(axis=1) < 0].sum(axis=0)
        # Without a metered supply, the demand would only be explained by itself.
        if 0 < -balance.imbalances.mean() < _MOST_UNLISTED_SUPPLY * demand.mean():
            loads = np.vstack([loads, np.tile(demand / demand.mean(), (len(loads), 1))])
        return loads

    def _scatter_priors(self, usual: float, mean: float) -> tuple[Floats, Floats]:
        """As logarithms: with a right spec, and with a load of this mean."""

        def about(centre: float, spread: float) -> Floats:
            return _normalised(-0.5 * (np.log(SCATTERS / centre) / spread) ** 2)

        unusual = _normalised(-np.log1p((SCATTERS / max(_LARGE_SCATTER, usual)) ** 2))
        shares = np.log([1 - self._unusual, self._unusual])
        right = np.logaddexp(shares[0] + about(usual, self._spread), shares[1] + unusual)
        return right, about(np.hypot(_LOAD_SWING * mean, usual), _SWING_SPREAD)


def _rhythms(balances: Balances) -> Floats:
    """Flows as shares of their means, as far as their first principal component explains them.

    A steady one comes first. The others range from the meter that follows it least to the most.
    """
    flows = balances.flows[balances.is_meter]
    swings = np.nan_to_num(flows / _robust.mean(flows)[:, None] - 1, posinf=0.0, neginf=0.0)
    swings = np.clip(swings, -1.0, 1.0)
    rhythm = np.linalg.eigh(swings.T @ swings)[1][:, -1]
    loadings = np.quantile(swings @ rhythm, (np.arange(_RHYTHMS) + 0.5) / _RHYTHMS)
    return np.asarray(1 + np.r_[0.0, loadings][:, None] * rhythm)


def _with_unlisted_mean(score: Floats, information: Floats) -> Floats:
    """What a constant with a log-normal prior adds, by Laplace's approximation."""
    level = np.abs(score / information) + 1e-9
    spread = np.log(level / _UNLISTED_SHARE) / _UNLISTED_SPREAD
    width = np.minimum(information**-0.5 / (_UNLISTED_SPREAD * level), 1.0)
    width *= np.where(score > 0, _LEAVING, 1 - _LEAVING)
    return np.asarray((score**2 / information - spread**2) / 2 + np.log(width))


def _normalised(logarithms: Floats) -> Floats:
    return logarithms - log_sum(logarithms)
