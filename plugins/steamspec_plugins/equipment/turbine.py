"""A steam or gas turbine, with any number of extractions."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from steamspec.plugin import Equipment, Fraction, Options

if TYPE_CHECKING:
    from steamspec.plugin import Builder, Floats, Port, State, Substance


class TurbineOptions(Options):
    generator_efficiency: Annotated[Fraction, Field(gt=0, le=1)] = 1.0
    """The share of the shaft's power that `power` is. 1 if left out."""


class Turbine(Equipment):
    """A turbine, with the isentropic efficiencies of ASME PTC 6.

        power = generator_efficiency · Σ ṁ·(h_inlet - h), over extractions and exhaust
        h_inlet - h_outlet = efficiency · (h_inlet - h(p_outlet, s_inlet))

    `efficiency` is from inlet to exhaust. With the outlets `extraction_1`, `extraction_2` and so
    on, `efficiency_1` is that of the first section, up to the first extraction. The inlet's valves
    count as part of the turbine. Gland steam and the exhaust's velocity are neglected.

        equipment:
          turbine: {type: turbine, efficiency: 0.75}
        streams:
          live: {to: turbine, pressure: 40 bara, temperature: 420 degC, flow: 50 t/h}
          exhaust: {from: turbine, pressure: 4 bara}
    """

    Options = TurbineOptions

    def build(self, model: Builder) -> None:
        count = sum(port.startswith("extraction_") for port in model.connected)
        inlet = model.inlet()
        extractions = [model.outlet(f"extraction_{number + 1}") for number in range(count)]
        exhaust = model.outlet("exhaust", main=True)
        power = model.variable("power", "power")
        model.mass_balance(inlet, [*extractions, exhaust])
        model.energy_balance(inlet, leaving=power, efficiency=self.options.generator_efficiency)
        outlets = [*extractions, exhaust]
        sections = [
            add_expansion(model, f"efficiency_{number + 1}", start, end, load=outlets[number:])
            for number, (start, end) in enumerate(pairwise([inlet, *outlets]) if count else ())
        ]
        add_expansion(model, "efficiency", inlet, exhaust, parts=sections)


def add_expansion(model: Builder, name: str, start: Port, end: Port, **curve: Any) -> Any:
    efficiency = model.variable(name, "efficiency", guess=0.75, **curve)
    model.equation(name, expansion, start.state, end.state, efficiency, start.fluid)
    model.expect(efficiency, f"its {name} is above 1", at_most=1.0)
    return efficiency


def expansion(start: State, end: State, efficiency: Floats, fluid: Substance) -> Floats:
    ideal = start.enthalpy - fluid.isentropic_enthalpy(start, end.pressure)
    return start.enthalpy - end.enthalpy - efficiency * ideal
