"""The equations that the units of equipment declare, and those of their ports.

energy balance   Σ ṁ·(h - h_inlet) + power leaving = 0, over the streams that leave a unit
inlet            p_inlet = the lowest pressure of the streams that enter
outlet           the streams that leave by one port have one state
a stated sigma   variable - value = 0 ± sigma
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.model.arguments import Given, Sum, Term
from steamspec.model.builder import Builder
from steamspec.network.equations.mixing import Inflow
from steamspec.network.site import Site
from steamspec.network.situation import Situation
from steamspec.spec.blueprint import EnergyBalance, Equation, Port, PortValue, Variable
from steamspec.spec.equipment import Unit
from steamspec.spec.models import law_of

# In J/kg: how far from the inlet's an idle outlet's enthalpy may be.
_SPREAD = 1e6


def outflow(counts: Mask, flow: Floats, doubt: Floats, own: Floats, inlet: Floats) -> Inflow:
    heat = np.where(counts, flow * (own - inlet), 0.0)
    return flow, heat, np.where(counts, 0.0, (doubt * _SPREAD) ** 2)


def energy_balance(outflows: Inflow, is_active: Mask) -> Floats:
    return outflows[1]


def energy_variance(outflows: Inflow, is_active: Mask) -> Floats:
    return np.where(is_active, outflows[2], np.inf)


def lowest_pressure(inlet: Floats, *pairs: Any) -> Floats:
    """Each pair is a stream's pressure, and whether it is flowing."""
    flowing = [np.where(flows, own, np.inf) for own, flows in zip(pairs[::2], pairs[1::2])]
    lowest = reduce(np.minimum, flowing)
    return inlet - np.where(np.isinf(lowest), pairs[0], lowest)


def difference(first: Floats, second: Floats) -> Floats:
    return first - second


def stated(variable: Floats, value: Floats, sigma: Floats, is_active: Mask) -> Floats:
    return variable - value


def stated_variance(variable: Floats, value: Floats, sigma: Floats, is_active: Mask) -> Floats:
    return np.where(is_active, sigma**2, np.inf)


def _constant(value: Any, situation: Situation) -> Any:
    return value


def _largest_idle_flows(situation: Situation) -> Floats:
    return np.abs(situation.flow) + np.nan_to_num(situation.flow_sigma, posinf=0.0)


class _Guarded:
    """A unit's function, followed by the masks that must all hold for it to be active."""

    def __init__(self, function: Callable[..., Floats], count: int) -> None:
        self._function, self._count = function, count

    def residual(self, *arguments: Any) -> Floats:
        return self._function(*arguments[: self._count])

    def variance(self, *arguments: Any) -> Floats:
        holds = reduce(
            np.logical_and, arguments[self._count :], np.isfinite(self.residual(*arguments))
        )
        return np.where(holds, 0.0, np.inf)


class _Units:
    def __init__(self, model: Builder, site: Site) -> None:
        self._model, self._site, self._ports = model, site, site.ports
        self._rows = {name: row for row, name in enumerate(site.spec.streams)}
        # Equations are stacked by their function, so the same sort of equation must get the same.
        self._guarded = cache(lambda function, count, _: _Guarded(function, count))
        self._constant = cache(lambda value: partial(_constant, value))

    def add(self, unit: Unit) -> None:
        for port, streams in unit.streams.items():
            if len(streams) > 1:
                (self._add_lowest_pressure if port.is_inlet else self._add_one_state)(unit, port)
        for balance in unit.blueprint.energy_balances if "energy" in self._site.laws else ():
            self._add_energy_balance(unit, balance)
        for equation in unit.blueprint.equations:
            self._add_equation(unit, equation)
        for name, (value, sigma) in unit.stated.items():
            if sigma:
                variable = unit.blueprint.variables[name]
                is_active = Given(self._ports.applies, self._ports.row_of(unit.name_of(variable)))
                arguments = unit.name_of(variable), value, sigma, is_active
                label = f"stated {name} of {unit.name}"
                self._model.equation(
                    "pressure", label, stated, *arguments, variance=stated_variance
                )

    def _add_lowest_pressure(self, unit: Unit, inlet: Port) -> None:
        site, pairs = self._site, list[Any]()
        streams = [site.spec.streams[name] for name in unit.streams[inlet]]
        if inlet.is_vessel or any(s.pressure_drop or law_of(site.spec, s) for s in streams):
            return
        for name in unit.streams[inlet]:
            if (origin := f"{site.topology.origins[name]}.pressure") in self._model.kinds:
                pairs += [origin, Given(self._ports.flowing_streams, self._rows[name])]
        if pairs:
            place = unit.place(inlet)
            label = f"inlet pressure of {place}"
            self._model.equation("pressure", label, lowest_pressure, f"{place}.pressure", *pairs)

    def _add_one_state(self, unit: Unit, outlet: Port) -> None:
        first, *others = unit.streams[outlet]
        for other in others:
            for kind, group in (("pressure", "pressure"), ("enthalpy", "state")):
                if (
                    f"{other}.{kind}" in self._model.kinds
                    and f"{first}.{kind}" in self._model.kinds
                ):
                    pair = f"{other}.{kind}", f"{first}.{kind}"
                    self._model.equation(group, f"{kind} of {other}", difference, *pair)

    def _add_energy_balance(self, unit: Unit, balance: EnergyBalance) -> None:
        site, inlet = self._site, unit.place(balance.inlet)
        terms = [
            Term(
                outflow,
                (
                    Given(site.inflows.has_state, site.places.index[name]),
                    f"{name}.flow",
                    Given(_largest_idle_flows, self._rows[name]),
                    f"{name}.enthalpy",
                    f"{inlet}.enthalpy",
                ),
            )
            for outlet in unit.blueprint.circuits[balance.inlet]
            for name in unit.streams.get(outlet, ())
        ]
        self._model.equation(
            "energy",
            f"energy balance across {inlet}",
            energy_balance,
            Sum(terms),
            Given(site.inflows.has_state, site.places.index[inlet]),
            variance=energy_variance,
            plus={unit.name_of(variable): share for variable, share in balance.leaving.items()},
        )

    def _add_equation(self, unit: Unit, equation: Equation) -> None:
        values = [one for one in equation.arguments if isinstance(one, PortValue)]
        variables = [one for one in equation.arguments if isinstance(one, Variable)]
        is_hydraulic = all(value.what in ("flow", "pressure") for value in values)
        is_hydraulic &= all(variable.kind == "pressure_drop" for variable in variables)
        if not (is_hydraulic or "energy" in self._site.laws):
            return
        ports, index = self._ports, self._site.places.index
        arguments = [self._argument(unit, one) for one in equation.arguments]
        masks = [
            Given(ports.applies, ports.row_of(unit.name_of(one))) for one in variables if not values
        ]
        # One that only defines a variable is no law that a plant could miss.
        is_law = all(one.is_known for one in variables)
        is_read = any(unit.name_of(one) in self._site.topology.measured for one in variables)
        getters = {
            "pressure": ports.may_take_a_drop if is_read else ports.has_own_pressure,
            # Without a pressure it defines nothing, and the search would wander along it.
            "state": ports.is_in_use if is_law else ports.may_have_state,
        }
        for port, what in values:
            getter = getters.get(what, ports.is_in_use)
            # What a port's flow must be is also known while it has none.
            masks.append(
                Given(getter, index[unit.place(unit.inlet_of(port) if what == "flow" else port)])
            )
        fluids = tuple(one.getter for one in arguments if isinstance(one, Given))
        sort = fluids, tuple(map(type, arguments)), tuple(mask.getter for mask in masks)
        guarded = self._guarded(equation.function, len(arguments), sort)
        self._model.equation(
            "pressure" if is_hydraulic else "energy" if is_law else "state",
            f"{equation.name} of {unit.name}",
            guarded.residual,
            *arguments,
            *masks,
            variance=guarded.variance,
        )

    def _argument(self, unit: Unit, argument: Any) -> Any:
        if isinstance(argument, Variable):
            return unit.name_of(argument)
        if not isinstance(argument, PortValue):
            return float(argument)
        site, place = self._site, unit.place(argument.port)
        if argument.what == "flow":
            return self._flow(unit, argument.port)
        if argument.what == "fluid":
            return Given(self._constant(site.scales_at(place).substance))
        return (
            site.states[site.places.index[place]]
            if argument.what == "state"
            else f"{place}.pressure"
        )

    def _flow(self, unit: Unit, port: Port) -> str:
        flows = [f"{name}.flow" for name in unit.streams[port]]
        total = f"flow {'into' if port.is_inlet else 'out of'} {unit.name}.{port.name}"
        if len(flows) > 1 and total not in self._model.kinds:
            self._model.variable(total, "port_flow", internal=True)
            self._model.linear(total, {**dict.fromkeys(flows, 1.0), total: -1.0})
        return total if len(flows) > 1 else flows[0]


def add_to(model: Builder, site: Site) -> None:
    if site.topology.units and len(site.laws) > 1:
        units = _Units(model, site)
        for unit in site.topology.units.values():
            units.add(unit)
