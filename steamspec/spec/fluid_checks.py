"""Checks that each fluid is described as fully as the laws and the units need."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from steamspec.errors import Mistake
from steamspec.spec.account_options import is_of_fluid, per_second
from steamspec.spec.document import Key
from steamspec.spec.fields import Amount
from steamspec.spec.inspection import Inspection
from steamspec.spec.models import PluginChoice, Spec
from steamspec.spec.topology import Topology, fluid_class, substance_of
from steamspec.spec.units import Unit, label_or_unit

_GAS_VOLUMES = ("normal_flow", "standard_flow", "scf_flow")
_NEED_DENSITY = (*_GAS_VOLUMES, "volume_flow", "volume_resistance", "mass_resistance")


def check_fluids(inspection: Inspection, topology: Topology, laws: set[str]) -> None:
    spec, choices = inspection.spec, dict(topology.own_fluids)
    units = list(_units_that_need_density(spec))
    # A flow-only site never touches the default fluid, and need not wait for it to load.
    if "fluid" in spec.model_fields_set or len(laws) > 1 or units:
        choices["fluid",] = spec.fluid
    found = [inspection.plugin("fluids", choice, key)[1] for key, choice in choices.items()]
    if None in found or ("fluid",) in inspection.damaged:
        return
    if topology.own_fluids:
        _check_mixing(inspection, topology)
    for key, choice in choices.items() if len(laws) > 1 else ():
        own = substance_of(choice)
        places = [p for p in topology.places if substance_of(topology.fluid_of(p)) == own]
        is_unused = topology.own_fluids and not places
        if not (is_unused or _is_warm(choice) or any(map(topology.tells_enthalpy, places))):
            cause = f"the properties of {choice.name} need a temperature"
            mend = f"Add a thermometer, or write fluid: {{name: {choice.name}, temperature: ...}}."
            inspection.lacks(key, cause, mend, ("instruments",), ("nodes",))
    for key, unit in units:
        with inspection.at(*key):
            _check_unit(topology, key, unit)


def _is_warm(choice: PluginChoice) -> bool:
    is_stated = (choice.model_extra or {}).get("temperature") is not None
    return is_stated or not fluid_class(choice).needs_temperature


def _check_mixing(inspection: Inspection, topology: Topology) -> None:
    spec = inspection.spec
    for name, stream in spec.streams.items():
        carried = topology.fluid_in(name)
        for node in (stream.start, stream.end):
            if node is None or (spec.nodes[node].kind == "sink" and node == stream.end):
                continue
            own = topology.fluid_of(node)
            if substance_of(own) != substance_of(carried) and inspection.first_time(f"mix {node}"):
                other = f"another {own.name}" if own.name == carried.name else own.name
                inspection.error(
                    ("streams", name),
                    f"two fluids meet at {node}: {name} carries {carried.name}, "
                    f"and {node} holds {other}",
                    "A fluid holds downstream of where it is stated. Keep the two apart, or state "
                    "the same fluid wherever this part of the network is fed.",
                )


def _units_that_need_density(spec: Spec) -> Iterator[tuple[Key, Unit]]:
    found: list[tuple[Key, Unit | None]] = [
        (("units", "flow"), spec.units.flow),
        (("units", "resistance"), spec.units.resistance),
    ]
    for section, fields in (
        ("streams", ("min", "max", "flow", "resistance")),
        ("nodes", ("loss", "loss_sigma")),
    ):
        for name, entry in getattr(spec, section).items():
            for field in fields:
                amount = getattr(entry, field)
                if isinstance(amount, Amount) and amount.number:
                    found.append(((section, name, field), amount.unit))
    own = spec.accounts.prices.items()
    prices: dict[Key, Any] = {("prices", n): p for n, p in own if is_of_fluid(spec, n, p)}
    for path, price in {**prices, ("default_price",): spec.accounts.default_price}.items():
        if price and price.per.kind != "energy":
            found.append((("accounts", *path), per_second(price.per)))
    for name, instrument in spec.instruments.items():
        if (instrument.measures or "").endswith(".flow"):
            found.append((("instruments", name, "unit"), label_or_unit(instrument.unit)))
    for key, unit in found:
        if unit is not None and unit.kind in _NEED_DENSITY:
            yield key, unit


def _check_unit(topology: Topology, key: Key, unit: Unit) -> None:
    spec, section, name = topology.spec, key[0], str(key[1])
    stream = name if section == "streams" else str(key[-1]) if name == "prices" else None
    if section == "instruments":
        stream = str(spec.instruments[name].measures).removesuffix(".flow")
    if stream in spec.streams:
        choice = topology.fluid_in(stream)
    elif section == "nodes":
        choice = topology.fluid_of(name)
    elif topology.own_fluids and section != "instruments":
        cause = f'"{unit}" needs one density, and the site has several fluids'
        raise Mistake(cause, "Use a unit based on mass.")
    else:
        choice = spec.fluid
    phase = fluid_class(choice).phase
    if unit.kind in _GAS_VOLUMES:
        if phase != "gas":
            cause = f'"{unit}" is a volume of gas, and the fluid is {choice.name}'
            raise Mistake(cause, "Set fluid to the gas, or use a mass flow unit.")
    elif section == "instruments":
        places = topology.places_at(spec.instruments[name])
        is_known = any(has_density(topology, place) for place in places)
        is_known |= not places and phase == "liquid" and _is_warm(choice)
        if stream in spec.streams and not is_known:
            raise Mistake(
                f"{name} reads a volume, and the density of {choice.name} is not known there",
                "Measure or fix the pressure and temperature at an end of its stream, "
                "or name such a node with `at`.",
            )
    elif phase != "liquid" or not _is_warm(choice):
        raise Mistake(
            f'"{unit}" needs one density for the whole network',
            "Use a unit based on mass, or a liquid whose `temperature` is stated.",
        )


def has_density(topology: Topology, place: str) -> bool:
    """Whether what is stated or measured at a place gives the fluid's density there."""
    pressure, temperature = (topology.is_known(place, kind) for kind in ("pressure", "temperature"))
    choice, phase = topology.fluid_of(place), topology.phase_of(place)
    if topology.is_boiling(place):
        return pressure or temperature
    is_warm = _is_warm(choice) if phase == fluid_class(choice).phase else phase == "vapour"
    return (pressure or phase == "liquid") and (temperature or is_warm)
