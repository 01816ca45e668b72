"""Writes a network for pandapipes, with set values that hold it at one operating point.

pandapipes needs a law or a set value for every branch, and a set pressure in every zone: a part of
the network that pipes hold together. A zone takes its pressure from an external grid, from a plant,
or across a valve from the zone before it. Every other branch with a free drop holds its flow.
"""

from __future__ import annotations

import math
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from steamspec.exporting.branches import HEAT_UNITS, MACHINES, Branch, Graph
from steamspec.exporting.fluid import pandapipes_fluid
from steamspec.exporting.operating_point import OperatingPoint
from steamspec.exporting.pipes import NOMINAL_DIAMETER, PipeWriter, add_valve
from steamspec.exporting.tables import Exported, Tables
from steamspec.network.network import Network
from steamspec.physics.pipe_law import GRAVITY

_MOST_ITERATIONS = 100


def write_pandapipes(
    network: Network,
    types: dict[str, str],
    point: OperatingPoint,
    tables: Tables,
) -> Exported:
    """`types` has each unit's."""
    spec, graph = network.spec, Graph(network, types, tables)
    _Writer(network, graph, point, PipeWriter(network, point, tables), tables).write()
    for key in ("instruments", "equations", "totals"):
        if names := list(getattr(spec, key)):
            tables.lost[f"the {key}"] = names
    if point.unread:
        tables.assumed["No reading says otherwise, so these are open:"] = point.unread
    if stores := [name for name in network.variables if name.endswith(".storage")]:
        tables.lost["storage, since the network is steady"] = stores
    if not point.has_temperature and network.scales.fluid.phase != "vapour":
        tables.assumed[f"Nothing gives a temperature, so it is {point.usual_temperature} K."] = []
    limits = ("max_iter_hyd", "max_iter_therm", "max_iter_bidirect", "max_iter_colebrook")
    options = {
        "friction_model": "colebrook",
        "mode": "bidirectional" if "energy" in spec.balances else "hydraulics",
        **dict.fromkeys(limits, _MOST_ITERATIONS),
    }
    return tables.finish(spec.name, pandapipes_fluid(network, point, tables), options)


class _Writer:
    def __init__(
        self,
        network: Network,
        graph: Graph,
        point: OperatingPoint,
        pipes: PipeWriter,
        tables: Tables,
    ) -> None:
        self._network, self._spec, self._graph = network, network.spec, graph
        self._point, self._pipes, self._tables = point, pipes, tables
        self._is_thermal = "energy" in self._spec.balances
        self._index = {name: at for at, name in enumerate(graph.junctions)}
        self._zones = DisjointSet(graph.junctions)
        #: The zones that have a set pressure, and the junctions at which it is set.
        self._held_zones: set[str] = set()
        self._held: set[str] = set()

    def write(self) -> None:
        graph = self._graph
        inner = [branch for branch in graph.branches if branch.start and branch.end]
        rigid = {branch.name: branch for branch in inner if self._is_rigid(branch)}
        for branch in (branch for branch in rigid.values() if self._is_open(branch)):
            self._zones.merge(branch.start, branch.end)
        for name in graph.junctions:
            self._add_junction(name)
        outflows = self._add_supplies()
        free = [branch for branch in inner if rigid.get(branch.name) is not branch]
        for plant in self._add_plants(free):
            free = [b for b in free if b.name != plant.name and b is not plant.heater]
            if plant.heater:
                rigid.pop(plant.heater.name, None)
        for branch in rigid.values():
            self._add_rigid(branch)
        self._add_free(free, outflows)

    def _is_rigid(self, branch: Branch) -> bool:
        """Whether a law ties the pressures at its ends."""
        if branch.kind != "stream":
            unit = self._network.engine.site.topology.units[branch.name]
            return "pressure_drop" in unit.stated and not unit.stated["pressure_drop"].value
        drop = self._spec.streams[branch.name].pressure_drop
        return self._pipes.has_law(branch.name) or (drop is not None and not drop.number)

    def _is_open(self, branch: Branch) -> bool:
        return self._point.shut.isdisjoint(branch.streams)

    def _flow(self, branch: Branch) -> float:
        flows = (self._point(name, "flow") for name in branch.streams)
        return next((flow for flow in flows if math.isfinite(flow)), math.nan)

    def _gauge(self, junction: str) -> float:
        """In bar over the standard atmosphere at that height, as pandapipes takes it."""
        height = self._spec.nodes[self._graph.junctions[junction]].elevation
        air = 1.01325 * (1 - 0.0065 * height / 288.15) ** 5.255
        return float(self._point(junction, "pressure") / 1e5 - air)

    def _temperature(self, place: str) -> float:
        """Steam whose temperature nothing gives is saturated."""
        if self._network.scales.fluid.phase == "vapour":
            boiling = float(
                self._network.fluid.saturation_temperature(self._point(place, "pressure"))
            )
            return max(self._point.temperature(place), boiling)
        return self._point.temperature(place)

    def _ends(self, branch: Branch) -> dict[str, int]:
        start, end = self._index[str(branch.start)], self._index[str(branch.end)]
        return {"from_junction": start, "to_junction": end}

    def _hold(self, junction: str) -> None:
        self._held.add(junction)
        self._held_zones.add(self._zones[junction])

    def _is_held(self, junction: str | None) -> bool:
        return self._zones[junction] in self._held_zones

    def _add_junction(self, name: str) -> None:
        node, start = self._spec.nodes[self._graph.junctions[name]], self._gauge(name)
        if math.isnan(start):
            usual = self._point.median("pressure") / 1e5 - 1
            start = 1.0 if math.isnan(usual) else usual
        cells = {"pn_bar": start, "tfluid_k": self._temperature(name), "height_m": node.elevation}
        at = self._tables.add("junction", name, **cells)
        if node.coordinates:
            self._tables.coordinates[at] = node.coordinates
        if node.loss is not None:
            loss = self._network.scales.si(node.loss)
            self._tables.add("sink", f"{name}_loss", junction=at, mdot_kg_per_s=loss)

    def _add_grid(self, name: str, junction: str, feeds: bool) -> None:
        """The first at a junction takes whatever flow its balance leaves."""
        if junction in self._held:
            self._tables.lost["a second free inflow or outflow at one junction"].append(name)
            return
        own = self._point(name, "temperature")
        kelvin = self._temperature(junction) if math.isnan(own) else own
        cells = {"junction": self._index[junction], "p_bar": self._gauge(junction), "t_k": kelvin}
        self._tables.add("ext_grid", name, type="pt" if feeds else "p", **cells)
        self._hold(junction)

    def _add_supplies(self) -> list[tuple[str, str, float]]:
        """The boundaries. Returns the free outflows, each with its junction and its flow."""
        spec, outflows = self._spec, []
        inflow = dict.fromkeys(self._graph.junctions, 0.0)
        for branch in self._graph.branches:
            for end, sign in ((branch.end, 1), (branch.start, -1)):
                if end and self._is_open(branch):
                    inflow[end] += sign * self._flow(branch)
        for name, node in spec.nodes.items():
            if node.kind == "source":
                self._add_grid(name, name, feeds=True)
            elif node.kind == "sink":
                outflows.append((name, name, inflow[name]))
        for branch in (b for b in self._graph.branches if not (b.start and b.end)):
            name, junction, flow = branch.name, str(branch.start or branch.end), self._flow(branch)
            is_open = self._is_open(branch)
            if spec.nodes[self._graph.junctions[junction]].kind != "junction":
                self._tables.lost["streams from outside to a source or a sink"].append(name)
            elif spec.streams[name].flow is not None or not is_open:
                cells = {"junction": self._index[junction], "mdot_kg_per_s": flow}
                table = "sink" if branch.start else "source"
                self._tables.add(table, name, in_service=is_open, **cells)
                if branch.end and self._is_thermal and is_open:
                    self._tables.lost["the temperature of an inflow with a set flow"].append(name)
            elif branch.end:
                self._add_grid(name, junction, feeds=True)
            else:
                outflows.append((name, junction, flow))
        for name, junction, _ in list(outflows):
            is_stated = spec.nodes[self._graph.junctions[junction]].pressure is not None
            if is_stated and junction not in self._held:
                self._add_grid(name, junction, feeds=False)
                outflows = [outflow for outflow in outflows if outflow[0] != name]
        return outflows

    def _add_plants(self, free: list[Branch]) -> list[Branch]:
        """In a closed loop, the first pump sets the pressure of both sides."""
        if self._network.scales.fluid.phase != "liquid":
            return []

        def raises(branch: Branch) -> bool:
            return self._gauge(str(branch.end)) > self._gauge(str(branch.start))

        plants = []
        candidates = [
            ((branch.kind == "pump" and self._graph.with_heater(branch)) or branch, branch)
            for branch in free
            if branch.kind in ("pump", "heater") or raises(branch)
        ]
        # A pump without a heater may be a booster.
        candidates.sort(key=lambda pair: (pair[0].heater is None, pair[0].kind != "pump"))
        for plant, branch in candidates:
            if self._is_in_held_loop(plant, free) or not self._is_open(branch):
                continue
            self._add_plant(plant, branch)
            plants.append(plant)
        return plants

    def _is_in_held_loop(self, plant: Branch, free: list[Branch]) -> bool:
        """Whether any branches lead from it to a zone whose pressure is set."""
        parts = DisjointSet(self._zones[junction] for junction in self._index)
        for branch in filter(self._is_open, free):
            parts.merge(self._zones[branch.start], self._zones[branch.end])
        return any(parts.connected(self._zones[plant.start], zone) for zone in self._held_zones)

    def _add_plant(self, plant: Branch, pump: Branch) -> None:
        back, supply, point = str(plant.start), str(plant.end), self._point
        rows = self._tables.rows["junction"]
        heights = [rows[self._index[end]]["height_m"] for end in (back, supply)]
        lift = point(supply, "pressure") - point(back, "pressure")
        last = plant.heater if plant.heater and plant.heater.end == supply else pump
        kelvin = point(last.streams[-1], "temperature")
        if math.isnan(kelvin):
            kelvin = point(supply, "temperature") if self._is_thermal else self._temperature(supply)
        if rise := heights[1] - heights[0]:
            density = self._network.fluid.density(
                point(supply, "pressure"), point.temperature(supply)
            )
            lift += float(density) * GRAVITY * rise
        self._tables.add(
            "circ_pump_pressure",
            plant.name,
            return_junction=self._index[back],
            flow_junction=self._index[supply],
            p_flow_bar=self._gauge(supply),
            plift_bar=lift / 1e5,
            t_flow_k=kelvin,
            type="pt",
        )
        self._hold(back)
        self._hold(supply)
        if plant.heater:
            middle = str(pump.end if last is not pump else pump.start)
            rows[self._index[middle]]["in_service"] = False
            self._tables.assumed[
                f"{plant.name} and {plant.heater.name} are one circulation pump, so the junction "
                f"{middle} between them is out of service."
            ] = []

    def _add_rigid(self, branch: Branch) -> None:
        ends, is_open = self._ends(branch), self._is_open(branch)
        if branch.kind != "stream":
            self._tables.add(
                "heat_exchanger",
                branch.name,
                **ends,
                inner_diameter_mm=1e3 * NOMINAL_DIAMETER,
                qext_w=self._heat_taken(branch),
                loss_coefficient=0.0,
                in_service=is_open,
            )
        elif self._pipes.has_law(branch.name):
            self._pipes.add(branch.name, ends["from_junction"], ends["to_junction"], is_open)
        else:
            add_valve(
                self._tables, branch.name, ends["from_junction"], ends["to_junction"], is_open
            )

    def _heat_taken(self, branch: Branch) -> float:
        duty = self._point(branch.name, "duty")
        if math.isnan(duty) and not self._is_thermal:
            return 0.0
        return duty if branch.kind == "consumer" else -duty

    def _add_free(self, free: list[Branch], outflows: list[tuple[str, str, float]]) -> None:
        """Carries set pressures on from zone to zone. One that is left takes an outflow's."""

        def carry_on() -> None:
            while branch := next(filter(reaches_new_zone, free), None):
                free.remove(branch)
                self._add_pressure_control(branch)

        def reaches_new_zone(branch: Branch) -> bool:
            is_valve = branch.kind not in HEAT_UNITS and self._is_open(branch)
            return is_valve and self._is_held(branch.start) and not self._is_held(branch.end)

        carry_on()
        for name, junction, flow in outflows:
            if self._is_held(junction):
                self._tables.add("sink", name, junction=self._index[junction], mdot_kg_per_s=flow)
            else:
                self._add_grid(name, junction, feeds=False)
                carry_on()
        rows = self._tables.rows["junction"]
        for name, at in self._index.items():
            is_known = math.isfinite(self._gauge(name))
            if rows[at]["in_service"] and is_known and not self._is_held(name):
                self._add_grid(f"{name}_pressure", name, feeds=False)
                self._tables.assumed["An external grid holds the pressure at"].append(name)
                carry_on()
        for name, at in self._index.items():
            if rows[at]["in_service"] and not self._is_held(name):
                self._tables.assumed["Nothing sets the pressure of"].append(name)
        for branch in free:
            self._add_flow_control(branch)

    def _add_pressure_control(self, branch: Branch) -> None:
        end = str(branch.end)
        held = {"controlled_junction": self._index[end], "controlled_p_bar": self._gauge(end)}
        cells: dict[str, Any] = {**self._ends(branch), **held, "loss_coefficient": 0.0}
        self._tables.add("press_control", branch.name, **cells)
        self._note_control(branch, "the pressure after it")
        self._hold(end)

    def _add_flow_control(self, branch: Branch) -> None:
        cells: dict[str, Any] = {**self._ends(branch), "in_service": self._is_open(branch)}
        cells["controlled_mdot_kg_per_s"] = self._flow(branch)
        if branch.kind in HEAT_UNITS:
            self._tables.add("heat_consumer", branch.name, qext_w=self._heat_taken(branch), **cells)
        else:
            self._tables.add("flow_control", branch.name, **cells)
            self._note_control(branch, "its flow")

    def _note_control(self, branch: Branch, what: str) -> None:
        if branch.kind in MACHINES:
            self._tables.lost[f"the work of each {branch.kind}"].append(branch.name)
        remark = f"A branch without a pipe law is a control that holds {what}:"
        self._tables.assumed[remark].append(branch.name)
