"""Chooses the lasting faults: adds, moves, swaps and drops them while the evidence pays for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods._bias_evidence import SHORTEST, Evidence
from steamspec_plugins.methods._bias_fit import DRIFTS, Fit, Shape, Term
from steamspec_plugins.methods._bias_noise import inflation, scatter
from steamspec_plugins.methods._bias_regroup import regroup
from steamspec_plugins.methods._suspects import critical_z

if TYPE_CHECKING:
    from steamspec.plugin import Floats

# Costs are in χ² of independent residuals. A flow meter most often errs in proportion to its flow.
_SHAPE_COST = {"gain": 0.0, "offset": 4.0, "drift": 4.0, "zero_drift": 8.0}
_LEAK_COST = 6.0
# Sizes are taken as log-normal: most are of a few sigmas, within a factor of about three.
_USUAL_SIZE, _SIZE_SPREAD = 2.0, 1.1
# Another explanation is a rival unless it is worse by this much: e² times less probable.
_MARGIN = 4.0
# No fault follows its shape exactly, so one that differs by less than this share is a rival too.
_MODEL_ERROR = 0.001
_SHORTLIST = 4
_MOST_REGROUPED = 6
_LARGE_GAIN, _ENTANGLED = 0.25, 100.0


@dataclass(frozen=True)
class Explanation:
    """A fault, with its size if it is the one that is real."""

    term: Term
    size: float
    sigma: float


def _shapes_like(term: Term) -> tuple[Shape, ...]:
    return DRIFTS if term.shape in DRIFTS else ("gain", "offset")


class Search:
    def __init__(self, evidence: Evidence, options: Any) -> None:
        self.evidence, self.options = evidence, options
        network, self.bins = evidence.network, evidence.score.shape[1]
        subjects = np.arange(len(evidence.score))
        self.is_leak = subjects >= evidence.meters
        self.is_flow = np.zeros(len(subjects), bool)
        self.is_flow[: evidence.meters] = (network.measured >= 0) & (
            network.measured < len(network.streams)
        )
        self.is_checked = (evidence.information > 0).sum(axis=1) >= 2 * SHORTEST
        self.is_checked &= ~self.is_leak | options.leaks
        self.base_cost = float(critical_z(options.alpha, self.is_checked.sum()) ** 2)
        self.edge_cost = 1 + np.log(self.bins)
        self._tried: set[Term] = set()
        #: The inflation of each subject's residuals, and the typical one.
        self.noises, self.noise = np.ones(len(subjects)), 1.0

    def run(self) -> Fit:
        fit = self._relevel(Fit(self.evidence, {}, ()))
        for _ in range(2 * self.options.max_faults):
            larger = self._best_addition(fit) if len(fit.terms) < self.options.max_faults else None
            if larger is None:
                break
            self._tried.update(larger.terms)
            fit = self._tidy(self._relevel(larger), larger.terms[-1:])
            fit = self._regrouped(fit, larger.terms[-1])
        return fit

    def _regrouped(self, fit: Fit, newest: Term) -> Fit:
        """Choose the faults around the newest afresh: over their spans, but on any subjects."""
        near = [term for term in fit.terms if self._touches(term, newest)]
        near = sorted(near, key=lambda term: -self._closeness(term, newest))[:_MOST_REGROUPED]
        kinds = set()
        for term in near:
            kinds |= {replace(term, subject=0, shape=shape) for shape in _shapes_like(term)}
        if not kinds:
            return fit
        ordered, subjects = sorted(kinds, key=repr), np.arange(len(self.is_leak))
        fixed = np.concatenate(
            [np.where(self._allowed(k.shape, 1.0), self.cost(k, subjects), np.inf) for k in ordered]
        )
        per_unit = np.concatenate([self.in_sigmas(fit, kind, 1.0, subjects) for kind in ordered])
        is_leak = np.tile(self.is_leak, len(ordered))

        def price(candidates: Any, sizes: Floats) -> Floats:
            total = fixed[candidates] + self._size_cost(sizes * per_unit[candidates])
            return np.where(is_leak[candidates] & (sizes <= 0), np.inf, self.noise * total)

        rest = fit.without(*near)
        found = regroup(rest, ordered, len(near) + 2, price)
        if set(found) == set(near):
            return fit
        other = self._tidy(self._relevel(rest.with_terms([*rest.terms, *found])), found)
        return max(fit, other, key=self._worth)

    def _worth(self, fit: Fit) -> float:
        prices = (self.price(fit, term, size) for term, size in zip(fit.terms, fit.sizes))
        return fit.drop - self.noise * sum(prices)

    def _relevel(self, fit: Fit) -> Fit:
        """Gains are proportional to the readings, which the faults fitted so far help denoise."""
        for _ in range(2 if fit.terms else 1):
            residual = fit.residual()
            signal = np.zeros_like(residual)
            signal[: self.evidence.meters] = self.evidence.signal(residual)
            drifted = np.ones_like(signal)
            for term, size in zip(fit.terms, fit.sizes):
                if term.shape == "drift":
                    drifted[term.subject] += size * term.profile(self.bins)
            levels = {
                "gain": signal * self.is_flow[:, None],
                "offset": np.broadcast_to(1.0, signal.shape),
                "zero_drift": np.broadcast_to(1.0, signal.shape),
                "drift": np.where(self.is_flow[:, None], signal / np.maximum(drifted, 0.3), 1.0),
            }
            fit = Fit(self.evidence, levels, fit.terms)
        self.noises = np.array([inflation(z) for z in self.evidence.standardised(fit.residual())])
        self.noise = (
            float(np.median(self.noises[self.is_checked])) if self.is_checked.any() else 1.0
        )
        return fit

    def cost(self, term: Term, subjects: Any = None) -> Any:
        """What a fault must explain to be believed: the more freedom it had, the more.

        With `subjects`, the same for a fault like it on each of them.
        """
        subjects = term.subject if subjects is None else subjects
        of_meter = _SHAPE_COST[term.shape] * (self.is_flow[subjects] | (term.shape in DRIFTS))
        edges = (term.start > 0) + (term.stop < self.bins)
        return (
            self.base_cost
            + np.where(self.is_leak[subjects], _LEAK_COST, of_meter)
            + self.edge_cost * edges
        )

    @staticmethod
    def _size_cost(in_sigmas: Any) -> Any:
        return (np.log(np.clip(np.abs(in_sigmas), 1e-2, 1e2) / _USUAL_SIZE) / _SIZE_SPREAD) ** 2

    def in_sigmas(self, fit: Fit, term: Term, size: float, subjects: Any = None) -> Any:
        """The fault's root mean square, in sigmas of one reading."""
        at = term.subject if subjects is None else subjects, slice(term.start, term.stop)
        squares = (size * fit.levels[term.shape][at] / self.evidence.sample_sigma[at]) ** 2
        is_known = np.isfinite(squares)
        return np.sqrt(squares.sum(axis=-1, where=is_known) / np.maximum(is_known.sum(axis=-1), 1))

    def price(self, fit: Fit, term: Term, size: float) -> float:
        """`cost`, and more for a size that is unusual: between rivals, that counts too."""
        return float(self.cost(term) + self._size_cost(self.in_sigmas(fit, term, size)))

    def own_noise(self, fit: Fit, term: Term) -> float:
        """The inflation of this subject's residuals, and no less than the fault's own misfit."""
        z = self.evidence.standardised(fit.residual(term.subject), term.subject)
        inside = z[term.start : term.stop]
        is_misfit = scatter(inside) > 3 * max(1.0, np.nanmedian(z**2) / 0.455)
        own = inflation(z)
        # A figure from one short series can be low by chance, which its peers' make up for.
        own = max(own, min(self.noise, 1.5 * own))
        return max(own, scatter(inside), inflation(inside)) if is_misfit else own

    def is_real(self, fit: Fit, term: Term) -> bool:
        at = fit.terms.index(term)
        if self.is_leak[term.subject] and (fit.sizes[at] <= 0 or term.shape != "offset"):
            return False
        # Scaling all the meters of a balance to nothing would close it too. And at a steady load,
        # a huge gain that an offset cancels would only be fitting the noise.
        alone = fit.signatures[at] ** 2 @ self.evidence.information[term.subject]
        is_proportional = self.is_flow[term.subject] and term.shape in ("gain", "drift")
        if (
            is_proportional
            and abs(fit.sizes[at]) > _LARGE_GAIN
            and alone * fit.covariance[at, at] > _ENTANGLED
        ):
            return False
        is_large = self.in_sigmas(fit, term, fit.sizes[at]) >= self.options.min_size
        return is_large and fit.own_drop(term) > self.own_noise(fit, term) * self.cost(term)

    def _allowed(self, shape: Shape, sizes: Any) -> Any:
        if shape == "offset":
            return self.is_checked & ~(self.is_leak & (sizes <= 0))
        return self.is_checked & (~self.is_leak if shape == "drift" else self.is_flow)

    def _shortlist(self, drops: Floats) -> list[int]:
        """Also by significance, so that a noisy corner of the network hides no fault elsewhere."""
        orders = (
            np.argsort(-key, kind="stable")[:_SHORTLIST] for key in (drops, drops / self.noises)
        )
        return sorted({int(subject) for order in orders for subject in order})

    def _candidates(
        self, fit: Fit, spans: set[tuple[int, int]], residual: Floats
    ) -> Iterator[tuple[float, Term]]:
        """The best few subjects for each shape over each of these spans."""
        for start, stop in sorted(spans):
            for shape in ("gain", "offset"):
                like = Term(0, shape, start, stop)
                drops, sizes, _ = fit.additions(like, residual)
                drops *= self._allowed(shape, sizes)
                for subject in self._shortlist(drops):
                    yield drops[subject], replace(like, subject=subject)

    def _scan(self, fit: Fit, residual: Floats) -> Iterator[tuple[float, Term]]:
        """The best few subjects for each shape over any span."""
        from steamspec_plugins.methods._bias_loops import best_windows

        for shape in ("gain", "offset"):
            level, found = fit.levels[shape], np.zeros((len(residual), 3))
            sums = np.zeros((2, self.bins + 1))
            best_windows(
                level * residual, level**2 * self.evidence.information, SHORTEST, sums, found
            )
            drops = found[:, 0] * self.is_checked
            for subject in self._shortlist(drops):
                yield (
                    drops[subject],
                    Term(subject, shape, int(found[subject, 1]), int(found[subject, 2])),
                )

    def _ranked(
        self, fit: Fit, residual: Floats, found: list[tuple[float, Term]]
    ) -> list[tuple[float, Term]]:
        """Candidates with their ends settled, each also as a drift, by their gain over cost."""
        starts = {term for drop, term in found if drop > self.base_cost / 2}
        starts |= {
            replace(term, shape=shape)
            for term in starts
            for shape in DRIFTS
            if self._allowed(shape, 1.0)[term.subject]
        }
        gains = {}
        for start in sorted(starts, key=repr):
            term, drop, size = fit.best_span(start, residual, self.noise * self.edge_cost)
            if term not in fit.terms and not (self.is_leak[term.subject] and size <= 0):
                gains[term] = drop - self.noise * self.price(fit, term, size)
        return sorted(((gain, term) for term, gain in gains.items()), key=lambda pair: -pair[0])

    def _best_addition(self, fit: Fit) -> Fit | None:
        residual = fit.residual()
        whole = list(self._candidates(fit, {(0, self.bins)}, residual))
        for _, term in self._ranked(fit, residual, [*whole, *self._scan(fit, residual)]):
            if term not in self._tried and self.is_real(
                larger := fit.with_terms([*fit.terms, term]), term
            ):
                return larger
        # A gain error with an offset leaves, after either alone, a misfit that hides both.
        for _, term in sorted(whole, key=lambda pair: -pair[0])[:_SHORTLIST]:
            pair = [replace(term, shape=shape) for shape in ("gain", "offset")]
            if self.is_flow[term.subject] and not set(pair) & {*fit.terms, *self._tried}:
                larger = fit.with_terms([*fit.terms, *pair])
                if all(self.is_real(larger, part) for part in pair):
                    return larger
        return None

    def _tidy(self, fit: Fit, changed: Sequence[Term]) -> Fit:
        """An early choice was made without knowing the later ones, so reconsider each."""
        for _ in range(4):
            before = fit.terms
            for term in before:
                if term in fit.terms and any(self._touches(term, other) for other in changed):
                    fit = self._reconsider(fit, term)
            while weak := [term for term in fit.terms if not self.is_real(fit, term)]:
                fit = fit.without(min(weak, key=fit.own_drop))
            if fit.terms == before:
                break
            fit = self._relevel(fit)
        return fit

    def _closeness(self, term: Term, other: Term) -> float:
        """The correlation of two subjects' scores."""
        information = self.evidence.information
        shared = np.abs(self.evidence.response(other.subject)[term.subject]).sum()
        return float(
            shared / np.sqrt(information[term.subject].sum() * information[other.subject].sum())
        )

    def _touches(self, term: Term, other: Term) -> bool:
        """Whether two faults are so near in the network that one can change the other's choice."""
        return self._closeness(term, other) > 1e-3

    def _reconsider(self, fit: Fit, term: Term) -> Fit:
        rest = fit.without(term)
        residual, own = rest.residual(), fit.own_drop(term)
        found = [*self._candidates(rest, {(term.start, term.stop)}, residual), (own, term)]
        ranked = self._ranked(rest, residual, [pair for pair in found if pair[0] > own / 2])
        worth = own - self.noise * self.price(fit, term, fit.sizes[fit.terms.index(term)])
        for gain, better in ranked:
            if better == term or gain < worth + 1e-3:
                break
            if self.is_real(swapped := rest.with_terms([*rest.terms, better]), better):
                return swapped
        return fit

    def explanations(self, fit: Fit, term: Term) -> list[Explanation]:
        """The fitted fault, and then every other subject that would explain it about as well."""
        at, rest, noise = fit.terms.index(term), fit.without(term), self.own_noise(fit, term)
        if term.shape in DRIFTS and term.start > 0:
            # A line with a free start is less sure of its end than one through a known point.
            noise *= 4 / 3
        own, residual = fit.own_drop(term), rest.residual()
        found = {
            term.subject: (
                np.inf,
                Explanation(term, fit.sizes[at], np.sqrt(noise * fit.covariance[at, at])),
            )
        }
        for shape in _shapes_like(term):
            drops, sizes, information = rest.additions(replace(term, shape=shape), residual)
            distinct = fit.additions(replace(term, shape=shape), residual).information
            for subject in np.flatnonzero(self._allowed(shape, sizes) & (drops > own / 2)).tolist():
                rival = replace(term, subject=subject, shape=shape)
                is_as_good = distinct[subject] < _MODEL_ERROR * information[subject]
                lead = (own - drops[subject]) / noise
                lead += self.price(fit, rival, sizes[subject]) - self.price(
                    fit, term, fit.sizes[at]
                )
                if (is_as_good or lead < _MARGIN) and -lead > found.get(subject, (-np.inf,))[0]:
                    sigma = abs(sizes[subject]) * np.sqrt(noise / drops[subject])
                    found[subject] = -lead, Explanation(rival, sizes[subject], sigma)
        return [explanation for _, explanation in found.values()]
