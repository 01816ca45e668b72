"""The places at which a spec's fluid has a state, and how streams join them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from steamspec.errors import PluginError
from steamspec.graphs import connected_groups
from steamspec.registry import load_plugin
from steamspec.spec.blueprint import Variable
from steamspec.spec.document import Key
from steamspec.spec.equipment import Unit
from steamspec.spec.models import (
    Instrument,
    Place,
    PluginChoice,
    Spec,
    Stream,
    heat_law_of,
    law_of,
    pipe_setting,
    units_of,
)

STATE_KINDS = ("pressure", "temperature", "enthalpy", "quality")
_OWN_STATE_KEYS = ("pressure", "temperature", "quality", "phase", "pressure_drop")


class Topology:
    """A stream that leaves a node has that node's state. One from outside may have its own, and
    one that leaves a unit has.
    """

    def __init__(self, spec: Spec) -> None:
        """`spec` has its equipment expanded."""
        self.spec = spec
        self.units: dict[str, Unit] = units_of(spec)
        #: Other names of variables, and the names that they stand for.
        self.aliases = {a: name for unit in self.units.values() for a, name in unit.aliases.items()}
        #: The junctions that stand for a way through a unit, with that unit and its inlet.
        self.inlets = {
            unit.junction(port): (unit, port)
            for unit in self.units.values()
            for port in unit.blueprint.circuits
        }
        #: The streams that leave a unit.
        self.outlets = [name for name, s in spec.streams.items() if s.start in self.inlets]
        read = (str(instrument.measures) for instrument in spec.instruments.values())
        self.measured = {self.aliases.get(name, name) for name in read}
        self._expressions = "\n".join([*spec.equations, *spec.totals.values()])
        #: The nodes, and then the streams with a state of their own.
        self.places: dict[str, Place] = dict(spec.nodes)
        #: Per stream: the place whose state it sets out with, if any.
        self.origins: dict[str, str | None] = {}
        for name, stream in spec.streams.items():
            has_own_state = stream.start in self.inlets or (
                not (stream.start or name in spec.nodes)
                and (
                    any(getattr(stream, key) is not None for key in _OWN_STATE_KEYS)
                    or any(self.is_mentioned(f"{name}.{kind}") for kind in STATE_KINDS)
                )
            )
            self.origins[name] = name if has_own_state else stream.start
            if has_own_state:
                self.places[name] = stream

    def key_of(self, place: str) -> Key:
        if unit := self.inlets.get(place) or self.inlets.get(place.removesuffix(".outlet")):
            return "equipment", unit[0].name
        return ("nodes" if place in self.spec.nodes else "streams", place)

    def is_mentioned(self, variable: str) -> bool:
        """Whether an instrument, an equation or a total names it."""
        names = [variable, *(alias for alias, name in self.aliases.items() if name == variable)]
        return variable in self.measured or any(
            name in self._expressions
            and re.search(rf"(?<!\w){re.escape(name)}\b", self._expressions)
            for name in names
        )

    def is_known(self, place: str | None, kind: str) -> bool:
        """Whether this part of a place's state is stated or measured."""
        is_stated = getattr(self.places.get(place or ""), kind, None) is not None
        return is_stated or f"{place}.{kind}" in self.measured

    def is_boiling(self, place: str) -> bool:
        """Whether it is at saturation whatever its enthalpy."""
        is_vessel = place in self.inlets and self.inlets[place][1].is_vessel
        return is_vessel or self.places[place].quality is not None

    def tells_enthalpy(self, place: str) -> bool:
        return any(self.is_known(place, kind) for kind in STATE_KINDS[1:])

    def heat_law(self, name: str) -> str | None:
        """What gives the enthalpy that a stream delivers: `stated`, or as `heat_law_of`."""
        stream = self.spec.streams[name]
        if self.origins[name] == name and not stream.start:
            return "adiabatic" if self.tells_enthalpy(name) else None
        return "stated" if stream.enthalpy is not None else heat_law_of(self.spec, stream)

    @cached_property
    def unbalanced_nodes(self) -> dict[str, list[str]]:
        """The nodes without an energy balance, each with its inflows of unknown enthalpy."""
        found: dict[str, list[str]] = {}
        for name, stream in self.spec.streams.items():
            is_inflow = stream.end and self.spec.nodes[stream.end].kind != "source"
            if is_inflow and stream.closed is not True and self.heat_law(name) is None:
                found.setdefault(str(stream.end), []).append(name)
        return found

    def links(self, *, pipes: bool, ties: bool) -> dict[str, tuple[str, str]]:
        """The ends of the streams that are pipes, and of those with a stated pressure drop."""
        within = {f"{a}\n{b}": (a, b) for a, b in self.ties_within_units} if ties else {}
        return within | {
            name: (origin, stream.end)
            for name, stream in self.spec.streams.items()
            if (origin := self.origins[name]) and stream.end
            if (pipes and law_of(self.spec, stream)) or (ties and stream.pressure_drop is not None)
        }

    @cached_property
    def ties_within_units(self) -> list[tuple[str, str]]:
        """The pairs of places whose pressures a unit ties together."""
        ties = []
        for unit in self.units.values():
            ties += [(unit.place(a), unit.place(b)) for a, b in unit.blueprint.pressure_links]
            for port, (first, *others) in unit.streams.items():
                if not port.is_inlet:
                    ties += [(first, other) for other in others]
                elif others and not port.is_vessel and (origin := self.origins[first]):
                    ties.append((origin, unit.place(port)))
        return ties

    def groups(self, links: Iterable[Iterable[str]]) -> list[list[str]]:
        """All places, in the groups that these links join."""
        return connected_groups([*([place] for place in self.places), *links])

    def places_at(self, meter: Instrument) -> list[str]:
        """Where a flow meter may take its density: at its `at`, or else at its stream's ends."""
        name = self.aliases.get(str(meter.measures), str(meter.measures)).removesuffix(".flow")
        if meter.at or name not in self.spec.streams:
            return [meter.at] if meter.at else []
        ends = [end for end in (self.origins[name], self.spec.streams[name].end) if end]
        is_alike = len({self.phase_of(end) for end in ends}) == 1
        return ends if is_alike else ends[:1]

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The kind of each variable that an instrument or an expression may name."""
        spec = self.spec
        inlets = [name for name, stream in spec.streams.items() if not stream.start]
        kinds = {f"{stream}.flow": "flow" for stream in spec.streams}
        for place in (*self.places, *inlets):
            own = (
                STATE_KINDS
                if place not in self.inlets
                else STATE_KINDS[: 2 * self.is_boiling(place)]
            )
            kinds |= {f"{place}.{kind}": kind for kind in own}
        kinds |= {f"{name}.storage": "flow" for name in self.stores}
        for unit in self.units.values():
            variables = (one for one in unit.blueprint.variables.values() if not one.is_internal)
            kinds |= {unit.name_of(variable): variable.kind for variable in variables}
        return kinds | {alias: kinds[name] for alias, name in self.aliases.items()}

    def variable_of_unit(self, name: str) -> Variable | None:
        unit, _, own = name.rpartition(".")
        return self.units[unit].blueprint.variables.get(own) if unit in self.units else None

    # In time.

    def _pipes_with(self, key: str) -> dict[str, Stream]:
        streams = self.spec.streams.items()
        pipes = {n: s for n, s in streams if s.has_geometry and s.start and s.end}
        return {name: pipe for name, pipe in pipes.items() if pipe_setting(self.spec, pipe, key)}

    @cached_property
    def line_packs(self) -> list[tuple[str, str, float]]:
        """The ends of each pipe that holds fluid, and half of its volume."""
        return [
            (str(s.start), str(s.end), math.pi / 8 * (s.diameter or 0.0) ** 2 * (s.length or 0.0))
            for s in self._pipes_with("line_pack").values()
        ]

    @cached_property
    def stores(self) -> dict[str, float]:
        """The junctions that hold fluid, each with its volume. A unit has a rule of its own."""
        volumes = {name: node.volume or 0.0 for name, node in self.spec.nodes.items()}
        for *ends, half in self.line_packs:
            for end in ends:
                volumes[end] += half
        return {
            name: volumes[name]
            for name, node in self.spec.nodes.items()
            if node.kind == "junction"
            and (volumes[name] or (name in self.units and self.units[name].blueprint.storage))
        }

    @cached_property
    def delayed(self) -> list[str]:
        """The pipes along which a temperature takes its time."""
        pipes = self._pipes_with("transport_delay")
        return [name for name in pipes if self.phase_of(str(self.origins[name])) == "liquid"]

    # Fluids.

    def fluid_of(self, place: str | None) -> PluginChoice:
        return self._fluids.get(place or "", self.spec.fluid)

    def fluid_in(self, stream: str) -> PluginChoice:
        return self._carried(stream, self._fluids) or self.spec.fluid

    def _carried(self, name: str, fluids: dict[str, PluginChoice]) -> PluginChoice | None:
        stream = self.spec.streams[name]
        if stream.fluid or stream.start:
            return stream.fluid or fluids.get(str(stream.start))
        return getattr(self.spec.nodes.get(str(stream.end)), "fluid", None) or self.spec.fluid

    @cached_property
    def own_fluids(self) -> dict[Key, PluginChoice]:
        """Each `fluid` of a node or a stream, by its key."""
        return {
            (section, name, "fluid"): entry.fluid
            for section in ("nodes", "streams")
            for name, entry in getattr(self.spec, section).items()
            if entry.fluid
        }

    @cached_property
    def _fluids(self) -> dict[str, PluginChoice]:
        """A stated fluid holds downstream. Where it meets the site's, that one holds."""
        spec, site = self.spec, self.spec.fluid
        if not self.own_fluids:
            return {}
        stated = {name: node.fluid for name, node in spec.nodes.items() if node.fluid}
        for stream in spec.streams.values():
            if stream.fluid and stream.start and spec.nodes[stream.start].kind == "source":
                stated.setdefault(stream.start, stream.fluid)
        fluids = {name: site for name, node in spec.nodes.items() if node.kind == "source"} | stated
        for is_upstream_too in (False, True):
            is_spreading = True
            while is_spreading:
                before = dict(fluids)
                for name, stream in spec.streams.items():
                    carried = self._carried(name, fluids)
                    is_new = stream.end not in fluids or carried is site
                    if carried and stream.end and stream.end not in stated and is_new:
                        fluids[stream.end] = carried
                    reached = carried or fluids.get(str(stream.end))
                    if is_upstream_too and stream.start and reached:
                        fluids.setdefault(stream.start, reached)
                is_spreading = fluids != before
        inlets = (name for name in self.places if name not in spec.nodes)
        return fluids | {name: self._carried(name, fluids) or site for name in inlets}

    def phase_of(self, place: str) -> str:
        """`liquid`, `vapour` or `gas`: as stated, or else that of the place's fluid."""
        own = getattr(fluid_class(self.fluid_of(place)), "phase", "gas")
        return self.declared_phases.get(place) or own

    @cached_property
    def declared_phases(self) -> dict[str, str]:
        """A `phase` holds along the pipes from its place, unless they reach another one."""
        found = {name: str(place.phase) for name, place in self.places.items() if place.phase}
        for group in self.groups(self.links(pipes=True, ties=False).values()) if found else ():
            if len(phases := {found[place] for place in group if place in found}) == 1:
                found |= dict.fromkeys(group, *phases)
        return found


def fluid_class(choice: PluginChoice) -> Any:
    """None if it cannot be loaded, which validation reports."""
    try:
        return load_plugin("fluids", choice.name)
    except PluginError:
        return None


def substance_of(choice: PluginChoice) -> str:
    """The same text for fluids that may mix, such as steam and water."""
    options = {k: v for k, v in (choice.model_extra or {}).items() if k != "temperature"}
    return f"{getattr(fluid_class(choice), 'substance', choice.name)} {sorted(options.items())}"
