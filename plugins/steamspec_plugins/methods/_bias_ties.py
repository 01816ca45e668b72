"""Lasting faults whose cause the balances cannot single out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import connected_groups
from steamspec_plugins.methods._bias_evidence import SHORTEST
from steamspec_plugins.methods._bias_fit import Fit, Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods._bias_search import Explanation


@dataclass(frozen=True)
class Tie:
    """Over the bins from `start` up to before `stop`."""

    start: int
    stop: int
    #: Each rival's error in each bin, if it is the cause.
    errors: dict[int, Floats]
    #: The rivals' faults, where a single fault is in question.
    explanations: list[Explanation]


def split(
    fit: Fit, explanations: dict[Term, list[Explanation]]
) -> tuple[list[Explanation], list[Tie]]:
    """The faults with one cause, and the ties.

    Faults that share a balance and a time with a tie become part of it: how an imbalance of
    unknown cause is shared out among them says nothing.
    """
    links = [[term] for term in fit.terms]
    for term in (term for term in fit.terms if len(explanations[term]) > 1):
        twins = _inseparable(fit, term)
        links += [
            [term, other]
            for other in fit.terms
            if other.subject in twins and other.start < term.stop and term.start < other.stop
        ]
    alone, ties = [], []
    for terms in connected_groups(links):
        rivals = explanations[terms[0]]
        if len(terms) > 1:
            ties.append(_joined(fit, terms))
        elif len(rivals) > 1:
            errors = {r.term.subject: r.size * fit.signature(r.term) for r in rivals}
            ties.append(Tie(terms[0].start, terms[0].stop, errors, rivals))
        else:
            alone += rivals
    return alone, ties


def _inseparable(fit: Fit, term: Term) -> list[int]:
    """The subjects that no single sample can tell from this one, itself among them."""
    span, information = slice(term.start, term.stop), fit.evidence.information
    shared = (fit.evidence.response(term.subject)[:, span] ** 2).sum(axis=1)
    whole = information[:, span] @ information[term.subject, span]
    return np.flatnonzero((whole > 0) & (shared > 0.99 * whole)).tolist()


def _joined(fit: Fit, terms: list[Term]) -> Tie:
    evidence, subjects = fit.evidence, _inseparable(fit, terms[0])
    from scipy.ndimage import uniform_filter1d

    # What the faults leave unexplained on this balance is of unknown cause just the same.
    score = fit.residual(subjects) + sum(
        evidence.response(term.subject)[subjects] * (size * signature)
        for term, size, signature in zip(fit.terms, fit.sizes, fit.signatures)
        if term in terms
    )
    information = evidence.information[subjects]
    is_known = information > 0
    sizes = np.divide(score, information, out=np.zeros_like(score), where=is_known)
    sizes, known = (uniform_filter1d(cells, 2 * SHORTEST - 1) for cells in (sizes, 1.0 * is_known))
    sizes /= np.maximum(known, 0.1)
    errors = {
        s: error for s, error in zip(subjects, sizes) if s < evidence.meters or error.sum() > 0
    }
    return Tie(min(term.start for term in terms), max(term.stop for term in terms), errors, [])
