"""What the equations depend on, besides their variables."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from steamspec.arrays import Floats
from steamspec.solver.system import take

PER_SAMPLE = (
    "atmosphere",
    "ambient_temperature",
    "wind_speed",
    "ground_temperature",
    "shut",
    "quadratic",
    "meter_densities",
)


@dataclass(frozen=True, eq=False)
class PipeParameters:
    """What a method may calibrate or identify. One value per pipe of `network.pipes`."""

    #: K of a drop K·ṁ²/ρ in 1/m⁴. NaN where it is unknown, or the pipe's law needs none.
    resistance: Floats
    #: Multiplies the part of the drop that friction causes.
    friction_factor: Floats
    #: Standard deviation of that part, as a share of it.
    friction_sigma: Floats
    #: Of the insulation, in W/(m·K). A stated `heat_loss` changes in proportion to it.
    conductivity: Floats
    #: Standard deviation of the heat loss, as a share of it.
    heat_sigma: Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """How the units performed in a good period. A row for each of `network.rated`, or none."""

    #: Rising loads in kg/s, and the values there. Those are NaN where a unit has no curve.
    loads: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: Of a unit about its curve.
    sigmas: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Conditions:
    """Arrays have a column per sample, or one column that holds for all."""

    atmosphere: Floats
    ambient_temperature: Floats
    wind_speed: Floats
    #: Per stream of `network.switched`: 1 shut, 0 open, NaN not known.
    shut: Floats
    pipes: PipeParameters
    #: Per pipe, if it has rows: the K of a drop K·ṁ·|ṁ|/ρ that stands in for the pipe's own law.
    quadratic: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    #: An error in all temperatures at once, in K, for studying its effect.
    warming: float = 0.0
    ground_temperature: Floats = field(default_factory=lambda: np.full(1, np.nan))
    #: Per volume meter: the density by which its reading was made a mass flow, where the equations
    #: are to correct that density, and elsewhere NaN.
    meter_densities: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    #: Per variable, if it has rows: what its instruments usually read. One column.
    usual: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    curves: Curves = field(default_factory=Curves)

    def equals(self, other: Conditions) -> bool:
        own, others = (
            {**vars(one), **vars(one.pipes), **vars(one.curves), "pipes": 0, "curves": 0}
            for one in (self, other)
        )
        return all(np.array_equal(own[name], others[name], equal_nan=True) for name in own)

    def take(self, samples: Any) -> Conditions:
        return replace(self, **{name: take(getattr(self, name), samples) for name in PER_SAMPLE})


class HasConditions(Protocol):
    """A block, a problem or a situation."""

    @property
    def conditions(self) -> Conditions: ...
