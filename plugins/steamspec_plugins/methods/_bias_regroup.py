"""A beam search over whole sets of lasting faults.

Around a loop of the network, one fault can pass for two others. Adding and swapping them one at a
time can get stuck there, which a search over sets does not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._bias_fit import COLLINEAR, Fit, Term

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

# Each subject in the beam costs a solution of all bins, so a large run gets a narrower one.
_WIDEST, _NARROWEST, _CELLS_IN_BEAM = 64, 8, 5_000_000


def regroup(
    rest: Fit, kinds: list[Term], most: int, price: Callable[[Indices, Floats], Floats]
) -> list[Term]:
    """The best `most` or fewer faults to add to `rest`, each like one of `kinds` on any subject.

    Candidates are numbered by kind and then by subject. `price` gives their cost in χ² at given
    sizes, which is infinite for one that is not allowed.
    """
    evidence, subjects = rest.evidence, len(rest.evidence.score)
    shapes = [(rest.levels[kind.shape], kind.profile(rest.bins)) for kind in kinds]

    def against(scores: Floats) -> Floats:
        return np.concatenate([(level * scores) @ profile for level, profile in shapes])

    def term(index: int) -> Term:
        return replace(kinds[index // subjects], subject=index % subjects)

    everyone = np.arange(len(kinds) * subjects)
    overlap = np.array(
        [against(evidence.response(t.subject) * s) for t, s in zip(rest.terms, rest.signatures)]
    )
    overlap = overlap.reshape(-1, len(everyone))
    pull = against(rest.residual())
    weight = np.concatenate(
        [(level**2 * evidence.information) @ profile**2 for level, profile in shapes]
    )
    own = weight - np.einsum("kc,kc->c", overlap, rest.covariance @ overlap)
    columns: dict[int, Floats] = {}

    def column(index: int) -> Floats:
        if index not in columns:
            moved = evidence.response(term(index).subject) * rest.signature(term(index))
            columns[index] = against(moved) - overlap.T @ (rest.covariance @ overlap[:, index])
        return columns[index]

    width = int(np.clip(_CELLS_IN_BEAM // evidence.score.size, _NARROWEST, _WIDEST))
    beam: list[tuple[int, ...]] = [()]
    best: tuple[float, tuple[int, ...]] = (0.0, ())
    for _ in range(most):
        found: dict[tuple[int, ...], float] = {}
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
            value = drop - price(everyone, added)
            value -= price(chosen[:, None], sizes[:, None] - shift * added).sum(axis=0)
            for index in np.argsort(-value, kind="stable")[:width].tolist():
                if np.isfinite(value[index]) and added[index]:
                    found[tuple(sorted((*members, index)))] = value[index]
        ranked = sorted(found, key=lambda members: -found[members])
        if not ranked:
            break
        best = max(best, (found[ranked[0]], ranked[0]))
        # The best set with one more fault that does not pay leads nowhere.
        beam = [members for members in ranked if not set(best[1]) < set(members)][:width]
    return [term(index) for index in best[1]]
