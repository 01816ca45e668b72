"""What the energy balances must assume or leave out, because the spec does not say."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from steamspec.errors import listing
from steamspec.spec.document import Key
from steamspec.spec.topology import Topology

# Beyond this many of a sort, one message names them all.
_MOST_TOLD_SINGLY = 4


class Assumption(NamedTuple):
    key: Key
    cause: str
    mend: str

    def __str__(self) -> str:
        return f"{self.cause[0].upper()}{self.cause[1:]}. {self.mend}"


def assumptions(topology: Topology, laws: Collection[str]) -> list[Assumption]:
    if "energy" not in laws:
        return []
    return [*_pressures(topology, laws), *_unknown_inflows(topology), *_temperatures(topology)]


def _told(
    topology: Topology, places: list[str], cause: Callable[[list[str]], str], mend: str
) -> Iterator[Assumption]:
    for part in [places] if len(places) > _MOST_TOLD_SINGLY else [[place] for place in places]:
        yield Assumption(topology.key_of(part[0]), cause(part), mend)


def groups_without_pressure(topology: Topology) -> list[list[str]]:
    """The places that pipes and ties join, where nothing in the spec gives any of them one."""

    def has_pressure(place: str) -> bool:
        is_boiling = topology.is_boiling(place) and topology.is_known(place, "temperature")
        variable = f"{place}.pressure"
        return is_boiling or topology.is_known(place, "pressure") or topology.is_mentioned(variable)

    groups = topology.groups(topology.links(pipes=True, ties=True).values())
    return [list(group) for group in groups if not any(map(has_pressure, group))]


def _pressures(topology: Topology, laws: Collection[str]) -> Iterator[Assumption]:
    lacking = [
        place
        for group in groups_without_pressure(topology)
        for place in group
        if place in topology.spec.nodes
        or place in topology.outlets
        or topology.tells_enthalpy(place)
        if place not in topology.inlets or topology.is_boiling(place) or len(group) == 1
    ]
    liquids = [
        place
        for place in lacking
        if topology.phase_of(place) == "liquid" or topology.places[place].quality == 0
    ]
    yield from _told(
        topology,
        liquids,
        lambda part: (
            f"nothing gives the pressure of {listing(part)}, so it is borrowed from across a "
            "valve, or taken as 10 bar; each 10 bar of error is about 0.2 K in a liquid"
        ),
        "State or measure a pressure there, or give the stream its pressure_drop.",
    )
    outcome = (
        "so the enthalpy there may be unknown"
        if "momentum" in laws or topology.units
        else "so it is borrowed from across a valve, and the results that rest on it are rough"
    )
    yield from _told(
        topology,
        [place for place in lacking if place not in liquids],
        lambda part: f"nothing gives the pressure of {listing(part)}, {outcome}",
        "State or measure it, write pressure_drop: 0 bar on a stream that is no valve, "
        "or write phase: liquid where it is water.",
    )


def _unknown_inflows(topology: Topology) -> Iterator[Assumption]:
    feeds = topology.unbalanced_nodes
    yield from _told(
        topology,
        list(feeds),
        lambda part: (
            f"there is no energy balance at {listing(part)}, since the enthalpy that arrives by "
            f"{listing([name for node in part for name in feeds[node]])} is unknown"
        ),
        "That is right where heat is added or taken. Otherwise give the stream adiabatic: true, "
        "its insulation or heat_loss, or the temperature or enthalpy that it comes with.",
    )


def _temperatures(topology: Topology) -> Iterator[Assumption]:
    spec = topology.spec
    feeding = {s.start for name, s in spec.streams.items() if topology.heat_law(name)}
    yield from _told(
        topology,
        [
            name
            for name, node in spec.nodes.items()
            if node.kind == "source" and name in feeding and not topology.tells_enthalpy(name)
            if "temperature" not in (topology.fluid_of(name).model_extra or {})
        ],
        lambda part: (
            f"nothing gives the temperature of {listing(part)}; unless the thermometers downstream "
            "tell it, the nearest ones' is taken to within 20 K, and without any steam is saturated"
        ),
        "State or measure its temperature, or state its quality.",
    )
