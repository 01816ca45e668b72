"""Expands a spec's equipment into junctions and streams.

Each way through a unit becomes a junction, so all that works on mass balances works on equipment
too. That junction's state is the inlet's, and each stream that leaves it has a state of its own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from steamspec.errors import Mistake, listing, suggest
from steamspec.registry import load_plugin
from steamspec.spec.blueprint import Blueprint, Builder, Port, PortValue, Variable
from steamspec.spec.document import Key
from steamspec.spec.fields import Amount
from steamspec.spec.models import (
    Node,
    Spec,
    Stream,
    UnitChoice,
    attach_units,
    document_of,
    heat_law_of,
    law_of,
    units_of,
)
from steamspec.spec.stated_values import Stated, read_stated
from steamspec.spec.translation import report_errors
from steamspec.spec.units import parse_unit

_VESSEL = ("pressure", "temperature")


@dataclass
class Unit:
    """One unit of a site."""

    name: str
    blueprint: Blueprint
    #: The values that the spec gives its variables.
    stated: dict[str, Stated] = field(default_factory=dict)
    #: The streams at each port that is used.
    streams: dict[Port, list[str]] = field(default_factory=dict)
    #: Other names of variables, such as `<unit>.outlet_temperature`, and what they stand for.
    aliases: dict[str, str] = field(default_factory=dict)

    def junction(self, inlet: Port) -> str:
        return self.name if len(self.blueprint.inlets) == 1 else f"{self.name}.{inlet.name}"

    def place(self, port: Port) -> str:
        """The place that has the port's state."""
        return self.junction(port) if port.is_inlet else self.streams[port][0]

    def inlet_of(self, port: Port) -> Port:
        return next(i for i, outlets in self.blueprint.circuits.items() if port in (i, *outlets))

    def name_of(self, variable: Variable) -> str:
        return f"{self.name}.{variable.name}"


def expanded(spec: Spec) -> Spec:
    """The same site with a junction for each way through a unit. `units_of` gives the units.

    Mistakes are reported in the spec's document.
    """
    if not spec.equipment or units_of(spec):
        return spec
    return _Expansion(spec).result()


class _Expansion:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._report = spec, document_of(spec).report
        self._nodes, self._streams = dict(spec.nodes), dict(spec.streams)
        self._instruments = dict(spec.instruments)
        #: By the name of a unit: its variables that are measured, and its streams on either side.
        self._measured: dict[str, set[str]] = defaultdict(set)
        for meter in spec.instruments.values():
            owner, _, variable = str(meter.measures).rpartition(".")
            self._measured[owner].add(variable)
        self._ends: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for name, stream in spec.streams.items():
            self._note_ends(name, stream)
        self._taken = {*spec.nodes, *(name.rpartition(".")[0] for name in spec.nodes)}

    def result(self) -> Spec:
        units = {}
        for name, choice in self._spec.equipment.items():
            if unit := self._attempt(("equipment", name), self._unit, name, choice):
                units[name] = unit
        # With equipment to add and take heat, the default may hold for any stream, not only pipes.
        for name in self._streams if self._spec.pipe_defaults.adiabatic else ():
            self._change(name)
        for name, meter in self._instruments.items():
            if meter.at in ("inlet", "outlet") and meter.at not in self._nodes:
                self._attempt(("instruments", name, "at"), self._place_meter, name, units)
        changes = {"nodes": self._nodes, "streams": self._streams, "instruments": self._instruments}
        return attach_units(self._spec.model_copy(update=changes), units)

    def _attempt(self, key: Key, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Mistake as mistake:
            self._report(key, mistake.cause, mistake.mend)
            return None

    def _unit(self, name: str, choice: UnitChoice) -> Unit | None:
        key: Key = ("equipment", name)
        if name in self._taken:
            raise Mistake(f"a node is called {name} too", "Rename one of the two.")
        plugin = self._attempt((*key, "type"), load_plugin, "equipment", choice.type)
        if plugin is None:
            return None
        given, keys = dict(choice.model_extra or {}), plugin.Options.keys()
        try:
            options = plugin.Options.model_validate({k: given.pop(k) for k in keys if k in given})
        except ValidationError as error:
            report_errors(error, plugin.Options, document_of(self._spec), key)
            return None
        unit = Unit(name, Blueprint())
        self._add_own_streams(unit, choice)
        ends = [self._ends[name, side] for side in ("end", "start")]
        measured = self._measured[name]
        phase = load_plugin("fluids", self._spec.fluid.name).phase
        builder = Builder(
            unit.blueprint, [*ends[0].values()], set(ends[1].values()), {*given, *measured}, phase
        )
        plugin(options).build(builder)
        is_whole = self._connect(unit, choice, *ends)
        for variable, value in given.items():
            self._attempt((*key, variable), self._state, unit, variable, value, keys)
        _check_not_overdetermined(unit)
        return unit if is_whole else None

    def _add_own_streams(self, unit: Unit, choice: UnitChoice) -> None:
        """`from` and `to` stand for a stream in, which has the unit's name, and a stream out."""
        name, outlet = unit.name, f"{unit.name}.outlet"
        if choice.start and name in self._streams:
            raise Mistake(f"a stream is called {name} too", "Rename one of the two.")
        if choice.start:
            self._streams[name] = Stream.model_construct(start=choice.start, end=name)
            self._ends[name, "end"][name] = ""
        if choice.end:
            self._streams[outlet] = Stream.model_construct(
                start=name, end=choice.end, pressure_drop=_no_drop()
            )
            self._ends[name, "start"][outlet] = ""
            unit.aliases[f"{name}.outlet_temperature"] = f"{outlet}.temperature"
            if not choice.start:
                unit.aliases[f"{name}.flow"] = f"{outlet}.flow"

    def _note_ends(self, name: str, stream: Stream) -> None:
        """With the port that each names, or "" for the main one."""
        for side in ("start", "end"):
            end = str(getattr(stream, side))
            unit, _, port = (end, "", "") if end in self._spec.equipment else end.rpartition(".")
            self._ends[unit, side][name] = port

    def _connect(
        self, unit: Unit, choice: UnitChoice, inflows: dict[str, str], outflows: dict[str, str]
    ) -> bool:
        blueprint, is_whole = unit.blueprint, True
        only_inlet = next(iter(blueprint.inlets)) if len(blueprint.inlets) == 1 else None
        for word, named, ports, main in (
            ("to", inflows, blueprint.inlets, only_inlet),
            ("from", outflows, blueprint.outlets, blueprint.main_outlet),
        ):
            for stream, port in named.items():
                if (port or main) in ports:
                    unit.streams.setdefault(ports[str(port or main)], []).append(stream)
                    continue
                side, is_whole = "inlet" if word == "to" else "outlet", False
                cause = (
                    f'a {choice.type} has no {side} "{port}"'
                    if port
                    else f"{unit.name} has several {side}s"
                )
                is_own = stream in self._spec.streams
                key = ("streams", stream, word) if is_own else ("equipment", unit.name)
                self._report(
                    key, cause, f"Write {listing([f'{unit.name}.{one}' for one in ports])}."
                )
        for inlet, outlets in blueprint.circuits.items() if is_whole else ():
            lacking = [p for p in (inlet, *outlets) if p.is_required and p not in unit.streams]
            if lacking or not any(outlet in unit.streams for outlet in outlets):
                lost = (lacking or outlets)[0]
                word, end = "to" if lost.is_inlet else "from", f"{unit.name}.{lost.name}"
                end = unit.name if lost.name in ("inlet", "outlet") else end
                raise Mistake(
                    f"no stream {'enters' if lost.is_inlet else 'leaves'} {end}",
                    f"Add a stream with {word}: {end}.",
                )
            self._add_junction(unit, inlet)
        return is_whole

    def _add_junction(self, unit: Unit, inlet: Port) -> None:
        junction, inflows = unit.junction(inlet), unit.streams[inlet]
        feeding = (self._spec.nodes.get(str(self._streams[name].start)) for name in inflows)
        elevation = next((node.elevation for node in feeding if node), 0.0)
        self._nodes[junction] = Node().model_copy(update={"elevation": elevation})
        for name in inflows:
            stream = self._streams[name]
            is_tied = len(inflows) == 1 and not (inlet.is_vessel or law_of(self._spec, stream))
            drop = stream.pressure_drop or (_no_drop() if is_tied else None)
            self._change(name, end=junction, pressure_drop=drop)
        for outlet in unit.blueprint.circuits[inlet]:
            for position, name in enumerate(unit.streams.get(outlet, ())):
                self._change(name, start=junction)
                stream = self._streams[name]
                if not position and stream.phase is None and stream.quality is None:
                    self._change(name, phase=outlet.phase, quality=outlet.quality)

    def _change(self, name: str, **changes: Any) -> None:
        stream = self._streams[name].model_copy(update=changes)
        is_adiabatic = stream.adiabatic is None and heat_law_of(self._spec, stream) is None
        self._streams[name] = (
            stream.model_copy(update={"adiabatic": True}) if is_adiabatic else stream
        )

    def _state(self, unit: Unit, name: str, value: Any, options: Any) -> None:
        variables = {n: one for n, one in unit.blueprint.variables.items() if not one.is_internal}
        vessels = [unit.junction(port) for port in unit.blueprint.inlets.values() if port.is_vessel]
        if name in variables:
            unit.stated[name] = read_stated(variables[name], value)
        elif name in _VESSEL and vessels:
            if isinstance(value, dict):
                raise Mistake(
                    f"a vessel's {name} takes no sigma", "State it exactly, or measure it."
                )
            try:
                stated = getattr(Node.model_validate({name: value}), name)
            except ValidationError as error:
                raise error.errors()[0]["ctx"]["error"] from None
            if vessels[0] in self._nodes:
                self._nodes[vessels[0]] = self._nodes[vessels[0]].model_copy(update={name: stated})
        else:
            known = [*options, *variables, *(_VESSEL if vessels else ())]
            raise Mistake(f'unknown key "{name}"', suggest(name, known, "keys here"))

    def _place_meter(self, name: str, units: dict[str, Unit]) -> None:
        meter = self._instruments[name]
        subject = str(meter.measures).removesuffix(".flow")
        if subject not in self._spec.equipment:
            mend = "Name a node, or let it measure the flow of a unit that has from and to."
            raise Mistake(f"{name} is on no unit, so it has no {meter.at}", mend)
        if unit := units.get(subject):
            port = next(port for port in unit.streams if port.is_inlet == (meter.at == "inlet"))
            place = self._streams[unit.streams[port][0]].start if port.is_inlet else None
            self._instruments[name] = meter.model_copy(update={"at": place or unit.place(port)})


def _no_drop() -> Amount:
    return Amount(0.0, parse_unit("Pa"))


def _check_not_overdetermined(unit: Unit) -> None:
    """An equation among a unit's own variables gives the last of them from the others."""
    stated = [name for name, value in unit.stated.items() if not value.sigma]
    known, left = set(stated), [
        {one.name for one in equation.arguments if isinstance(one, Variable)}
        for equation in unit.blueprint.equations
        if not any(isinstance(one, PortValue) for one in equation.arguments)
    ]  # fmt: skip
    while names := next((names for names in left if len(names - known) <= 1), None):
        if names <= known:
            raise Mistake(
                f"{listing(stated)} of {unit.name} are all stated, but determine each other",
                "Remove one, or give it a sigma.",
            )
        known |= names
        left.remove(names)
