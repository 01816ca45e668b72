"""How well a balance's imbalances fit a right spec.

In window w, with yᵢ each meter's reconciled flow times its coefficient,

    r(w) = Σ gᵢ·yᵢ(w) + Σ cᵢ·zᵢ(w) + loss + e(w)

zᵢ is the share of its readings that are zero or at full scale, and cᵢ the flow hidden behind those.
The gain errors g, the hidden flows and the loss are normal. Besides, all meters may be neglected,
and there may be one fault or leak, throughout or from some time on. The scatter e is white or
AR(1). Its sigma is not known, since storage and unmetered consumers add to it. So the likelihood is
a mixture of normal densities, summed over a grid of that sigma.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods import _robust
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
# A junction may well lose this many times its share of the expected loss, but not more than this
# share of what flows through it.
_LOSS_SPREAD, _MOST_LOSS = 2.5, 0.1
_PERSISTENCES = (0.0, 0.75)
# The scatter's sigmas as shares of the balance's size.
_SCATTERS = np.geomspace(3e-4, 2.0, 120)
# The sigma of the logarithm of a usual scatter. An unusual one is this many times as large, and
# seldom more than this share of the size. Where none is seen, this many are still expected.
_SCATTER_SPREAD, _UNUSUAL, _LARGE_SCATTER, _SOME_UNUSUAL = 0.8, 4.0, 0.02, 0.4
# A consumer's load varies by about this share, give or take a factor of e to this power.
_LOAD_SWING, _SWING_SPREAD = 0.17, 0.8
# The sigma of the logarithm of an unlisted flow, about this share of the balance's size.
_UNLISTED_SHARE, _UNLISTED_SPREAD = 0.25, 1.3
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


class Likelihood:
    """Each balance is judged alone, with priors that the others inform."""

    def __init__(self, balances: Balances) -> None:
        self._balances = balances
        each = [balances.balance([number]) for number in range(len(balances))]
        #: Per balance, in kg/s: its share of the expected loss, and how far sound meters and such
        #: losses leave its mean imbalance open.
        self.losses = _expected_losses(balances, each)
        self.tolerances = np.array(
            [
                np.hypot(one.spread(balances.accuracy), _LOSS_SPREAD * loss)
                for one, loss in zip(each, self.losses)
            ]
        )
        # How large an error of one of its meters each balance may hide.
        self._room = [
            np.hypot(one.imbalances.mean(), tolerance) if len(one.imbalances) else np.inf
            for one, tolerance in zip(each, self.tolerances)
        ]
        moves = [
            float(_robust.spread(np.diff(one.imbalances))) / one.size
            for one in each
            if one.windows > 2
        ]
        # With few balances, the one in doubt must not set the standard.
        self._usual = float(np.quantile([0.0, *moves], 0.4)) if moves else 0.0
        # The rule of succession, over the balances other than the one in doubt.
        others = max(sum(move > _UNUSUAL * self._usual for move in moves) - 1, 0)
        self._unusual = (others + _SOME_UNUSUAL) / (len(moves) + 1)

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

    def of(self, balance: Balance, numbers: list[int], scale: float = 1.0) -> Fit:
        """Of the sum of these balances, in which an edit has scaled all flows by `scale`."""
        balances, size, count = self._balances, balance.size, balance.windows
        if count < 2:
            return Fit(0.0, 0.0, -np.inf, 0.0, count)
        loss = min(scale * self.losses[numbers].sum() / size, _MOST_LOSS)
        values, terms = balance.imbalances / size - loss, balance.terms / size
        # With the readings for y, gains of -100 % would close any balance.
        flows = terms - (terms**2).mean(axis=1, keepdims=True) * balance.imbalances / size
        lasting = np.vstack([flows, np.ones(count)])
        hidden, leak = balance.hidden / size, len(flows)
        shapes = np.vstack([lasting, lasting * _clearest_step(values), hidden])
        sound, faulty = balances.accuracy[balance.meters], self._fault_sigmas(balance, numbers)
        widths = np.tile(np.r_[faulty, _LEAK], 2)
        chances = np.r_[np.full(leak, _IS_FAULTY), _LEAKS]
        chances = np.r_[chances, chances / count]
        usual = max(self._usual, balance.spread(balances.noise) / size, _SCATTERS[0])
        of_scatter, of_load = _scatter_priors(usual, self._unusual, float(values.mean()))
        neglected = np.hypot(sound, faulty * _NEGLECTED / _FAULT)
        right, leaking, unlisted = [], [], []
        for persistence, (gains, chance) in product(
            _PERSISTENCES, [(sound, 1 - _ARE_NEGLECTED), (neglected, _ARE_NEGLECTED)]
        ):
            sigmas = np.r_[gains, _LOSS_SPREAD * loss, np.zeros(leak + 1), np.ones(len(hidden))]
            density, scores, informations = _marginal(values, shapes, sigmas, persistence)
            density += np.log(chance / len(_PERSISTENCES))
            faults = _with_one_more(
                scores[:, : len(widths)], informations[:, : len(widths)], widths
            )
            mixed = np.logaddexp(0.0, log_sum(faults + np.log(chances), axis=1))
            right.append(density + mixed - np.log1p(chances.sum()) + of_scatter)
            score, information = scores[:, leak, None], informations[:, leak, None]
            large = _with_one_more(score, information, _LARGE_LEAKS[0]) + np.log(_LARGE_LEAKS[1])
            leaking.append(density + log_sum(large, axis=1) + of_scatter)
            unlisted.append(density + _with_unlisted_mean(score, information)[:, 0] + of_load)
        sums = [log_sum(np.ravel(own)) for own in (right, right + leaking, unlisted)]
        logarithms = (np.array(sums) - count * np.log(size)).tolist()
        scatter = size * _SCATTERS[np.max(right, axis=0).argmax()]
        return Fit(logarithms[0], logarithms[1], logarithms[2], float(scatter), count)


def _expected_losses(balances: Balances, each: list[Balance]) -> Floats:
    network, levels = balances.network, balances.levels
    stated = network.spec.site.unmetered_loss
    share = network.scales.fluid.usual_loss if stated is None else float(stated)
    outer = [(row[m], m) for row in balances.rows for m in row if len(balances.of_meter[m]) == 1]
    # A wrong unit may make either the supplies or the demands look huge.
    production = min(sum(levels[m] for c, m in outer if sign * c > 0) for sign in (1, -1))
    # A larger header has more pipe, but not in proportion.
    weights = np.sqrt([np.sort(levels[[*row]])[-2:].min() for row in balances.rows])
    losses = share * production * weights / max(weights.sum(), 1e-300)
    return np.asarray(np.minimum(losses, [_MOST_LOSS * one.size for one in each]))


def _scatter_priors(usual: float, share: float, mean: float) -> tuple[Floats, Floats]:
    """As logarithms: where this share of scatters is unusual, and with a load of this mean."""

    def about(centre: float, spread: float) -> Floats:
        return _normalised(-0.5 * (np.log(_SCATTERS / centre) / spread) ** 2)

    unusual = _normalised(-np.log1p((_SCATTERS / max(_LARGE_SCATTER, usual)) ** 2))
    right = np.logaddexp(np.log(1 - share) + about(usual, _SCATTER_SPREAD), np.log(share) + unusual)
    return right, about(np.hypot(_LOAD_SWING * mean, usual), _SWING_SPREAD)


def _clearest_step(values: Floats) -> Floats:
    """0 before it and 1 after. The window in which it happens has its share."""
    count, sums = len(values), np.cumsum(values - values.mean())[:-1]
    before = np.arange(1, count)
    at = int((sums**2 / (before * (count - before))).argmax()) + 1
    low, high = np.median(values[max(at - 4, 0) : at]), np.median(values[at : at + 4])
    step = np.where(np.arange(count) >= at, 1.0, 0.0)
    shares = np.clip((values[at - 1 : at + 1] - low) / (high - low + 1e-300), 0.0, 1.0)
    # Only one of the two windows beside it can be partly affected.
    partly = int(shares[0] < 1 - shares[1])
    step[at - 1 + partly] = shares[partly]
    return step


def _marginal(
    values: Floats, shapes: Floats, sigmas: Floats, persistence: float
) -> tuple[Floats, Floats, Floats]:
    """Per scatter: the log density of values = Σ N(0, sigma²)·shape + scatter, and each shape's
    score and information under it. The covariance is inverted through its low rank.
    """
    both, innovation = np.vstack([values, shapes]), np.sqrt(1 - persistence**2)
    both[:, 1:] = (both[:, 1:] - persistence * both[:, :-1]) / innovation
    factors = (both[1:] * sigmas[:, None])[sigmas > 0]
    _, singular, basis = np.linalg.svd(factors, full_matrices=False)
    along = both @ basis.T
    rest, variances = both - along @ basis, _SCATTERS[:, None] ** 2
    weights = 1 / (singular**2 + variances)
    scores = weights @ (along * along[0]).T + rest @ rest[0] / variances
    information = weights @ (along[1:] ** 2).T + (rest[1:] ** 2).sum(axis=1) / variances
    log_determinant = (len(values) - len(singular)) * np.log(variances[:, 0])
    log_determinant += 2 * (len(values) - 1) * np.log(innovation) - np.log(weights).sum(axis=1)
    return -(scores[:, 0] + log_determinant) / 2, scores[:, 1:], information


def _with_one_more(score: Floats, information: Floats, width: Floats) -> Floats:
    """What a further normal term of this sigma adds to the log density."""
    precision = 1 + information * width**2
    return np.asarray(((score * width) ** 2 / precision - np.log(precision)) / 2)


def _with_unlisted_mean(score: Floats, information: Floats) -> Floats:
    """What a constant with a log-normal prior adds, by Laplace's approximation."""
    level = np.abs(score / information) + 1e-9
    spread = np.log(level / _UNLISTED_SHARE) / _UNLISTED_SPREAD
    width = np.minimum(information**-0.5 / (_UNLISTED_SPREAD * level), 1.0)
    width *= np.where(score > 0, _LEAVING, 1 - _LEAVING)
    return np.asarray((score**2 / information - spread**2) / 2 + np.log(width))


def _normalised(logarithms: Floats) -> Floats:
    return logarithms - log_sum(logarithms)
