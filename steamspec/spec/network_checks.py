"""Checks of a spec's nodes and streams, and of what its laws and units need."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from steamspec.errors import Mistake
from steamspec.spec.account_options import per_second
from steamspec.spec.document import Key
from steamspec.spec.fields import Amount
from steamspec.spec.inspection import Inspection
from steamspec.spec.models import PluginChoice, Spec, Stream, law_of, nodes_at_meter, pipe_setting
from steamspec.spec.units import Unit, label_or_unit

_GAS_VOLUMES = ("normal_flow", "standard_flow", "scf_flow")
_NEED_DENSITY = (*_GAS_VOLUMES, "volume_flow", "volume_resistance", "mass_resistance")


def check_network(inspection: Inspection) -> None:
    spec = inspection.spec
    ends = Counter(end for stream in spec.streams.values() for end in (stream.start, stream.end))
    for name, node in spec.nodes.items():
        key: Key = ("nodes", name)
        is_whole = inspection.damaged.isdisjoint([("streams",), key])
        if node.kind == "junction" and ends[name] == 1 and node.loss is None and is_whole:
            cause = f"only one stream meets the junction {name}, so its flow must be zero"
            inspection.warn(key, cause, "If the flow leaves or enters here, use sink or source.")
        if node.pressure is not None:
            inspection.pressure_level(node.pressure.unit, (*key, "pressure"))
            if _absolute(spec, node.pressure) <= 0:
                cause = f"{node.pressure} is not above a vacuum"
                inspection.error((*key, "pressure"), cause, "Check the number and the unit.")
        if node.loss is not None and node.kind != "junction":
            cause = f"{name} is a {node.kind}, which has no balance for a loss to enter"
            inspection.error((*key, "loss"), cause, "State the loss at a junction.")
        if node.loss_sigma is not None and node.loss is None:
            inspection.lacks((*key, "loss_sigma"), f"{name} has no loss", "Add loss.")
        if node.loss_sigma is not None and node.loss_sigma.number < 0:
            inspection.error((*key, "loss_sigma"), "a sigma cannot be negative", "Drop the sign.")
    for name, stream in spec.streams.items():
        _check_stream(inspection, name, stream)


def _absolute(spec: Spec, pressure: Amount) -> float:
    air = spec.site.atmosphere
    atmosphere = air.number * air.unit.factor if isinstance(air, Amount) else 1.1e5
    is_absolute = (pressure.unit.basis or spec.site.pressure_basis) == "absolute"
    return pressure.number * pressure.unit.factor + (0.0 if is_absolute else atmosphere)


def _check_stream(inspection: Inspection, name: str, stream: Stream) -> None:
    key: Key = ("streams", name)

    def wrong(field: str, cause: str, mend: str) -> None:
        inspection.error((*key, field), cause, mend)

    if stream.start is not None and stream.start == stream.end:
        wrong("to", f"{name} starts and ends at {stream.end}", "Name two different nodes.")
    if _exceeds(stream.min, stream.max):
        wrong("min", f"the min of {name} is above its max", "Swap them.")
    if _exceeds(stream.min, stream.flow) or _exceeds(stream.flow, stream.max):
        wrong("flow", f"the flow of {name} is outside its bounds", "Change one of them.")
    if stream.closed is True and stream.flow is not None and stream.flow.number:
        wrong("flow", f"{name} is closed and has a flow", "Remove one of the two.")
    if stream.closed and stream.open:
        wrong("open", f"{name} has both closed and open", "Keep one.")
    if stream.adiabatic and stream.insulation is not None:
        wrong("adiabatic", f"{name} is adiabatic and has insulation", "Keep one.")
    if stream.insulation is not None and not stream.has_geometry:
        cause = f"the heat loss of {name} needs its length and diameter"
        inspection.lacks((*key, "insulation"), cause, "Add both.")
    if stream.resistance is None and (stream.length is None) != (stream.diameter is None):
        cause = f"{name} has only one of length and diameter, so it obeys no pressure law"
        if key not in inspection.damaged:
            inspection.warn(key, cause, "Add the other.")
    if stream.diameter is not None:
        if stream.outer_diameter is not None and stream.outer_diameter < stream.diameter:
            cause = f"the outer diameter of {name} is less than the inner"
            wrong("outer_diameter", cause, "Check the units.")
        if (pipe_setting(inspection.spec, stream, "roughness") or 0) >= stream.diameter / 2:
            wrong("roughness", f"the roughness of {name} would fill the pipe", "Check the units.")


def _exceeds(first: Amount | None, second: Amount | None) -> bool:
    if first is None or second is None:
        return False
    if first.unit.kind != second.unit.kind:
        return first.number > 0 >= second.number
    return first.number * first.unit.factor > second.number * second.unit.factor * (1 + 1e-12)


def check_physics(inspection: Inspection, laws: set[str]) -> None:
    """Check that the fluid and the pipes are described as fully as these laws need."""
    spec = inspection.spec
    fluid, options = None, None
    # A flow-only site never touches the default fluid, and need not wait for it to load.
    if "fluid" in spec.model_fields_set or len(laws) > 1 or any(_flow_units(spec)):
        fluid, options = inspection.plugin("fluids", spec.fluid, ("fluid",))
    if options is not None and ("fluid",) not in inspection.damaged:
        _check_fluid(inspection, laws, fluid, options)
    default_law = spec.pipe_defaults.law
    needs: dict[str, tuple[str, ...]] = {}
    if default_law is not None:
        _law_needs(inspection, default_law, ("pipe_defaults", "law"), needs)
    for name, stream in spec.streams.items():
        key: Key = ("streams", name)
        law = law_of(spec, stream)
        if stream.law is not None and law is None:
            cause = f"{name} has a law, but no length and diameter or resistance"
            inspection.lacks((*key, "law"), cause, "Add them, or remove the law.")
        if law is not None and ("momentum" in laws or stream.law is not None):
            for field in _law_needs(inspection, law, (*key, "law"), needs):
                holder = (spec, stream, field) if hasattr(spec.pipe_defaults, field) else None
                if (pipe_setting(*holder) if holder else getattr(stream, field, None)) is None:
                    cause = f"the law {law.name} needs the {field} of {name}"
                    mend = "Add it here or in pipe_defaults." if holder else "Add it."
                    inspection.lacks(key, cause, mend, ("pipe_defaults",))
        if "energy" in laws and pipe_setting(spec, stream, "insulation") is not None:
            _check_insulation(inspection, name, stream)


def _law_needs(
    inspection: Inspection, law: PluginChoice, key: Key, known: dict[str, tuple[str, ...]]
) -> tuple[str, ...]:
    identity = repr((law.name, law.model_extra))
    if identity not in known:
        plugin, _ = inspection.plugin("pipe_laws", law, key)
        known[identity] = plugin.needs if plugin else ()
    return known[identity]


def _check_insulation(inspection: Inspection, name: str, stream: Stream) -> None:
    spec, key = inspection.spec, ("streams", name, "insulation")
    if spec.site.ambient_temperature is None and inspection.first_time("ambient"):
        cause = f"the heat loss of {name} needs the air temperature"
        inspection.lacks(key, cause, "Add site.ambient_temperature.", ("site",))
    is_assumed = pipe_setting(spec, stream, "insulation_conductivity") is None
    if is_assumed and inspection.first_time("conductivity"):
        cause = "no insulation_conductivity is given, so 0.035 W/(m*K) is assumed"
        inspection.warn(
            key, cause, "State it here or in pipe_defaults: aged insulation loses more."
        )


def _flow_units(spec: Spec) -> Iterator[tuple[Key, Unit]]:
    """Each unit in the spec that needs the fluid's density."""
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
    prices: dict[Key, Any] = {("prices", n): price for n, price in spec.accounts.prices.items()}
    for path, price in {**prices, ("default_price",): spec.accounts.default_price}.items():
        found.append((("accounts", *path), price and per_second(price.per)))
    for name, instrument in spec.instruments.items():
        if (instrument.measures or "").endswith(".flow"):
            found.append((("instruments", name, "unit"), label_or_unit(instrument.unit)))
    for key, unit in found:
        if unit is not None and unit.kind in _NEED_DENSITY:
            yield key, unit


def _check_fluid(inspection: Inspection, laws: set[str], fluid: Any, options: Any) -> None:
    spec, name = inspection.spec, inspection.spec.fluid.name
    measured = {instrument.measures for instrument in spec.instruments.values()}

    def is_known(node: str | None, kind: str) -> bool:
        is_fixed = node in spec.nodes and getattr(spec.nodes[node], kind) is not None
        return is_fixed or f"{node}.{kind}" in measured

    is_warm = not fluid.needs_temperature or getattr(options, "temperature", None) is not None
    is_warm_somewhere = is_warm or any(is_known(node, "temperature") for node in spec.nodes)
    if len(laws) > 1 and not is_warm_somewhere:
        cause = f"the properties of {name} need a temperature"
        mend = f"Add a thermometer, or write fluid: {{name: {name}, temperature: ...}}."
        inspection.lacks(("fluid",), cause, mend, ("instruments",), ("nodes",))
    for key, unit in _flow_units(spec):
        with inspection.at(*key):
            if unit.kind in _GAS_VOLUMES:
                if fluid.phase != "gas":
                    cause = f'"{unit}" is a volume of gas, and the fluid is {name}'
                    raise Mistake(cause, "Set fluid to the gas, or use a mass flow unit.")
            elif key[0] == "instruments":
                nodes = nodes_at_meter(spec, spec.instruments[str(key[1])])
                has_state = [
                    (fluid.phase == "liquid" or is_known(node, "pressure"))
                    and (is_warm or is_known(node, "temperature"))
                    for node in nodes
                ]
                if nodes and not any(has_state):
                    raise Mistake(
                        f"{key[1]} reads a volume, and the density of {name} is not known there",
                        "Measure or fix the pressure and temperature at an end of its stream, "
                        "or name such a node with `at`.",
                    )
            elif fluid.phase != "liquid" or not is_warm:
                raise Mistake(
                    f'"{unit}" needs one density for the whole network',
                    "Use a unit based on mass, or a liquid whose `temperature` is stated.",
                )
