"""A beam search over sets of faults that last the whole run.

Around a loop of the network, one fault can pass for two others. Adding and swapping them one at a
time can get stuck there, which a search over whole sets does not.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._bias_fit import COLLINEAR, Fit, Shape, Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

_SHAPES: tuple[Shape, ...] = ("gain", "offset")
_BEAM = 16
# Sets that explain less than this share of the best of their size are not followed up.
_CONTENDER = 0.5


def regroup(rest: Fit, most: int, cost: Callable[[Shape, Indices, Floats], Floats]) -> list[Term]:
    """The best set of up to `most` whole-run faults to add to `rest`.

    `cost` gives the price in χ² of faults of a shape, by subject and size; infinite if not allowed.
    """
    evidence, subjects = rest.evidence, len(rest.evidence.score)
    levels, residual = [rest.levels[shape] for shape in _SHAPES], rest.residual()

    def against(scores: Floats) -> Floats:
        return np.concatenate([np.einsum("st,st->s", level, scores) for level in levels])

    def term(index: int) -> Term:
        return Term(index % subjects, _SHAPES[index // subjects], 0, rest.bins)

    def prices(indices: Indices, sizes: Floats) -> Floats:
        return np.where(indices < subjects, *(cost(s, indices % subjects, sizes) for s in _SHAPES))

    overlap = np.array(
        [against(evidence.response(t.subject) * s) for t, s in zip(rest.terms, rest.signatures)]
    )
    overlap = overlap.reshape(-1, 2 * subjects)
    pull = against(residual)
    weight = np.concatenate([np.einsum("st,st,st->s", a, a, evidence.information) for a in levels])
    own = weight - np.einsum("kc,kc->c", overlap, rest.covariance @ overlap)
    columns: dict[int, Floats] = {}

    def column(index: int) -> Floats:
        if index not in columns:
            moved = evidence.response(term(index).subject) * rest.signature(term(index))
            columns[index] = against(moved) - overlap.T @ (rest.covariance @ overlap[:, index])
        return columns[index]

    everyone, beam = np.arange(2 * subjects), [()]
    best: tuple[float, tuple[int, ...]] = (0.0, ())
    for _ in range(most):
        found: dict[tuple[int, ...], tuple[float, float]] = {}
        for members in beam:
            chosen = np.array(members, int)
            gram = np.array([column(index) for index in members]).reshape(-1, len(everyone))
            shift = np.linalg.solve(gram[:, chosen], gram)
            sizes = np.linalg.solve(gram[:, chosen], pull[chosen])
            left, unexplained = own - (gram * shift).sum(axis=0), pull - sizes @ gram
            added = np.divide(
                unexplained, left, out=np.zeros_like(left), where=left > COLLINEAR * weight
            )
            drop = sizes @ pull[chosen] + added * unexplained
            value = drop - prices(everyone, added)
            value -= prices(chosen[:, None], sizes[:, None] - shift * added).sum(axis=0)
            for index in np.argsort(-value, kind="stable")[:_BEAM].tolist():
                if np.isfinite(value[index]) and added[index]:
                    found[tuple(sorted((*members, index)))] = value[index], drop[index]
        ranked = sorted(found, key=lambda members: -found[members][0])[:_BEAM]
        if not ranked:
            break
        best = max(best, (found[ranked[0]][0], ranked[0]))
        beam = [
            members for members in ranked if found[members][1] > _CONTENDER * found[ranked[0]][1]
        ]  # type: ignore[misc]
    return [term(index) for index in best[1]]
