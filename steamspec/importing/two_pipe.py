"""Makes the supply and the return side of a heating network from its routes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from steamspec.errors import DataError, InputError, listing, suggest
from steamspec.graphs import connected_groups
from steamspec.importing.consumer_list import Consumer
from steamspec.importing.draft import Draft

_SIDES = ("supply", "return")


def make_two_pipe(draft: Draft, consumers: list[Consumer], plants: Sequence[str]) -> None:
    """Replaces each node and each pipe of `draft` by a pair, and joins the two sides."""
    plants = list(dict.fromkeys(plants)) or [_only_source(draft)]
    _check_routes(draft, consumers, plants)
    nodes, routes = draft.nodes, draft.streams
    draft.nodes = {f"{name}_{side}": dict(node) for name, node in nodes.items() for side in _SIDES}
    draft.streams = {}
    for name, route in routes.items():
        for side, ends in zip(_SIDES, (("from", "to"), ("to", "from"))):
            start, end = (f"{route[key]}_{side}" for key in ends)
            draft.streams[f"{name}_{side}"] = {**route, "from": start, "to": end}
    for node in plants:
        outlet = draft.new_name(f"{node}_pump_outlet")
        draft.nodes[outlet] = dict(nodes[node])
        _add_unit(draft, f"{node}_pump", f"{node}_return", outlet, {"type": "pump"})
        heater = {"type": "heater", "pressure_drop": "0 bar"}
        _add_unit(draft, f"{node}_heater", outlet, f"{node}_supply", heater)
    for name, node, stated, _ in consumers:
        unit = {"type": "consumer", **_renamed(stated, "duty", "duty")}
        inlet = _renamed(stated, "flow", "flow")
        outlet_state = _renamed(stated, "return_temperature", "temperature")
        _add_unit(draft, name, f"{node}_supply", f"{node}_return", unit, inlet, outlet_state)
    draft.settings["fluid"] = "water"
    draft.assumed += [
        "Each row is a supply pipe and a return pipe that are alike, each with the row's values.",
        "A plant is a pump, and after it a heater without a pressure drop. State the pump's "
        "efficiency, or the heater's duty cannot be told from the pump's power.",
    ]


def choose_balances(draft: Draft) -> None:
    """Turns on each law for which the lists say enough, and says what the others lack."""
    pipes = {n: s for n, s in draft.streams.items() if {s["from"], s["to"]} <= draft.nodes.keys()}
    geometry = {"length", "diameter", "roughness"}
    lawless = [n for n, s in pipes.items() if not ("resistance" in s or geometry <= s.keys())]
    bare = [name for name, stream in pipes.items() if "heat_loss" not in stream]
    lacking: dict[str, list[str]] = {"momentum": [], "energy": []}
    if lawless:
        lacking["momentum"].append(f"length, diameter and roughness for {listing(lawless, 4)}")
    if bare:
        lacking["energy"].append(f"a heat_loss for {listing(bare, 4)}")
    if "site" not in draft.settings:
        lacking["energy"].append("site.ground_temperature (--ground-temperature)")
    if isinstance(draft.settings["fluid"], str):
        for needs in lacking.values():
            needs.append("a thermometer or the fluid's temperature (--supply-temperature)")
    draft.settings["balances"] = ["mass", *(law for law, needs in lacking.items() if not needs)]
    draft.assumed += [
        f"To add {law} to `balances`, give {', and '.join(needs)}."
        for law, needs in lacking.items()
        if needs
    ]


def _only_source(draft: Draft) -> str:
    entered = {route["to"] for route in draft.streams.values()}
    sources = [name for name in draft.nodes if name not in entered]
    if len(sources) != 1:
        seen = f"pipes only leave {listing(sources)}" if sources else "pipes enter every node"
        raise InputError(f"cannot tell where the plant is: {seen}. Name each with --plant NODE.")
    draft.assumed.append(f"The plant is at {sources[0]}, which pipes only leave. Else: --plant.")
    return sources[0]


def _check_routes(draft: Draft, consumers: list[Consumer], plants: list[str]) -> None:
    for plant in (plant for plant in plants if plant not in draft.nodes):
        mend = suggest(plant, draft.nodes, "nodes")
        raise DataError(f'--plant: no pipe ends at "{plant}". {mend}')
    routes = [(route["from"], route["to"]) for route in draft.streams.values()]
    # The plants are one link, and the first, so the first group is all that they reach.
    reached = set(connected_groups([plants, *routes])[0])
    for consumer in (consumer for consumer in consumers if consumer.node not in reached):
        raise consumer.error(
            f"no pipes lead from a plant to {consumer.name} at {consumer.node}. Add the pipe that "
            "is missing, or name another plant with --plant."
        )
    served = Counter([*plants, *(consumer.node for consumer in consumers)])
    pipes_at = Counter(node for route in routes for node in route)
    if dead := [name for name in draft.nodes if pipes_at[name] == 1 and not served[name]]:
        draft.assumed.append(f"No water flows to {listing(dead)}: pipes end there at no consumer.")


def _renamed(stated: dict[str, str], key: str, new_key: str) -> dict[str, str]:
    return {new_key: stated[key]} if key in stated else {}


def _add_unit(
    draft: Draft,
    wanted: str,
    start: str,
    end: str,
    unit: dict[str, Any],
    inlet: dict[str, str] | None = None,
    outlet: dict[str, str] | None = None,
) -> None:
    if (name := draft.new_name(wanted)) != wanted:
        draft.assumed.append(f"The name {wanted} is taken, so that {unit['type']} is {name}.")
    draft.streams[name] = {"from": start, "to": end, **(inlet or {})}
    draft.make_unit(name, unit, outlet or {})
