"""The pumps, controls and heat consumers of a pandapipes network.

Each begins as a stream. In a heat network, one that does work or exchanges heat becomes a unit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from steamspec.importing.draft import amount
from steamspec.importing.pandapipes_file import Row, is_set, numbers, unwrapped
from steamspec.importing.pandapipes_fluid import supply_temperature
from steamspec.importing.pandapipes_layout import Layout, resistance_of
from steamspec.physics.pipe_law import GRAVITY


def add_components(layout: Layout) -> None:
    for table, add in COMPONENTS.items():
        for row in layout.net.rows(table):
            start = row.get("return_junction", row.get("from_junction"))
            end = row.get("flow_junction", row.get("to_junction"))
            name = layout.add_stream(table, row, {"from": start, "to": end})
            if name is None:
                continue
            if layout.draft.streams[name].get("closed"):
                layout.lost[f"the settings of each {table} that is out of service"].append(name)
                continue
            if not layout.set_points:
                layout.leave_set_points(f"values of each {table}", name)
            add(layout, name, {**row, "from_junction": start, "to_junction": end})


def _circulation_pump(layout: Layout, name: str, row: Row) -> None:
    """A pump that gives the lift, and after it a heater that gives the supply temperature."""
    draft, stream = layout.draft, layout.draft.streams[name]
    back, supply = stream["from"], stream["to"]
    stream["to"] = middle = layout.add_node_beside(supply, f"{name}_outlet")
    heater = draft.new_name(f"{name}_heater")
    draft.streams[heater] = {"from": middle, "to": supply}
    outlet: dict[str, Any] = {}
    if layout.set_points:
        # Files from before version 0.8 have the names that an external grid has.
        row = {"p_flow_bar": row.get("p_bar"), "t_flow_k": row.get("t_k"), **row}
        start, end = (layout.junctions[row[key]] for key in ("from_junction", "to_junction"))
        kelvin = row["t_flow_k"] if is_set(row, "t_flow_k", "t") else end["tfluid_k"]
        outlet["temperature"] = amount(kelvin, "K")
        if has_pressure := is_set(row, "p_flow_bar", "p"):
            layout.hold_pressure(supply, row["p_flow_bar"])
        if "plift_bar" not in row:
            flow = _needed(row, "mdot_flow_kg_per_s", name, row.get("mdot_kg_per_s"))
            stream["flow"] = amount(flow, "kg/s")
        else:
            lift = _needed(row, "plift_bar", name)
            if rise := (end.get("height_m") or 0.0) - (start.get("height_m") or 0.0):
                lift -= _property(layout, "density", kelvin) * GRAVITY * rise / 1e5
            if has_pressure:
                layout.hold_pressure(back, row["p_flow_bar"] - lift)
            else:
                draft.equations.append(_lift(back, supply, lift))
    _as_machine(layout, name, "pump")
    draft.make_unit(heater, {"type": "heater", "pressure_drop": "0 bar"}, outlet)


def _heat_consumer(layout: Layout, name: str, row: Row) -> None:
    """Its flow is stated, and with it either its duty or its return temperature."""
    draft, unit = layout.draft, {"type": "consumer"}
    if not layout.set_points:
        draft.make_unit(name, unit, {})
        return
    duty, cooling, back = (row.get(key) for key in ("qext_w", "deltat_k", "treturn_k"))
    flow = row.get("controlled_mdot_kg_per_s")
    if [duty, flow, cooling, back].count(None) != 2 or None not in (cooling, back):
        raise ValueError(
            f"the heat_consumer {name} needs two of its heat, its flow, and either its cooling "
            "or its return temperature. Mend it, or import with --no-set-points."
        )
    is_guessed = flow is None and back is not None
    if flow is None or cooling is not None:
        supply = supply_temperature(layout.net)
        kelvins = supply - row["treturn_k"] if cooling is None else cooling
        per_kilogram = _property(layout, "heat_capacity", supply - kelvins / 2) * kelvins
        if flow is None and duty and duty * per_kilogram <= 0:
            raise ValueError(
                f"the heat_consumer {name} cannot take {duty:g} W with a cooling of {kelvins:g} K"
            )
        if flow is None:
            flow = duty / per_kilogram if duty else 0.0
        duty = flow * per_kilogram if duty is None else duty
    if cooling is not None:
        layout.assumed["The set cooling is held as a flow and a duty at"].append(name)
    draft.streams[name]["flow"] = amount(flow, "kg/s")
    if not flow:
        draft.make_unit(name, unit, {})
    elif back is None:
        draft.make_unit(name, _with_duty(float(duty or 0.0)), {})
    else:
        name = draft.make_unit(name, unit, {"temperature": amount(back, "K")})
        if is_guessed and duty:
            draft.heat_demands[name] = duty
            layout.assumed["The set heat is held as the flow that delivers it at"].append(name)


def _heat_exchanger(layout: Layout, name: str, row: Row) -> None:
    """It has one side only, so it is a consumer or a heater, with its resistance before it."""
    draft, stream = layout.draft, layout.draft.streams[name]
    inlet = layout.add_node_beside(stream["to"], f"{name}_inlet")
    passage = {"from": stream["from"], "to": inlet, "resistance": resistance_of(row)}
    draft.streams[draft.new_name(f"{name}_resistance")], stream["from"] = passage, inlet
    unit = _with_duty(row.get("qext_w") or 0.0) | {"pressure_drop": "0 bar"}
    if not layout.set_points:
        del unit["duty"]
    draft.make_unit(name, unit, {})


def _pump(layout: Layout, name: str, row: Row) -> None:
    """A constant lift, and after it a resistance by which the lift falls with the flow."""
    draft, stream = layout.draft, layout.draft.streams[name]
    if layout.set_points and (curve := _curve(layout, name, row)):
        end = stream["to"]
        stream["to"] = middle = layout.add_node_beside(stream["from"], f"{name}_outlet")
        falling = {"from": middle, "to": end, "resistance": amount(curve[1], "1/m4")}
        draft.streams[draft.new_name(f"{name}_curve")] = falling
        draft.equations.append(_lift(stream["from"], middle, curve[0]))
    _as_machine(layout, name, "pump")


def _curve(layout: Layout, name: str, row: Row) -> tuple[float, float] | None:
    """Δp₀ in bar and K of the lift Δp₀ - K·ṁ²/ρ that is nearest to the pump's polynomial."""
    net = layout.net
    types = net.content.get("std_types") or net.content.get("std_type") or {}
    stored = unwrapped(types.get("pump", {}).get(row.get("std_type"))) or {}
    polynomial = numbers(stored.get("reg_par", ()))
    runout = [root.real for root in np.roots(polynomial) if np.isreal(root) and root.real > 0]
    listed = numbers(stored.get("_x_values") or ())
    if not polynomial or net.fluid.get("is_gas"):
        layout.lost["the curve of each pump that has none, or that moves gas"].append(name)
        return None
    # pandapipes reads the curve in m³/h of the liquid at 0 °C.
    volumes = np.linspace(0.0, max(listed, default=min(runout, default=1.0)), 50)
    lifts, cold = np.polyval(polynomial, volumes), _property(layout, "density", 273.15)
    slope, shut_off = np.polyfit(volumes**2, lifts, 1)
    solved = {one["index"]: one.get("mdot_from_kg_per_s") for one in net.rows("res_pump")}
    remark = f"The curve of {name} is taken as a parabola"
    if flow := solved.get(row["index"]):
        volume = 3600 * flow / cold
        shut_off = np.polyval(polynomial, volume) - min(slope, 0.0) * volume**2
        remark += ", which is exact at the flow of the file's results and"
    else:
        remark += ", which is"
    slope = min(slope, 0.0)
    error = np.abs(shut_off + slope * volumes**2 - lifts).max()
    layout.draft.assumed.append(f"{remark} within {error:.2g} bar up to {volumes[-1]:.3g} m3/h.")
    density = _property(layout, "density", supply_temperature(net))
    return float(shut_off), float(abs(slope) * 1e5 * (3600 / cold) ** 2 * density)


def _compressor(layout: Layout, name: str, row: Row) -> None:
    stream = layout.draft.streams[name]
    if layout.set_points:
        ratio = _needed(row, "pressure_ratio", name)
        layout.draft.equations.append(
            f"{stream['to']}.pressure = {ratio:.12g} * {stream['from']}.pressure"
        )
    _as_machine(layout, name, "compressor")


def _flow_control(layout: Layout, name: str, row: Row) -> None:
    stream = layout.draft.streams[name]
    if layout.is_thermal:
        stream["adiabatic"] = True
    if not row.get("control_active", True):
        stream["resistance"] = resistance_of(row)
    elif layout.set_points:
        stream["flow"] = amount(_needed(row, "controlled_mdot_kg_per_s", name), "kg/s")


def _pressure_control(layout: Layout, name: str, row: Row) -> None:
    if layout.is_thermal:
        layout.draft.streams[name]["adiabatic"] = True
    if not row.get("control_active", True):
        layout.draft.streams[name]["resistance"] = resistance_of({})
    elif layout.set_points:
        held = layout.nodes[row["controlled_junction"]]
        layout.hold_pressure(held, _needed(row, "controlled_p_bar", name))


def _as_machine(layout: Layout, name: str, kind: str) -> None:
    """Without an energy balance its work does not matter, and it stays a stream."""
    if not layout.is_thermal:
        return
    unit: dict[str, Any] = {"type": kind}
    if layout.set_points:
        unit["efficiency"] = 1
        layout.assumed["The file has no efficiency, so it is 1 for"].append(name)
    layout.draft.make_unit(name, unit, {})


def _with_duty(watts: float) -> dict[str, Any]:
    """pandapipes counts heat that is taken out as positive."""
    return {"type": "heater" if watts < 0 else "consumer", "duty": amount(abs(watts) / 1e3, "kW")}


def _lift(start: str, end: str, bar: float) -> str:
    return f"{end}.pressure - {start}.pressure = {amount(bar, 'bar')}"


def _needed(row: Row, column: str, name: str, otherwise: float | None = None) -> float:
    if (value := row.get(column, otherwise)) is None:
        raise ValueError(f"{name} has no {column}. Give it one, or import with --no-set-points.")
    return float(value)


def _property(layout: Layout, key: str, kelvin: float) -> float:
    if not (value := layout.net.fluid_property(key, kelvin)):
        raise ValueError(f"its fluid has no {key}, which its set points need")
    return value


COMPONENTS: dict[str, Callable[[Layout, str, Row], None]] = {
    "pump": _pump,
    "compressor": _compressor,
    "flow_control": _flow_control,
    "press_control": _pressure_control,
    "heat_exchanger": _heat_exchanger,
    "heat_consumer": _heat_consumer,
    "circ_pump_mass": _circulation_pump,
    "circ_pump_pressure": _circulation_pump,
}
