"""A spec compiled to numbered variables, equations and instruments."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.model.kinds import KINDS
from steamspec.network.appraisal import liquid_places
from steamspec.network.conditions import Conditions
from steamspec.network.densities import Densities, weighted_mean
from steamspec.network.engine import Engine, compile_site
from steamspec.network.meters import Meters
from steamspec.network.ports import Rated
from steamspec.network.scales import Scale
from steamspec.physics.tables import FluidTable
from steamspec.registry import load_plugin, options_for
from steamspec.spec.equipment import expanded
from steamspec.spec.models import Spec
from steamspec.spec.units import label_or_unit, parse_unit

_DEFAULT_UNITS = {kind.family: kind.default_unit for kind in KINDS.values()}
_DEFAULT_UNITS |= {"resistance": "1/m4", "power": "kW", "energy": "MWh"}
_FRACTION = Scale("", 1.0)


class Network:
    """Names in the order of the rows of every array, and what the spec says about each.

    `instruments`, `streams`, `nodes` and `junctions` follow the spec's order. `variables` are the
    streams' flows, then the nodes' pressures and temperatures, the condensates, the totals, and
    the rest. `equations` are the junctions' mass balances, then the spec's own equations, the
    totals and the other laws.
    """

    def __init__(self, spec: Spec, variant_of: Network | None = None) -> None:
        """A variant has the other's variables and equations, but the instruments of `spec`."""
        #: With a junction for each way through a unit of equipment.
        spec = self.spec = expanded(spec)
        self.instruments, self.streams = list(spec.instruments), list(spec.streams)
        self.nodes = list(spec.nodes)
        #: The laws that bind, and those that any step of the chain uses.
        self.balances = frozenset(spec.balances)
        self.laws = self.balances | _laws_of_chain(spec)
        site, model = (
            (variant_of.engine.site, variant_of.engine.model)
            if variant_of
            else compile_site(spec, self.laws)
        )
        #: These two are the kernel's own, and may change in any release.
        self.engine: Engine = Engine(spec, site, model)
        self.linear = model.linear
        self.scales, self.pipes, self.junctions = site.scales, site.pipes, site.junctions
        #: Streams that an instrument opens and shuts, and steam mains with traps.
        self.switched, self.condensing = site.switched, site.condensing
        self.totals, self.equations = site.totals, model.equations
        #: `kinds` has `flow`, `pressure`, `temperature` or another for each variable.
        self.variables, self.kinds, self.variable_index = model.variables, model.kinds, model.index
        #: The variables that have a column in the results.
        self.reported: Indices = np.flatnonzero(~model.is_internal)
        self.instrument_index = {name: row for row, name in enumerate(self.instruments)}
        #: Per instrument: the variable that it measures, or -1.
        self.measured: Indices = np.array(
            [self.variable_index.get(i.measures or "", -1) for i in spec.instruments.values()], int
        )
        #: The same, but for a volume meter the mass flow that it indicates with the density as
        #: read. An instrument's error is its reading less the estimate of this variable.
        self.sensed = self.engine.sensed
        self.correlations = self.engine.correlations
        self.lower, self.upper = self._bounds("min", -np.inf), self._bounds("max", np.inf)

    def _bounds(self, key: str, unbounded: float) -> Floats:
        bounds = np.full(len(self.variables), unbounded)
        for name, stream in self.spec.streams.items():
            if (bound := getattr(stream, key)) is not None:
                scales = self.engine.site.stream_scales[name]
                bounds[self.variable_index[f"{name}.flow"]] = scales.si(bound)
        return bounds

    def measures(self, kind: str) -> Mask:
        """Per instrument: whether it measures a variable of this kind, other than a total."""
        is_total = np.isin(self.variables, list(self.totals))
        return np.append(self.engine.is_of(kind) & ~is_total, False)[self.measured]

    @cached_property
    def has_gain(self) -> Mask:
        """Per instrument: whether it errs by a share, as meters of flow, fuel and power do."""
        return self.measures("flow") | self.measures("fuel") | self.measures("power")

    @property
    def rated(self) -> list[Rated]:
        """The efficiencies and conductances that may have a curve of load."""
        return self.engine.site.ports.rated if self.spec.equipment else []

    def nodes_at(self, instrument: str) -> list[str]:
        """The nodes at which an instrument stands: its own, or the ends of its stream or unit."""
        spec, topology = self.spec, self.engine.site.topology
        measured = str(spec.instruments[instrument].measures)
        subject = topology.aliases.get(measured, measured).rpartition(".")[0]
        if subject in spec.streams and (measured.endswith(".flow") or subject not in spec.nodes):
            return [end for end in (spec.streams[subject].start, spec.streams[subject].end) if end]
        ways = [name for name, (unit, _) in topology.inlets.items() if unit.name == subject]
        return ways or ([subject] if subject in spec.nodes else [])

    @property
    def fluid(self) -> FluidTable:
        """The properties of the site's fluid on arrays."""
        return self.scales.substance.table

    def fluid_at(self, name: str, phase: str | None = None) -> FluidTable:
        """The properties of the fluid at a node or in a stream.

        They are those of its stated or usual phase, or with `phase`, of its `liquid` or `vapour`.
        """
        site = self.engine.site
        place = name if name in site.topology.places else site.topology.origins[name]
        scales = site.scales_at(place) if place else site.stream_scales[name]
        phase = phase or (site.topology.phase_of(place) if place else scales.fluid.phase)
        return scales.substance.liquid if phase == "liquid" else scales.substance.vapour

    def is_liquid(self, readings: Floats, conditions: Conditions) -> dict[str, Mask]:
        """Per node, and per stream with a state of its own: whether the readings make it liquid."""
        found = liquid_places(self.engine, readings, conditions, self.balances)
        return dict(zip(self.engine.site.places.names, found))

    @cached_property
    def meters(self) -> Meters:
        return Meters(self.engine)

    def rows_of(self, law: str) -> slice:
        """The `equations` of a law. Those of `momentum` follow `pipes`."""
        return self.engine.model.spans[law]

    @cached_property
    def storage_rows(self) -> list[int]:
        """The `equations` that give each store its net inflow."""
        return [self.equations.index(f"storage of {n}") for n in self.engine.site.topology.stores]

    @cached_property
    def is_definition(self) -> Mask:
        """Per equation: whether it only says what a variable means, and so can never miss."""
        found = np.zeros(len(self.equations), bool)
        for group in ("conversion", "formula", "state"):
            found[self.rows_of(group)] = True
        return found

    def open_pipes(self, conditions: Conditions, samples: int) -> Mask:
        """Per pipe and sample: whether it is known to be open."""
        is_open = self.engine.site.open_streams(conditions)[self.pipes.stream]
        return np.broadcast_to(is_open, (len(is_open), samples)).copy()

    def fixed(self, conditions: Conditions) -> Floats:
        """Per variable: the value that the spec or a shut valve fixes, or NaN."""
        return self.engine.fixed(conditions)

    @cached_property
    def stated_losses(self) -> tuple[Floats, Floats]:
        """The slack and its variance that the spec gives each equation."""
        slack, variance = np.zeros((2, len(self.equations), 1))
        for row, name in enumerate(self.junctions):
            node = self.spec.nodes[name]
            if node.loss is not None:
                scales = self.engine.site.scales_at(name)
                slack[row] = scales.si(node.loss)
                sigma = scales.si(node.loss_sigma) if node.loss_sigma else slack[row] / 2
                variance[row] = sigma**2
        return slack, variance

    @cached_property
    def units(self) -> dict[str, Scale]:
        """The unit of the results for `flow`, `pressure`, `temperature` and the other families."""
        chosen = {family: getattr(self.spec.units, family) for family in self.spec.units.keys()}  # noqa: SIM118
        has_one_fluid = not self.engine.site.topology.own_fluids
        for instrument, variable in zip(self.spec.instruments.values(), self.measured):
            if (
                variable >= 0
                and chosen.get(family := KINDS[self.kinds[variable]].family, 0) is None
            ):
                unit = label_or_unit(instrument.unit)
                if (
                    family in ("pressure", "temperature")
                    and self.variables[variable] in self._differences
                ):
                    continue
                has_density = unit.kind != "volume_flow" or self.scales.liquid_density
                if family != "flow" or unit.kind == "mass_flow" or (has_one_fluid and has_density):
                    chosen[family] = unit
        return {
            family: self.scales.of(unit or parse_unit(_DEFAULT_UNITS[family]))
            for family, unit in chosen.items()
        }

    @cached_property
    def variable_units(self) -> list[Scale]:
        """The unit of the results for each variable."""
        return [self._unit_of(name, kind) for name, kind in zip(self.variables, self.kinds)]

    @cached_property
    def _differences(self) -> set[str]:
        """The variables in which the zero of a scale does not count."""
        found = {name for name, kind in zip(self.variables, self.kinds) if not KINDS[kind].has_zero}
        return found | {name for name, total in self.totals.items() if total.is_difference}

    def is_difference(self, variable: str) -> bool:
        """Whether the zero of a scale, such as that of degC or of barg, does not count in it."""
        return variable in self._differences

    def _unit_of(self, name: str, kind: str) -> Scale:
        site, family = self.engine.site, KINDS[kind].family
        if family == "fuel":
            own = next(self.totals[name].names()) if name in self.totals else name
            read = (i.unit for i in self.spec.instruments.values() if i.measures == own)
            amount = getattr(site.topology.variable_of_unit(own), "amount")  # noqa: B009
            unit = parse_unit(next(read, None) or f"{amount[0]}/h")
            return Scale(unit.text, unit.factor)
        if family in ("conductance", "ratio"):
            is_ratio = family == "ratio"
            return self._product(
                site.formulas[name].families if is_ratio else {"power": 1, "temperature": -1}
            )
        scale = self.units.get(family, Scale("m", 1.0) if family == "length" else _FRACTION)
        return scale.for_differences() if self.is_difference(name) else scale

    def _product(self, powers: Mapping[str, int]) -> Scale:
        """Of the units of the results, such as (t/h)/kW."""
        units = self.units | {"temperature": Scale("K", 1.0), "conductance": Scale("W/K", 1.0)}
        sides: dict[bool, list[str]] = {True: [], False: []}
        for family, power in powers.items():
            if family in units:
                text = units[family].text
                sides[power > 0] += [f"({text})" if "/" in text else text] * abs(power)
        factor = math.prod(units[f].factor ** power for f, power in powers.items() if f in units)
        return Scale("/".join(["*".join(sides[True]) or "1", *sides[False]]), factor)

    @cached_property
    def instrument_units(self) -> list[Scale]:
        """The unit in which results speak of each instrument: its variable's, or else its own."""
        return [
            self.variable_units[variable] if variable >= 0 else own
            for variable, own in zip(self.measured, self.meters.scales)
        ]


def known_at(
    network: Network, variable: str, readings: Floats, sigmas: Floats, fixed: Floats
) -> tuple[Floats, Floats]:
    """A variable's fixed value or the weighted mean of its readings, and its sigma. NaN if none."""
    if (row := network.variable_index.get(variable)) is None:
        return np.full(readings.shape[1], np.nan), np.zeros(readings.shape[1])
    return weighted_mean(network.measured == row, readings, sigmas, fixed[row])


def density_at(
    network: Network, meter: str, readings: Floats, sigmas: Floats, conditions: Conditions
) -> tuple[Floats, Floats]:
    """The density at a flow meter, NaN where it is not known, and its relative sigma."""
    return Densities(network.engine, readings, sigmas, conditions).at(meter)


def _laws_of_chain(spec: Spec) -> frozenset[str]:
    return frozenset(
        law
        for step in spec.chain
        for law in load_plugin("methods", step.method).laws(
            options_for("methods", step.method, step)
        )
    )
