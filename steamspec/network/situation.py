"""What stays the same while some samples are solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.model.arguments import Groups
from steamspec.network.conditions import Conditions
from steamspec.solver.system import take

# A share of the largest flow that is too small to matter, within which a corner may be rounded.
_SMALL_FLOW = 1e-5


def _no_rows() -> Any:
    return np.zeros((0, 1))


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays have a column per sample, or one column that holds for all."""

    conditions: Conditions
    groups: Groups
    #: Per variable: its fixed value or the mean of its readings, and else NaN.
    known: Floats
    #: Per equation: whether a step of the chain has switched it off.
    is_switched_off: Mask
    #: One row.
    largest_flow: Floats

    # A row per place. Properties are taken at these where no law makes them variables.
    pressure: Floats
    #: NaN where nothing tells it.
    temperature: Floats
    is_liquid: Mask
    #: Whether a pressure is known at the place, or at one that pipes or known drops join to it.
    has_pressure: Mask
    #: The sigma of ln p where `pressure` is assumed, else infinity, and the places that follow it.
    pressure_sigma: Floats
    has_assumed_pressure: Mask

    # Only under energy balances.
    #: Per stream: its flow by the other laws, its sigma, and the flow below which it is idle.
    flow: Floats = field(default_factory=_no_rows)
    flow_sigma: Floats = field(default_factory=_no_rows)
    minimum_flow: Floats = field(default_factory=_no_rows)
    #: Per place: whether its temperature must be assumed.
    is_assumed: Mask = field(default_factory=_no_rows)
    #: A search may round the corners at zero flow this many times as widely, on its way.
    widening: float = 1.0

    _given: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def small_flow(self) -> Floats:
        return self.widening * _SMALL_FLOW * self.largest_flow

    @cached_property
    def is_flowing(self) -> Mask:
        return np.abs(self.flow) >= self.minimum_flow

    def given(self, getter: Callable[[Situation], Any]) -> Any:
        """`getter(self)`, computed once."""
        if getter not in self._given:
            self._given[getter] = getter(self)
        return self._given[getter]

    def take(self, samples: Indices) -> Situation:
        cells = {one.name: getattr(self, one.name) for one in fields(self) if one.init}
        part = replace(self, conditions=self.conditions.take(samples), **_taken(cells, samples))
        part._given.update(_taken(self._given, samples))
        return part


def _taken(cells: dict[Any, Any], samples: Indices) -> dict[Any, Any]:
    return {key: take(a, samples) for key, a in cells.items() if isinstance(a, np.ndarray)}


def whole(situation: Situation) -> Situation:
    """For an equation that is `Given` all of it."""
    return situation
