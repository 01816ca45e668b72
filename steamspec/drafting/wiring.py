"""Turns the balances and the duplicates into a spec's nodes, streams and equations."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from steamspec.drafting.balances import Balance
from steamspec.drafting.duplicates import Pair, named_alike
from steamspec.drafting.flow_units import GAS_VOLUMES, LIQUID_DENSITY, FlowGroup
from steamspec.drafting.signals import Signal
from steamspec.drafting.spec_text import Section
from steamspec.graphs import connected_groups
from steamspec.importing.draft import unused_name

_FLUIDS: dict[str, Any] = {
    "gas": "methane",
    "liquid": {"name": "liquid", "density": f"{LIQUID_DENSITY:g} kg/m3"},
}
# An imbalance that scatters less than this share of the flow has no meters' noise in it.
_ROUNDING = 1e-4


@dataclass
class Wiring:
    nodes: Section = field(default_factory=lambda: Section("nodes"))
    streams: Section = field(default_factory=lambda: Section("streams"))
    equations: Section = field(default_factory=lambda: Section("equations"))
    #: What is too weak to enter the spec.
    hints: Section = field(default_factory=Section)
    #: By tag: the variable that it measures, and the unit that is assumed for it.
    measures: dict[str, str] = field(default_factory=dict)
    assumed_units: dict[str, str] = field(default_factory=dict)
    #: The site's fluid, where the units need one; and whether they need several.
    fluid: Any = None
    has_several_fluids: bool = False
    balances: list[str] = field(default_factory=list)
    duplicates: list[tuple[str, ...]] = field(default_factory=list)
    names: set[str] = field(default_factory=set)

    def new_name(self, text: str) -> str:
        """One that an equation can hold."""
        name = re.sub(r"\W+", "_", text).strip("_").lower()[:60]
        name = unused_name(name if name[:1].isalpha() else f"tag_{name}", self.names)
        self.names.add(name)
        return name


def wire(groups: list[FlowGroup], pairs: list[Pair]) -> Wiring:
    wiring, fluids = Wiring(), {tag: f for group in groups for tag, f in _fluids(group).items()}
    wiring.has_several_fluids = len(set(fluids.values())) > 1
    if not wiring.has_several_fluids:
        wiring.fluid, fluids = _FLUIDS.get(next(iter(fluids.values()), "")), {}
    for group in groups:
        _add_flows(wiring, group, fluids)
    _add_pairs(wiring, [own for own in pairs if own.first.tag not in wiring.measures])
    return wiring


def _fluids(group: FlowGroup) -> dict[str, str]:
    """For each tag in a balance: `gas`, `liquid`, or "" where all its network reads masses."""
    kinds, fluids = {own.tag: group.unit_of(own).kind for own in group.signals}, dict[str, str]()
    for tags in connected_groups([s.tag for s in group.members(b)] for b in group.search.balances):
        found = {kinds[tag] for tag in tags}
        fluid = "gas" if found & GAS_VOLUMES.keys() else "liquid" if "volume_flow" in found else ""
        fluids |= dict.fromkeys(tags, fluid)
    return fluids


def _add_flows(wiring: Wiring, group: FlowGroup, fluids: dict[str, str]) -> None:
    def fluid_of(signal: Signal) -> dict[str, Any]:
        return {"fluid": _FLUIDS[fluids[signal.tag]]} if fluids.get(signal.tag) else {}

    balances = sorted(group.search.balances, key=lambda one: -one.closure.throughput)
    twins = [one for one in balances if one.is_junction and _is_twins(group.members(one))]
    placed = {own.tag for one in balances for own in group.members(one)}
    signals = {own.tag: own for own in group.signals if own.tag in placed}
    links = [*([tag] for tag in signals), *([s.tag for s in group.members(b)] for b in twins)]
    stream_of, streams = dict[str, str](), dict[str, dict[str, Any]]()
    for tags in connected_groups(links):
        streams[name := wiring.new_name(tags[0])] = {}
        stream_of |= dict.fromkeys(tags, name)
        wiring.duplicates += [tuple(tags)] * (len(tags) > 1)
    for balance in balances:
        evidence = f"GUESS: {_sum_of(group, balance)}. {_evidence(balance)}"
        if any(balance is one for one in twins):
            wiring.streams.comment(f"{evidence} By their names, they are duplicates on one line.")
            continue
        wiring.balances.append(_sum_of(group, balance))
        sides = [[stream_of[own.tag] for own in group.side(balance, sign)] for sign in (1, -1)]
        if not balance.is_junction:
            terms = (" + ".join(f"{name}.flow" for name in side) or "0" for side in sides)
            wiring.equations.comment(f"{evidence} It forms no network with the junctions.")
            wiring.equations.add(None, " = ".join(terms))
            continue
        node = wiring.new_name(f"junction_{1 + sum('junction_' in own for own in wiring.names)}")
        if len(group.members(balance)) == 2:
            evidence += " They may as well be duplicate transmitters on one line."
        wiring.nodes.comment(evidence)
        wiring.nodes.add(node, fluid_of(group.members(balance)[0]) or "junction")
        for end, side in zip(("to", "from"), sides):
            for name in side:
                streams[name][end] = node
    for name, ends in streams.items():
        first = next(own for tag, own in signals.items() if stream_of[tag] == name)
        fluid = {} if "from" in ends else fluid_of(first)
        wiring.streams.add(name, dict(sorted(ends.items())) | fluid)
    wiring.measures |= {tag: f"{name}.flow" for tag, name in stream_of.items()}
    wiring.assumed_units |= {tag: unit for tag, unit in group.assumed.items() if tag in placed}
    for balance in group.search.near:
        wiring.hints.comment(
            f"Nearly a balance: {_sum_of(group, balance)}. {_evidence(balance)} That is more than "
            "noise explains, so a stream may have no meter."
        )


def _is_twins(members: list[Signal]) -> bool:
    return len(members) == 2 and named_alike(*members)


def _sum_of(group: FlowGroup, balance: Balance) -> str:
    sides = (" + ".join(own.tag for own in group.side(balance, sign)) for sign in (1, -1))
    return " = ".join(side or "0" for side in sides)


def _evidence(balance: Balance) -> str:
    closure = balance.closure
    text = (
        f"In less out is {closure.imbalance:+.1%} of the flow, and scatters by "
        f"{closure.slow_scatter:.2%} once gain errors are allowed for."
    )
    if closure.scatter < _ROUNDING:
        text += (
            " That is so exact that one tag may be calculated from the others: see derived_from."
        )
    return text


def _add_pairs(wiring: Wiring, pairs: list[Pair]) -> None:
    """Only a pressure or a temperature in a known unit has a variable without equipment."""
    joined = [p for p in pairs if p.is_likely and p.first.unit.kind in ("pressure", "temperature")]
    for tags in connected_groups((pair.first.tag, pair.second.tag) for pair in joined):
        own = [pair for pair in joined if pair.first.tag in tags]
        for pair in own:
            wiring.nodes.comment(f"GUESS: {_both(pair)} are duplicates: {pair.evidence}.")
        wiring.nodes.add(node := wiring.new_name(f"at_{tags[0]}"), "source")
        wiring.measures |= dict.fromkeys(tags, f"{node}.{own[0].first.unit.kind}")
        wiring.duplicates.append(tuple(tags))
    for pair in pairs:
        places = {wiring.measures.get(own.tag, own.tag) for own in (pair.first, pair.second)}
        if len(places) > 1:
            verb = "are likely" if pair.is_likely else "may be"
            wiring.hints.comment(f"{_both(pair)} {verb} duplicates: {pair.evidence}.")
            wiring.duplicates += [(pair.first.tag, pair.second.tag)] * pair.is_likely


def _both(pair: Pair) -> str:
    return f"{pair.first.tag} and {pair.second.tag}"
