"""A mistake that the spec may have, and the choice among rival ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats, SpecMistakeKind

#: The keys that lead to a place in the spec, such as ("instruments", "FT-1", "unit").
Key = tuple[str, ...]

#: The chance that a spec has a mistake of one given kind. A new spec has about one in all.
CHANCE_OF_KIND = 0.2
_PROBABLE, _SERIOUS = 0.8, 0.1


@dataclass(frozen=True)
class Suspicion:
    kind: SpecMistakeKind
    #: Instruments, or for an unlisted stream junctions.
    subjects: tuple[str, ...]
    cause: str
    #: What to do at each place of the spec, as the rest of a sentence that begins "On line 12,".
    changes: Mapping[Key, str]
    #: The instruments whose readings are of no use until it is mended.
    spoilt: tuple[int, ...] = ()
    #: By junction: about how large a flow its balance lacks, in kg/s.
    lacking: Mapping[int, float] = field(default_factory=dict)
    #: The mean flow that leaves by an unlisted stream, in kg/s.
    size: float | None = None
    probability: float = math.nan


def serious_rivals(odds: Sequence[tuple[Suspicion, float]], of_none: float) -> list[Suspicion]:
    """The likeliest first, or none unless one of them is probably true. Odds are logarithms."""
    top = max([of_none, *(value for _, value in odds)])
    weights = [math.exp(value - top) for _, value in odds]
    total = sum(weights) + math.exp(of_none - top)
    if sum(weights) < _PROBABLE * total:
        return []
    least = min(_SERIOUS * total, max(weights) / 2)
    found = [
        replace(suspicion, probability=weight / total)
        for (suspicion, _), weight in zip(odds, weights)
        if weight >= least
    ]
    return sorted(found, key=lambda suspicion: -suspicion.probability)


def log_sum(logarithms: Floats | Sequence[float], axis: int = 0) -> Floats:
    """The logarithm of the sum of their exponentials. Far faster than scipy's `logsumexp`."""
    top = np.max(logarithms, axis=axis, keepdims=True)
    return np.asarray(np.log(np.exp(logarithms - top).sum(axis=axis)) + top.squeeze(axis))
