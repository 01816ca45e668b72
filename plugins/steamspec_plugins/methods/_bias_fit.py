"""A joint least-squares fit of some lasting faults, and what any further fault would add to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from steamspec_plugins.methods._bias_evidence import SHORTEST, Evidence

if TYPE_CHECKING:
    from steamspec.plugin import Floats

#: A leak is an offset whose subject is a junction. A drift grows evenly from nothing: a flow
#: meter's as a share of its flow, unless it is its zero that drifts.
Shape = Literal["gain", "offset", "drift", "zero_drift"]
DRIFTS: tuple[Shape, ...] = ("drift", "zero_drift")
# A fault that the fitted ones explain to within this share adds nothing that can be estimated.
COLLINEAR = 1e-5


@dataclass(frozen=True)
class Term:
    """One fault, over the bins from `start` up to before `stop`."""

    subject: int
    shape: Shape
    start: int
    stop: int

    def profile(self, bins: int) -> Floats:
        profile = np.zeros(bins)
        length = self.stop - self.start
        profile[self.start : self.stop] = (
            (np.arange(length) + 0.5) / length if self.shape in DRIFTS else 1.0
        )
        return profile


class Added(NamedTuple):
    """Per candidate: the further fall in χ², its size, and the information left for that size."""

    drops: Floats
    sizes: Floats
    information: Floats


class Fit:
    """`levels` holds what a fault of each shape is proportional to, a row per subject."""

    def __init__(
        self, evidence: Evidence, levels: dict[str, Floats], terms: Sequence[Term]
    ) -> None:
        self.evidence, self.levels, self.terms = evidence, levels, tuple(terms)
        self.bins = evidence.score.shape[1]
        self.signatures = np.array([self.signature(term) for term in terms]).reshape(-1, self.bins)
        subjects = [term.subject for term in terms]
        gram = np.array(
            [
                (self.signatures * evidence.response(t.subject)[subjects]) @ s
                for t, s in zip(terms, self.signatures)
            ]
        ).reshape(len(terms), len(terms))
        scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        self.covariance = np.linalg.pinv(
            (gram + gram.T) / 2 / np.outer(scale, scale), 1e-10, True
        ) / np.outer(scale, scale)
        pull = (self.signatures * evidence.score[subjects]).sum(axis=1)
        self.sizes: Floats = self.covariance @ pull
        #: The fall in χ² that the faults bring together.
        self.drop = float(self.sizes @ pull)

    def signature(self, term: Term) -> Floats:
        return self.levels[term.shape][term.subject] * term.profile(self.bins)

    def with_terms(self, terms: Sequence[Term]) -> Fit:
        return Fit(self.evidence, self.levels, terms)

    def without(self, *terms: Term) -> Fit:
        return self.with_terms([term for term in self.terms if term not in terms])

    def errors(self) -> dict[int, Floats]:
        """Each subject's fitted bias or leak in each bin."""
        errors: dict[int, Floats] = {}
        for term, size, signature in zip(self.terms, self.sizes, self.signatures):
            errors[term.subject] = errors.get(term.subject, 0.0) + size * signature
        return errors

    def residual(self, rows: Any = slice(None)) -> Floats:
        """The scores that are left."""
        score = self.evidence.score[rows].copy()
        for subject, error in self.errors().items():
            score -= self.evidence.response(subject)[rows] * error
        return score

    def own_drop(self, term: Term) -> float:
        """The rise in χ² if this one of the terms were left out."""
        at = self.terms.index(term)
        return float(self.sizes[at] ** 2 / max(self.covariance[at, at], 1e-300))

    def _added(self, pull: Floats, weight: Floats, overlap: Floats) -> Added:
        own = weight - np.einsum("kc,kc->c", overlap, self.covariance @ overlap)
        size = np.divide(pull, own, out=np.zeros_like(pull), where=own > COLLINEAR * weight)
        return Added(size * pull, size, own)

    def additions(self, like: Term, residual: Floats) -> Added:
        """What a fault of this shape and span would add, for every subject."""
        span = slice(like.start, like.stop)
        shapes = self.levels[like.shape][:, span] * like.profile(self.bins)[span]
        overlap = [
            np.einsum(
                "st,st,t->s", shapes, self.evidence.response(term.subject)[:, span], signature[span]
            )
            for term, signature in zip(self.terms, self.signatures)
        ]
        weight = np.einsum("st,st,st->s", shapes, shapes, self.evidence.information[:, span])
        pull = np.einsum("st,st->s", shapes, residual[:, span])
        return self._added(pull, weight, np.array(overlap).reshape(-1, len(pull)))

    def best_span(
        self, term: Term, residual: Floats, edge_cost: float
    ) -> tuple[Term, float, float]:
        """Move each end of a candidate in turn. Returns it, its fall in χ², and its size."""
        subject, level = term.subject, self.levels[term.shape][term.subject]
        overlaps = [
            self.evidence.response(t.subject)[subject] * s
            for t, s in zip(self.terms, self.signatures)
        ]
        linear = level * np.array([residual[subject], *overlaps])
        square = level**2 * self.evidence.information[subject]
        time = np.arange(self.bins) + 0.5
        powers = (0, 1, 2) if term.shape in DRIFTS else (0,)
        linears, squares = (
            [_running(cells * time**p) for p in powers] for cells in (linear, square)
        )

        def over(start: Any, stop: Any) -> Added:
            first, second = (
                [sums[..., stop] - sums[..., start] for sums in s] for s in (linears, squares)
            )
            if term.shape in DRIFTS:
                first[0] = (first[1] - start * first[0]) / (stop - start)
                second[0] = (second[2] - 2 * start * second[1] + start**2 * second[0]) / (
                    stop - start
                ) ** 2
            return self._added(first[0][0], second[0] + 1e-9 * squares[0][-1], first[0][1:])

        for moves_start in (True, False) * 3:
            edges = (
                np.arange(term.stop - SHORTEST + 1)
                if moves_start
                else np.arange(term.start + SHORTEST, self.bins + 1)
            )
            starts, stops = np.broadcast_arrays(
                *((edges, term.stop) if moves_start else (term.start, edges))
            )
            drops, sizes, _ = over(starts, stops)
            best = np.argmax(drops - edge_cost * (starts > 0) - edge_cost * (stops < self.bins))
            moved = replace(term, start=int(starts[best]), stop=int(stops[best]))
            if moved == term and not moves_start:
                break
            term = moved
        return term, float(drops[best]), float(sizes[best])


def _running(cells: Floats) -> Floats:
    return np.concatenate([np.zeros((*cells.shape[:-1], 1)), np.cumsum(cells, axis=-1)], axis=-1)
