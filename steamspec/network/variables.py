"""Declares a site's variables. Each exists only where a law or an instrument needs it."""

from __future__ import annotations

from collections.abc import Iterator

from steamspec.model.builder import Builder
from steamspec.spec.expressions import Linear, parse_equation, parse_total
from steamspec.spec.formulas import Formula
from steamspec.spec.topology import STATE_KINDS, Topology, fluid_class


def parse_expressions(topology: Topology) -> tuple[dict[str, Linear | Formula], list[Linear]]:
    """The spec's totals, and its own equations."""
    spec, totals = topology.spec, dict[str, Linear | Formula]()
    for name, text in spec.totals.items():
        totals[name] = parse_total(text, topology.kinds, totals)
    return totals, [parse_equation(text, topology.kinds, totals) for text in spec.equations]


def declare_variables(
    model: Builder,
    topology: Topology,
    laws: frozenset[str],
    condensing: list[str],
    totals: dict[str, Linear | Formula],
) -> None:
    """In the order of the result columns, which later releases may only add to at the end."""
    nodes, states = topology.spec.nodes, list(_states(topology, laws))

    def declare(kinds: tuple[str, ...], of_nodes: bool) -> None:
        for kind in kinds:
            for place, own_kind, is_reported in states:
                if own_kind == kind and (place in nodes) == of_nodes and is_reported:
                    model.variable(f"{place}.{kind}", kind)

    for stream in topology.spec.streams:
        owner = stream.removesuffix(".outlet")
        is_repeated = owner != stream and owner in topology.units and owner in topology.spec.streams
        model.variable(f"{stream}.flow", "flow", internal=is_repeated)
    declare(("pressure", "temperature"), of_nodes=True)
    for stream in condensing:
        model.variable(f"{stream}.condensate", "flow")
    for name, total in totals.items():
        model.variable(name, total.kind)
    declare(("enthalpy", "quality"), of_nodes=True)
    declare(STATE_KINDS, of_nodes=False)
    model.aliases |= topology.aliases
    for unit in topology.units.values():
        for own in unit.blueprint.variables.values():
            name, has_law = unit.name_of(own), len(laws) > 1 and own.kind == "pressure_drop"
            if (
                has_law
                or "energy" in laws
                or own.name in unit.stated
                or topology.is_mentioned(name)
            ):
                factor = 1 / own.amount[1] if own.amount else 1.0
                model.variable(name, own.kind, internal=own.is_internal, factor=factor)
    for name in topology.stores:
        model.variable(f"{name}.storage", "flow")
    for place, kind, is_reported in states:
        if not is_reported:
            model.variable(f"{place}.{kind}", kind, internal=True)


def _states(topology: Topology, laws: frozenset[str]) -> Iterator[tuple[str, str, bool]]:
    """Each place and kind that is a variable, and whether the results report it."""
    ties = topology.links(pipes=False, ties=True).values() if len(laws) > 1 else ()
    tied = {place for ends in ties for place in ends}
    wet = places_that_can_be_wet(topology) if "energy" in laws else set()
    for place in topology.places:
        is_node = place in topology.spec.nodes or place in topology.outlets
        has_energy = "energy" in laws and (is_node or topology.tells_enthalpy(place))
        has_pressures = "momentum" in laws or ("energy" in laws and bool(topology.units))
        is_needed = {
            "pressure": place in tied or (has_pressures and (is_node or has_energy)),
            "temperature": has_energy,
            "enthalpy": has_energy,
            "quality": has_energy and place in wet,
        }
        for kind in STATE_KINDS:
            variable = f"{place}.{kind}"
            if is_needed[kind] or topology.is_known(place, kind) or topology.is_mentioned(variable):
                # An inlet's state is that of what feeds it, and only a vessel's is its own.
                yield place, kind, variable in topology.kinds
            elif has_energy and (kind == "pressure" or topology.phase_of(place) == "vapour"):
                yield place, kind, False


def places_that_can_be_wet(topology: Topology) -> set[str]:
    """Steam can be wet anywhere. Water can flash beyond a valve, or where steam joins it."""
    streams, pipes = topology.spec.streams, topology.links(pipes=True, ties=False)
    causes = {
        streams[name].end for name in streams if name not in pipes and topology.heat_law(name)
    }
    causes |= {place for place in topology.places if topology.is_known(place, "quality")}
    causes |= set(topology.outlets)
    causes |= {place for place in topology.places if topology.phase_of(place) == "vapour"}
    return {
        place
        for group in topology.groups(pipes.values())
        if not causes.isdisjoint(group)
        for place in group
        if place not in topology.declared_phases
        if (fluid := fluid_class(topology.fluid_of(place))).phase == "vapour"
        or hasattr(fluid, "other_phase")
    }
