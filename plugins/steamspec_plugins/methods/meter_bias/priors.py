"""What is believed before the balances are looked at.

The odds are for one subject and one run. They are judgements of how plants fail, not measurements:
a flow meter errs in its gain more often than in its zero, and a fault is far likelier to go on than
to end by itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias.terms import Effect, Shape, Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Mask
    from steamspec_plugins.methods.meter_bias.stored import Stored
    from steamspec_plugins.methods.meter_bias.subjects import Subjects
    from steamspec_plugins.methods.meter_bias.windows import Windows

#: The share of the instruments that are faulty from the start is Beta(1, 9).
FAULTY_SHARE = (1.0, 9.0)
#: How much likelier a further leak is at a junction that has one.
LEAKS_AGAIN = 30.0
#: The share of unlisted flows that enter a junction, rather than leave it.
ENTERING = 0.03
# The odds of a fault that stands throughout, of a step, and of a drift.
_ODDS = {
    "usual": (1.0, 0.03, 0.015),
    "zero": (0.005, 0.008, 0.002),
    "leak": (0.012, 0.02, 0.002),
    "censored": (0.02, 0.0, 0.0),
    # As an instrument's, so that where the two look alike the prior does not choose.
    "degradation": (1.0, 0.03, 0.015),
}
# The shares of the faults in time that only start, that only end, and that do both.
_STARTS, _ENDS, _BOTH = 0.6, 0.1, 0.3
# How many times a run has that can be told apart, for a step and for either end of a drift.
_STEP_TIMES, _DRIFT_TIMES = 50, 8
# A fault's size is normal, with the first sigma or, one time in eight, with the second. They are
# shares of the flow or of a unit's performance, or for a state multiples of its stated sigma.
_WIDTHS = {
    "gain": (0.08, 0.6),
    "zero": (0.1, 0.6),
    "leak": (0.04, 0.3),
    "state": (6.0, 60.0),
    "censored": (0.3, 1.0),
    "degradation": (0.06, 0.4),
}
_WIDE = 1 / 8
# The chance of an unmetered loss all over the site, and of flows hidden below the meters' cut-offs.
_HAS_LOSS, _HAS_CUTOFFS = 0.3, 0.3
# The chance that noisy instruments agree much better than their accuracy says, and by what factor.
_ARE_CLOSE, _CLOSE = 0.2, 0.3
# The least calibration error of any instrument, as a share of its stated sigma.
_LEAST_CALIBRATION = 0.03
# A curve was learnt from uncorrected readings, so its level is free to within this.
_LEVEL_OF_CURVE = 0.5
# The share of a heat loss's sigma that is one pipe's own, and the chance that none of it is.
_OWN_LOSS, _LOSE_ALIKE = 0.4, 0.3


@dataclass(frozen=True)
class Background:
    """One hypothesis on the terms that are always there: they are mean + factors · N(0, I)."""

    mean: Floats
    factors: Floats
    log_probability: float
    has_loss: bool
    has_cutoffs: bool
    #: Where a loss is assumed: a row per junction, which sums the terms to its mean loss.
    losses: Floats | None

    @property
    def name(self) -> tuple[int, bool, bool]:
        """What tells it from the other hypotheses."""
        return self.factors.shape[1], self.has_loss, self.has_cutoffs


class Priors:
    """`calibration` is each sound instrument's calibration error, as a share of its stated sigma.

    It may be much less for those whose noise alone comes near their accuracy: `is_noisy`.
    """

    def __init__(
        self,
        windows: Windows,
        calibration: Floats,
        is_noisy: Mask,
        options: Any,
        stored: Stored | None,
    ) -> None:
        self._windows, self._options, self._stored = windows, options, stored
        self._is_noisy = is_noisy
        subjects = self.subjects = windows.subjects
        self._rows = windows.region.subjects.tolist()
        self.calibration = np.maximum(calibration, _LEAST_CALIBRATION)
        self.loss_share = loss_share(subjects) * options.leaks
        #: Junctions whose loss neither the spec nor an earlier step gives.
        self._losing = [s for s in self._rows if subjects.is_junction[s] and not subjects.sigma[s]]
        #: The curves whose level no good period has tied to the instruments' errors.
        self.self_taught = [
            s
            for s in self._rows
            if subjects.is_curve[s] and not (stored and stored.knows(subjects, s))
        ]
        #: They, and what only they check, can be seen to change but not to be wrong throughout.
        self._has_no_reference = windows.mimicked_by(self.self_taught)
        #: The terms that are always there.
        self.terms = [term for subject in self._rows for term in self._standing(subject)]
        self._index = {term: number for number, term in enumerate(self.terms)}

    def _standing(self, subject: int) -> Iterator[Term]:
        subjects = self.subjects
        if subjects.is_flow[subject] or subjects.is_junction[subject]:
            effects: list[Effect] = ["gain", "offset"]
        else:
            effects = ["offset"] if subjects.sigma[subject] else []
        for start, stop in pairwise([0, *subjects.services.get(subject, ()), subjects.samples]):
            yield from (Term(subject, effect, "step", start, stop) for effect in effects)
        if subjects.was_zero[subject]:
            yield self._throughout(subject, "at_zero")
        if subjects.was_full[subject]:
            yield self._throughout(subject, "at_full_scale")

    def _throughout(self, subject: int, effect: Effect) -> Term:
        return Term(subject, effect, "step", 0, self.subjects.samples)

    def _sound_sigma(self, term: Term) -> float:
        subjects, subject = self.subjects, term.subject
        sigma, level = subjects.sigma[subject], subjects.level[subject]
        if subject in self.self_taught:
            return _LEVEL_OF_CURVE
        if not subjects.is_instrument[subject]:
            return float(sigma * (term.effect == "offset"))
        if term.effect in ("at_zero", "at_full_scale"):
            return 0.1 * level * (term.effect == "at_full_scale")
        if not subjects.is_flow[subject]:
            return float(self.calibration[subject] * sigma)
        # An accuracy that is no share of the reading leaves open whether gain or zero is off.
        constant = max(sigma**2 - (subjects.relative[subject] * level) ** 2, 0.0) / 2
        if term.effect == "offset":
            return float(self.calibration[subject] * np.sqrt(constant))
        return (
            float(self.calibration[subject] * np.sqrt(sigma**2 - constant) / level)
            if level
            else 0.0
        )

    def _heat_losses(self, sigmas: Floats, shared: Floats) -> list[tuple[Floats, Floats, float]]:
        """The terms' own sigmas and shared factors, with the chance of each way to split them.

        Pipes that are insulated alike lose heat alike, so one calibrates the others.
        """
        loses_heat = self.subjects.is_heat_balance[[term.subject for term in self.terms]]
        if not (sigmas * loses_heat).any():
            return [(sigmas, shared, 1.0)]
        splits = [(_OWN_LOSS, 1 - _LOSE_ALIKE), (0.0, _LOSE_ALIKE)]
        return [
            (
                sigmas * np.where(loses_heat, own, 1.0),
                np.column_stack([shared, sigmas * loses_heat * np.sqrt(1 - own**2)]),
                chance,
            )
            # One sample cannot choose between them.
            for own, chance in (splits if self._windows.count > 1 else splits[:1])
        ]

    def _calibrations(self, sigmas: Floats, shared: Floats) -> list[tuple[Floats, float]]:
        """Factors for errors as the spec has them and, where it may be, for much smaller ones."""
        as_stated = np.hstack([np.diag(sigmas)[:, sigmas > 0], shared])
        is_noisy = self._is_noisy[[term.subject for term in self.terms]]
        if self._stored is not None or not is_noisy.any():
            return [(as_stated, 1.0)]
        # What the meters have in common cannot show, so that part stays as large.
        is_gain = np.array([term.effect == "gain" for term in self.terms]) & is_noisy
        common = sigmas * is_gain / np.sqrt(max(is_gain.sum(), 1))
        close = np.diag(sigmas * np.where(is_noisy, _CLOSE, 1.0))[:, sigmas > 0]
        return [(as_stated, 1 - _ARE_CLOSE), (np.column_stack([close, common, shared]), _ARE_CLOSE)]

    def backgrounds(self) -> list[Background]:
        """With and without a loss, flows below the cut-offs, and calibrations that agree well."""
        mean, sigmas = np.zeros(len(self.terms)), np.array([*map(self._sound_sigma, self.terms)])
        shared = np.zeros((len(mean), 0))
        if self._stored is not None:
            mean, sigmas, shared = self._stored.prior(self.terms, sigmas, self.subjects)
        sound: list[tuple[Any, float]] = [
            (factors, chance * split_chance)
            for *split, split_chance in self._heat_losses(sigmas, shared)
            for factors, chance in self._calibrations(*split)
        ]
        loss, cutoffs = self._loss(), self._cutoffs()
        has_loss = self._stored is not None and self._stored.has_loss
        options = [
            [(None, 1.0)] if part is None else [(None, 1 - chance), (part, chance)]
            for part, chance in ((None if has_loss else loss, _HAS_LOSS), (cutoffs, _HAS_CUTOFFS))
        ]
        found = []
        for (factors, chance), (with_loss, loss_chance), (with_cutoffs, cutoff_chance) in product(
            sound, *options
        ):
            parts = [part for part in (with_loss, with_cutoffs) if part is not None]
            found.append(
                Background(
                    mean + sum(part[0] for part in parts),
                    np.hstack([factors, *(part[1] for part in parts)]),
                    float(np.log(chance * loss_chance * cutoff_chance)),
                    has_loss or with_loss is not None,
                    with_cutoffs is not None,
                    None if with_loss is None else self._mean_losses(),
                )
            )
        return found

    def _loss(self) -> tuple[Floats, Floats] | None:
        """A constant loss of the expected size, give or take as much, shared by the junctions.

        Each junction has a part of its own on top, and the whole may follow the production.
        """
        subjects = self.subjects
        if not self._losing or not self.loss_share:
            return None
        # A larger header has more pipe, but not in proportion.
        weights = {s: np.sqrt(subjects.level[zone]).sum() for s, zone in subjects.zones.items()}
        shares = np.array([weights[s] for s in self._losing]) / max(sum(weights.values()), 1e-300)
        expected = self.loss_share * shares * self._windows.production
        offsets, gains = (
            [self._index[self._throughout(subject, effect)] for subject in self._losing]
            for effect in ("offset", "gain")
        )
        mean, factors = np.zeros(len(self.terms)), np.zeros((len(self.terms), len(offsets) + 2))
        mean[offsets] = factors[offsets, 0] = expected
        factors[gains, 1] = self.loss_share * shares / 2
        factors[offsets, 2:] = np.diag(expected)
        return mean, factors

    def _mean_losses(self) -> Floats:
        sums = np.zeros((len(self._losing), len(self.terms)))
        for row, subject in enumerate(self._losing):
            sums[row, self._index[self._throughout(subject, "offset")]] = 1.0
            sums[row, self._index[self._throughout(subject, "gain")]] = self._windows.production
        return sums

    def _cutoffs(self) -> tuple[Floats, Floats] | None:
        """A flow anywhere between nothing and the cut-off, behind each meter's zeros."""
        terms = [term for term in self.terms if term.effect == "at_zero"]
        if not terms:
            return None
        rows = [self._index[term] for term in terms]
        cutoffs = self.subjects.cutoff[[term.subject for term in terms]]
        mean, factors = np.zeros(len(self.terms)), np.zeros((len(self.terms), len(rows) + 1))
        mean[rows], factors[rows, 0], factors[rows, 1:] = (
            -0.3 * cutoffs,
            0.15 * cutoffs,
            np.diag(0.2 * cutoffs),
        )
        return mean, factors

    # The faults.

    def effects(self, subject: int) -> Sequence[Effect]:
        """Those that a fault of this subject may have."""
        subjects = self.subjects
        if subjects.is_flow[subject]:
            return ("gain", "offset") if subjects.level[subject] else ()
        may_leak = subjects.is_junction[subject] and self._options.leaks
        may_fail = subjects.is_instrument[subject] or subjects.is_curve[subject]
        return ("offset",) if may_fail or may_leak else ()

    def standing_faults(self) -> list[Term]:
        return [
            term
            for term in self.terms
            if term.effect in (*self.effects(term.subject), "at_zero", "at_full_scale")
            and self._may_stand(term.subject)
        ]

    def _may_stand(self, subject: int) -> bool:
        """Whether it can be at fault throughout the run."""
        subjects = self.subjects
        may_stand = self.loss_share or subjects.is_instrument[subject] or subjects.is_curve[subject]
        return bool(may_stand) and subject not in self._has_no_reference

    def _kind(self, subject: int, effect: Effect) -> str:
        if effect in ("at_zero", "at_full_scale"):
            return "censored"
        if self.subjects.is_flow[subject]:
            return "gain" if effect == "gain" else "zero"
        if self.subjects.is_curve[subject]:
            return "degradation"
        return "state" if self.subjects.is_instrument[subject] else "leak"

    def counts_as_faulty_from_the_start(self, term: Term) -> bool:
        """Whether `FAULTY_SHARE` gives its odds."""
        return term in self._index and self._kind(*term[:2]) in ("gain", "state", "degradation")

    def widths(self, subject: int, effect: Effect) -> list[tuple[float, float]]:
        """The sigmas that such a fault's size may have, each with the logarithm of its chance."""
        subjects, kind = self.subjects, self._kind(subject, effect)
        scales = {"gain": 1.0, "degradation": 1.0, "state": subjects.sigma[subject]}
        scale = scales.get(kind, subjects.level[subject])
        if kind == "leak":
            scale = subjects.level[subjects.zones[subject]].max()
        scale = scale or subjects.largest_flow or 1.0
        narrow, wide = _WIDTHS[kind]
        return [(narrow * scale, np.log(1 - _WIDE)), (wide * scale, np.log(_WIDE))]

    def log_odds(self, subject: int, effect: Effect, shape: Shape, start: Any, stop: Any) -> Any:
        """Of a fault with these times, against none. `start` and `stop` may be arrays."""
        standing, step, drift = _ODDS.get(self._kind(subject, effect), _ODDS["usual"])
        known = [0, *self.subjects.services.get(subject, ()), self.subjects.samples]
        is_starting, is_ending = (
            np.all([edge != at for at in edges], axis=0)
            for edge, edges in ((start, known[:-1]), (stop, known[1:]))
        )
        if shape == "step":
            times = min(_STEP_TIMES, self._windows.count)
            in_time = (
                step
                * np.where(is_ending, np.where(is_starting, 2 * _BOTH / times, _ENDS), _STARTS)
                / times
            )
        else:
            standing = drift / 4
            in_time = drift / 2 / _DRIFT_TIMES ** (1.0 * is_starting + is_ending)
            in_time = in_time * np.where(is_ending & (shape == "ramp"), _ENDS, 1.0)
        # `alpha` scales the odds of every fault alike, from those at its default.
        odds = np.where(is_starting | is_ending, in_time, standing) * self._options.alpha / 0.01
        if not self._may_stand(subject):
            odds = odds * ((shape != "step") | is_starting | is_ending)
        if subject in self._has_no_reference:
            # Without a good period, the start of the run stands for one.
            odds = odds * ((shape != "step") | is_starting)
        return np.log(np.maximum(odds, 1e-300))


def loss_share(subjects: Subjects) -> float:
    network = subjects.network
    stated = network.spec.site.unmetered_loss
    return network.scales.fluid.usual_loss if stated is None else float(stated)
