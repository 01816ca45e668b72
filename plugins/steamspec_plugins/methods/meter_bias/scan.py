"""Proposes faults in time: for the likeliest subjects, the best start and stop of each shape.

With Q the information on a subject's error in each window and b its score, a fault with the profile
p explains (p'b)²/(p'Qp) of χ². Every profile is a sum of steps and hinges, so running sums of Q and
b give that for all starts and stops at once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias.terms import Effect, Shape, Term, level_of

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods.meter_bias.candidates import FaultSet
    from steamspec_plugins.methods.meter_bias.priors import Priors
    from steamspec_plugins.methods.meter_bias.selection import Selection
    from steamspec_plugins.methods.meter_bias.windows import Windows

# How many subjects are scanned at least, and the χ² that a rough scan must show for that.
_SHORTLIST, _PROMISING = 6, 12.0
# A proposal may be this much less probable than no fault, as a logarithm.
_WORTH_PROPOSING = -4.0
# A drift takes this share of the run at least. What is quicker counts as a step.
_SHORTEST_DRIFT = 0.1
_MOST_CHANGES, _NEXT_EDGES, _MOST_REDATED = 20, 4, 4


def propose(windows: Windows, selection: Selection, members: FaultSet) -> list[Term]:
    """New faults, and other times for the present ones."""
    candidates, priors = selection.candidates, selection.candidates.priors
    mean, factors = selection.posterior(members)
    is_used = factors.any(axis=1) | (mean != 0)
    design = windows.design([term for term, used in zip(candidates.terms, is_used) if used])
    residuals = windows.imbalances - design @ mean[is_used, None]
    fitted = windows.whitened(np.concatenate([residuals, design @ factors[is_used]], axis=2))
    timed = {
        place: candidates.term(m)
        for place, m in enumerate(members)
        if candidates.term(m) not in priors.terms
    }
    found: list[Term] = []
    for subject in dict.fromkeys(
        [*_shortlist(windows, priors, fitted[:, :1]), *(t.subject for t in timed.values())]
    ):
        row = windows.row_of[subject]
        pulses = np.einsum(
            "wb,wv->wbv",
            np.broadcast_to(windows.region.coefficients[:, :, row], residuals.shape[:2]),
            np.eye(windows.count),
        )
        pulses = windows.whitened(pulses)
        overlap = pulses.T @ fitted
        score, information = overlap[:, 0], pulses.T @ pulses - overlap[:, 1:] @ overlap[:, 1:].T
        found += _best_times(windows, priors, subject, score, information)
        if windows.subjects.is_junction[subject]:
            found += _levels(windows, subject, score, information)
        own = [place for place, term in timed.items() if term.subject == subject]
        # Again without each of the subject's present faults, and without all of them.
        for places in [[place] for place in own[-_MOST_REDATED:]] + [own] * (len(own) > 1):
            shifts, removal = selection.without(members, places)
            freed = overlap[:, 1:] @ shifts
            found += _best_times(
                windows, priors, subject, score + freed @ removal, information + freed @ freed.T
            )
    return found


def with_rivals(
    windows: Windows, priors: Priors, proposed: Sequence[Term], present: Sequence[Term]
) -> list[Term]:
    """These faults, the present ones on the subjects near by, and other pairings of their edges."""
    touches = (windows.region.coefficients != 0).any(axis=0)
    found = [*present, *proposed]
    edges: dict[tuple[int, Effect], set[int]] = {}
    for term in present:
        is_near = touches[touches[:, windows.row_of[term.subject]]].any(axis=0)
        found += [
            term._replace(subject=subject, effect=effect)
            for subject in windows.region.subjects[is_near].tolist()
            for effect in priors.effects(subject)
        ]
        if term.shape == "step":
            edges.setdefault(term[:2], {0, windows.subjects.samples}).update(term[3:])
    for (subject, effect), own in edges.items():
        found += _pairings(subject, effect, own)
    return found


def _shortlist(windows: Windows, priors: Priors, residuals: Floats) -> list[int]:
    """By a rough scan, which ignores how the windows are correlated and what has been fitted."""
    scores = windows.scores(residuals)
    white, slow = scores["white"], scores["slow"]
    best = _ratio(slow.score**2, slow.information).max(axis=1)
    sums, weights = (np.cumsum(np.pad(cells, [(0, 0), (1, 0)]), axis=1) for cells in white[:2])
    lengths = np.unique(np.geomspace(1, windows.count, 12).astype(int))[:-1]
    for length in lengths:
        pull, weight = (cells[:, length:] - cells[:, :-length] for cells in (sums, weights))
        weight = weight * (1 - _ratio(weight, weights[:, -1:])) + 1e-6 * weights[:, -1:]
        best = np.maximum(best, _ratio(pull**2, weight).max(axis=1))
    subjects = windows.region.subjects.tolist()
    order = [row for row in np.argsort(-best, kind="stable") if priors.effects(subjects[row])]
    # Each balance's subjects score much alike, so no balance may fill the list alone.
    touches = (windows.region.coefficients != 0).any(axis=0)
    chosen, taken = [], np.zeros(len(touches))
    for row in order:
        if best[row] > _PROMISING and taken[touches[:, row]].min() < _SHORTLIST:
            chosen.append(subjects[row])
            taken += touches[:, row]
    return chosen[: max(2 * _SHORTLIST, len(touches) // 2)]


def _levels(windows: Windows, subject: int, score: Floats, information: Floats) -> list[Term]:
    """A leak may change its level many times. The clearest change is found first, and so on."""
    steps = (
        np.triu(np.ones((windows.count, windows.count)))
        * windows.levels["offset"][windows.row_of[subject]]
    )
    pull, gram = steps @ score, steps @ information @ steps.T
    floor, changes = 1e-6 * np.diag(gram).max() + 1e-300, []
    for _ in range(_MOST_CHANGES):
        explained = pull**2 / (np.maximum(np.diag(gram), 0.0) + floor)
        if explained[best := int(explained.argmax())] < _PROMISING:
            break
        changes.append(int(windows.edges[best]))
        shift = gram[best] / (gram[best, best] + floor)
        pull, gram = pull - shift * pull[best], gram - np.outer(shift, gram[best])
    return _pairings(subject, "offset", {0, *changes, windows.subjects.samples}) if changes else []


def _pairings(subject: int, effect: Effect, edges: set[int]) -> list[Term]:
    """Steps from each edge to the next few, and to either end of the run."""
    ordered = sorted(edges)
    return [
        Term(subject, effect, "step", ordered[first], ordered[last])
        for first, last in combinations(range(len(ordered)), 2)
        if last - first <= _NEXT_EDGES or first == 0 or last == len(ordered) - 1
    ]


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-100)


def _best_times(
    windows: Windows, priors: Priors, subject: int, score: Floats, information: Floats
) -> Iterator[Term]:
    count, edges = windows.count, windows.edges
    first, last = np.triu_indices(count + 1, 1)
    # Row k is 1 from window k on, or rises by 1 a window from its beginning.
    steps = 1.0 * (np.arange(count) >= np.arange(count + 1)[:, None])
    basis = np.vstack([steps, steps * (np.arange(count) + 0.5 - np.arange(count + 1)[:, None])])
    length, hinge = last - first, count + 1
    parts: dict[Shape, list[tuple[Any, Any]]] = {
        "step": [(first, 1.0), (last, -1.0)],
        "held_ramp": [(hinge + first, 1 / length), (hinge + last, -1 / length)],
        "ramp": [(hinge + first, 1 / length), (hinge + last, -1 / length), (last, -1.0)],
    }
    groups = {"step": [last == count, first == 0, (first > 0) & (last < count)]}
    groups["ramp"] = [
        (length >= max(_SHORTEST_DRIFT * count, 4)) & is_open
        for is_open in (last == count, last < count)
    ]
    groups["held_ramp"] = groups["ramp"][1:]
    effect: Effect
    for effect in priors.effects(subject):
        width = priors.widths(subject, effect)[0][0]
        for shape, own in parts.items():
            if shape != "ramp":  # It has the same level as the held ramp before it.
                level = windows.levels[level_of(effect, shape)][windows.row_of[subject]]
                scaled = basis[: hinge if shape == "step" else None] * level
                pulls, gram = scaled @ score, scaled @ information @ scaled.T
            pull = sum(weight * pulls[rows] for rows, weight in own)
            precision = sum(a * b * gram[i, k] for i, a in own for k, b in own)
            precision = np.maximum(precision, 0.0) + 1e-9 * abs(gram[0, 0]) + (width * 4) ** -2
            odds = (pull**2 / precision - np.log1p(precision * width**2)) / 2
            odds += priors.log_odds(subject, effect, shape, edges[first], edges[last])
            # A drift shows well enough as a step, so without that it is not looked for.
            if shape == "step" and odds.max() < 2 * _WORTH_PROPOSING:
                break
            for group in groups[shape]:
                best = np.where(group, odds, -np.inf).argmax()
                if group[best] and odds[best] > _WORTH_PROPOSING:
                    yield Term(
                        subject, effect, shape, int(edges[first[best]]), int(edges[last[best]])
                    )
