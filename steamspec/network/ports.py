"""Which units of equipment are running, and what that means for their ports and variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.network.places import Places
from steamspec.network.situation import Situation
from steamspec.spec.assumptions import groups_without_pressure
from steamspec.spec.topology import Topology


class Rated(NamedTuple):
    """An efficiency or a conductance that the spec does not state."""

    variable: str
    unit: str
    #: The streams whose flows add up to its load.
    streams: list[int]
    #: Whether it falls by a share of itself, as a conductance does, and not by points.
    is_relative: bool
    #: The variables that it sums up.
    parts: list[str]


class Ports:
    """A unit is idle if any of its inlets is, by the rule in inflows.py."""

    def __init__(self, topology: Topology, places: Places) -> None:
        self._places, units = places, topology.units.values()
        streams = {name: row for row, name in enumerate(topology.spec.streams)}
        self._streams = len(streams)
        ported = {name for unit in units for names in unit.streams.values() for name in names}
        #: Per stream: whether it enters or leaves a unit.
        self.is_port: Mask = np.array([name in ported for name in streams], bool)
        lacking = [place for group in groups_without_pressure(topology) for place in group]
        #: Per place: whether nothing in the spec gives its pressure.
        self.lacks_pressure: Mask = np.isin(places.names, lacking)[:, None]
        #: Per port: the places that have its state, its streams, and its inlet's streams.
        self._ports: list[tuple[list[int], list[int], list[int]]] = []
        for unit in units:
            for port, names in unit.streams.items():
                own = [
                    places.index[name] for name in ([unit.place(port)] if port.is_inlet else names)
                ]
                inflows = [streams[name] for name in unit.streams[unit.inlet_of(port)]]
                if unit.blueprint.storage:
                    # A store fills while nothing leaves it, and delivers while nothing enters.
                    used = (
                        [n for all_ in unit.streams.values() for n in all_]
                        if port.is_inlet
                        else names
                    )
                    inflows = [streams[name] for name in used]
                # A stated quality gives an outlet's enthalpy however little leaves by it.
                is_boiling = port.is_inlet or np.isfinite(places.stated_quality[own[0], 0])
                self._ports.append(
                    (own, inflows if is_boiling else [streams[n] for n in names], inflows)
                )
        #: The units' variables, each with its unit.
        self.variables = [
            (unit, one) for unit in units for one in unit.blueprint.variables.values()
        ]
        self._rows = {unit.name_of(one): row for row, (unit, one) in enumerate(self.variables)}
        self.rated = [
            Rated(
                unit.name_of(one),
                unit.name,
                [streams[name] for port in load for name in unit.streams.get(port, ())],
                one.kind == "conductance",
                [*map(unit.name_of, one.parts)],
            )
            for unit, one in self.variables
            if one.kind in ("efficiency", "conductance")
            and not (one.is_internal or one.name in unit.stated)
            for load in [one.load or [*unit.blueprint.inlets.values()][:1]]
        ]

    def row_of(self, variable: str) -> int:
        return self._rows[variable]

    def flowing_streams(self, situation: Situation) -> Mask:
        """Per stream: whether it flows as it is drawn. Before the flows are known, all do."""
        if not len(situation.flow):
            return np.ones((self._streams, 1), bool)
        return situation.is_flowing & (situation.flow > 0)

    def is_in_use(self, situation: Situation) -> Mask:
        """Per place: false at an idle port."""
        flows = situation.given(self.flowing_streams)
        found = np.ones((len(self._places.names), flows.shape[1]), bool)
        for places, streams, inflows in self._ports:
            found[places] = flows[streams].any(axis=0) & flows[inflows].any(axis=0)
        return found

    def has_own_pressure(self, situation: Situation) -> Mask:
        """Per place: whether it is in use, and its pressure is not only borrowed across a valve."""
        is_borrowed = situation.has_assumed_pressure & ~situation.has_pressure
        return np.asarray(situation.given(self.is_in_use) & ~is_borrowed)

    def may_take_a_drop(self, situation: Situation) -> Mask:
        """The same for a drop that an instrument reads. That binds a liquid at any level."""
        is_liquid = situation.given(self.is_in_use) & situation.is_liquid
        return np.asarray(situation.given(self.has_own_pressure) | is_liquid)

    def may_have_state(self, situation: Situation) -> Mask:
        """Per place: whether it is in use, and is no vapour whose pressure nothing gives."""
        is_open = self.lacks_pressure & ~situation.has_assumed_pressure & ~situation.is_liquid
        return np.asarray(situation.given(self.is_in_use) & ~is_open)

    def applies(self, situation: Situation) -> Mask:
        """Per variable of a unit: false while it needs a flow and has none."""
        is_in_use, index = situation.given(self.is_in_use), self._places.index
        found = np.ones((len(self.variables), is_in_use.shape[1]), bool)
        for row, (unit, variable) in enumerate(self.variables):
            if variable.needs_flow:
                inlets = [index[unit.place(port)] for port in unit.blueprint.inlets.values()]
                found[row] = is_in_use[inlets].all(axis=0)
        return found

    def rows_in(self, index: dict[str, int]) -> Indices:
        """Per variable of a unit: its row among all variables, or -1."""
        return np.array([index.get(name, -1) for name in self._rows], int)

    @property
    def guesses(self) -> Floats:
        return np.array([variable.guess for _, variable in self.variables], float)[:, None]

    @property
    def is_power(self) -> Mask:
        return np.array([variable.kind == "power" for _, variable in self.variables], bool)[:, None]
