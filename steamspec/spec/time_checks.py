"""Checks of what holds fluid, and of the pipes along which a temperature travels."""

from __future__ import annotations

from steamspec.spec.blueprint import Variable
from steamspec.spec.inspection import Inspection
from steamspec.spec.models import heat_law_of, pipe_setting
from steamspec.spec.topology import Topology


def check_storage_and_delay(inspection: Inspection, topology: Topology) -> None:
    spec = inspection.spec
    for name, node in spec.nodes.items():
        if node.volume is not None and node.kind != "junction":
            cause = f"{name} is a {node.kind}, which has no balance for its storage to enter"
            inspection.error(("nodes", name, "volume"), cause, "State the volume at a junction.")
    for name, stream in spec.streams.items():
        for key in ("line_pack", "transport_delay"):
            if getattr(stream, key) and not (stream.has_geometry and stream.start and stream.end):
                cause = f"{key} needs the length, the diameter and both ends of {name}"
                inspection.lacks(("streams", name, key), cause, "Add them, or remove it.")
        if pipe_setting(spec, stream, "transport_delay") and stream.has_geometry:
            _check_delay(inspection, topology, name)
    zones = (
        topology.groups(topology.links(pipes=True, ties=True).values()) if topology.stores else ()
    )
    gauged = {
        p for zone in zones if any(topology.is_known(p, "pressure") for p in zone) for p in zone
    }
    for name in topology.stores:
        storage = topology.units[name].blueprint.storage if name in topology.units else None
        if storage and isinstance(storage.follows, Variable):
            variable = f"{name}.{storage.follows.name}"
            is_told = variable in topology.measured
        else:
            variable, is_told = f"{name}.pressure", name in gauged
        if not is_told and inspection.first_time(f"store {bool(storage) and name}"):
            cause = f"nothing tells how much {name} holds, so its balance checks no meter"
            inspection.warn(topology.key_of(name), cause, f"Add an instrument on {variable}.")


def _check_delay(inspection: Inspection, topology: Topology, name: str) -> None:
    spec, stream = inspection.spec, inspection.spec.streams[name]
    key = ("streams", name) if stream.transport_delay else ("pipe_defaults",)
    if "energy" not in spec.balances:
        cause, mend = "transport_delay needs energy balances", "Add energy to balances."
    elif name not in topology.delayed and (stream.transport_delay or not topology.delayed):
        cause = f"transport_delay is for liquids, and {name} is not known to carry one"
        mend = "If it does, write phase: liquid at one of its ends."
    elif name in topology.delayed and heat_law_of(spec, stream) is None:
        cause = f"nothing says what heat {name} loses, so its temperature cannot be followed"
        mend = "Give it insulation, heat_loss or adiabatic: true."
    else:
        return
    if inspection.first_time(mend):
        inspection.lacks((*key, "transport_delay"), cause, mend, ("balances",))
