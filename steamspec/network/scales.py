"""Converts between a site's units and SI, where that needs the fluid or the atmosphere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from steamspec.physics.fluid import Fluid
from steamspec.physics.pipe_law import GRAVITY
from steamspec.physics.substance import Substance
from steamspec.registry import load_plugin, options_for
from steamspec.spec.fields import Amount
from steamspec.spec.models import PluginChoice, Spec
from steamspec.spec.units import Unit

STANDARD_ATMOSPHERE = 101325.0
_REFERENCE_TEMPERATURES = {"normal_flow": 273.15, "standard_flow": 288.15, "scf_flow": 519.67 / 1.8}
_CUBIC_FOOT = 0.3048**3
_SUBSTANCES: dict[tuple[type, str], Substance] = {}
_MOST_SUBSTANCES = 32


@dataclass(frozen=True)
class Scale:
    """A unit at this site: SI = number * factor + offset, plus the atmosphere if it is gauge.

    A difference, such as a sigma, takes the factor alone.
    """

    text: str
    factor: float
    offset: float = 0.0
    is_gauge: bool = False

    def to_si(self, number: Any, atmosphere: Any) -> Any:
        return number * self.factor + self.offset + (atmosphere if self.is_gauge else 0.0)

    def from_si(self, value: Any, atmosphere: Any) -> Any:
        return (value - self.offset - (atmosphere if self.is_gauge else 0.0)) / self.factor

    def for_differences(self) -> Scale:
        return Scale(self.text, self.factor)


class Scales:
    """Makes the Scale of any unit that passed validation, for the site's fluid or for another."""

    def __init__(self, spec: Spec, fluid: PluginChoice | None = None) -> None:
        self._spec, self._choice = spec, fluid or spec.fluid
        self._known: dict[Unit, Scale] = {}
        air = spec.site.atmosphere
        #: The stated atmosphere, or the standard one where a barometer gives it.
        self.atmosphere = (
            air.number * air.unit.factor if isinstance(air, Amount) else STANDARD_ATMOSPHERE
        )

    @cached_property
    def fluid(self) -> Fluid:
        choice = self._choice
        return load_plugin("fluids", choice.name)(options_for("fluids", choice.name, choice))

    @cached_property
    def substance(self) -> Substance:
        """Its tables take seconds to build, so networks of the same fluid share them."""
        key = type(self.fluid), repr(self.fluid.options)
        if key not in _SUBSTANCES and len(_SUBSTANCES) >= _MOST_SUBSTANCES:
            _SUBSTANCES.clear()
        return _SUBSTANCES.setdefault(key, Substance(self.fluid))

    @cached_property
    def liquid_density(self) -> float | None:
        """The one density that turns mass into volume everywhere, if the fluid has one."""
        fluid = self.fluid
        temperature = getattr(fluid.options, "temperature", None)
        if fluid.phase != "liquid" or (fluid.needs_temperature and temperature is None):
            return None
        pressure, temperature = 1e6, temperature or 293.15
        while (limit := fluid.saturation(pressure)) and limit.temperature < temperature:
            pressure *= 1.5
        return fluid.properties(pressure, temperature).density

    def of(self, unit: Unit) -> Scale:
        if unit not in self._known:
            basis = unit.basis or self._spec.site.pressure_basis
            is_gauge = unit.kind == "pressure" and basis == "gauge"
            factor = unit.factor * self._to_mass(unit.kind)
            self._known[unit] = Scale(unit.text, factor, unit.offset, is_gauge)
        return self._known[unit]

    def si(self, amount: Amount) -> float:
        """A flow in kg/s, a resistance in 1/m⁴, or a difference of pressure or temperature."""
        return amount.number * self.of(amount.unit).factor if amount.number else 0.0

    def _to_mass(self, kind: str) -> float:
        if kind in _REFERENCE_TEMPERATURES:
            site = self._spec.site
            stated = site.normal_conditions if kind == "normal_flow" else site.standard_conditions
            pressure = stated.pressure if stated else STANDARD_ATMOSPHERE
            temperature = stated.temperature if stated else _REFERENCE_TEMPERATURES[kind]
            density = self.fluid.properties(pressure, temperature).density
            return density * (_CUBIC_FOOT if kind == "scf_flow" else 1.0)
        if kind in ("volume_flow", "mass_resistance", "volume_resistance"):
            assert self.liquid_density is not None, "validation allows these units only for liquids"
            return 1 / self.liquid_density if kind == "volume_resistance" else self.liquid_density
        return GRAVITY if kind == "head_resistance" else 1.0
