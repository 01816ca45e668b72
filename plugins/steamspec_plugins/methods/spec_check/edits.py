"""A single edit of a spec that might close a balance, with its prior chance."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods.spec_check.balances import Balances, Change
from steamspec_plugins.methods.spec_check.suspicion import CHANCE_OF_KIND, Suspicion

if TYPE_CHECKING:
    from steamspec.plugin import Floats

#: A unit that is off by less than this factor cannot be told from a faulty meter.
LEAST_FACTOR = 1.7
# How much likelier an edit is if it brings a meter's readings inside its range.
_INSIDE_RANGE = 30.0


class Edit(NamedTuple):
    #: None for a faulty meter, which is the rival of the edits.
    suspicion: Suspicion | None
    change: Change
    chance: float
    #: What tells it from the other edits that have the same cause, or none.
    variant: Hashable = None

    @property
    def name(self) -> Hashable:
        """The same from whichever balance it is proposed."""
        return self.suspicion and self.suspicion.cause, self.variant


class Edits:
    """What the proposers of edits share."""

    def __init__(self, balances: Balances) -> None:
        self._balances, self._network = balances, balances.network
        self._names, self._spec = self._network.instruments, self._network.spec
        self._meters = np.flatnonzero(balances.is_meter)
        #: The chance of one kind of mistake at one given meter.
        self._chance = CHANCE_OF_KIND / len(self._meters)

    def _by_range(self, meter: int, before: Floats, after: Floats) -> float:
        """What the meter's range says of an edit that takes its readings, in its unit, to these."""
        low, high = self._network.meters.range[meter]
        margin = 0.05 * (high - low)
        was, now = (
            np.mean((a < low - margin) | (a > high + margin)) > 0.2 for a in (before, after)
        )
        return float(_INSIDE_RANGE ** (int(was) - int(now)))
