"""All equations of a network under momentum or energy balances, and their tangents."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from steamspec.arrays import Floats, Indices, Mask
from steamspec.network.conditions import Conditions
from steamspec.network.densities import LIQUID_PRESSURE
from steamspec.network.energy import Energy
from steamspec.network.momentum import Drops, Momentum
from steamspec.network.surroundings import Surroundings
from steamspec.physics.tables import LOWEST_PRESSURE, State

if TYPE_CHECKING:
    from steamspec.network.network import Network

# Relative steps of the finite differences.
_STEP = 1e-7
# In pascals. Across a valve, the pressure on one side says nothing of that on the other.
_ANY_PRESSURE = 2e7


class Background(NamedTuple):
    """What stays the same while a sample is solved. A column per sample."""

    #: Per node. The fluid's properties are taken at these where no law makes them variables.
    pressures: Floats
    temperatures: Floats
    #: One row: a flow too small to matter in this sample.
    small_flow: Floats
    #: One row: a flow so small that its direction is in doubt.
    trickle: Floats
    #: Per equation: whether what it needs is known.
    applies: Mask
    #: Per variable, under energy balances: the sigma of a pressure that stands in for a reading.
    pressure_doubt: Floats


class Point(NamedTuple):
    """Values of the variables, with the fluid's state at each node and its neighbours."""

    flows: Floats
    pressures: Floats
    nodes: State
    #: The state at a slightly higher pressure, and under energy balances at a higher temperature.
    nudges: list[tuple[State, Floats]]
    flow_step: Floats
    small_flow: Floats
    trickle: Floats


class Tangent(NamedTuple):
    """Near the point, the equations are jacobian · x = target."""

    jacobian: Floats
    target: Floats
    variance: Floats
    point: Point
    drops: Drops | None


class NonlinearEquations:
    """Rows: the linear equations, the pipe laws, the nodes' energy balances, the condensates."""

    def __init__(self, network: Network) -> None:
        self._network, linear, pipes = network, network.linear, network.pipes
        self.pressure, self.temperature = (
            Surroundings(network, k) for k in ("pressure", "temperature")
        )
        pressures, temperatures = self.pressure.variables, self.temperature.variables
        self.momentum = Momentum(network) if "momentum" in network.laws else None
        self.energy = Energy(network) if "energy" in network.laws and network.nodes else None
        self.names = list(linear.names)
        self.condensates = np.array(
            [network.variable_index[f"{n}.condensate"] for n in network.condensing], int
        )
        self._drains = self._drain_entries()
        entries = [(linear.rows, linear.columns), self._drains]

        self.pipe_rows = slice(
            len(self.names), len(self.names) + (len(pipes.names) if self.momentum else 0)
        )
        if self.momentum:
            rows = np.arange(self.pipe_rows.start, self.pipe_rows.stop)
            self.names += [f"pressure law of {name}" for name in pipes.names]
            ends = [
                kind[side]
                for kind in (pressures, temperatures)
                for side in (pipes.start, pipes.end)
            ]
            entries += [(rows, v) for v in (pipes.stream, *ends[: 4 if self.energy else 2])]
        if self.energy:
            entries += [
                (len(self.names) + r, v) for r, v in self.energy.entries(pressures, temperatures)
            ]
            self.names += [f"energy balance of {network.nodes[node]}" for node in self.energy.nodes]
            self.names += [f"condensate of {name}" for name in network.condensing]
        self.heat_rows = slice(self.pipe_rows.stop, len(self.names))

        # Several slopes can fall on one entry, and pressures are not always variables.
        self._spans = np.cumsum([0, *(len(rows) for rows, _ in entries)])
        rows, columns = (np.concatenate(part).astype(np.int64) for part in zip(*entries))
        kept, width = np.flatnonzero(columns >= 0), len(network.variables)
        unique, entry = np.unique(rows[kept] * width + columns[kept], return_inverse=True)
        self.rows, self.columns = np.divmod(unique, width)
        self._merge = sparse.csr_array(
            (np.ones(len(kept)), (entry, kept)), (len(unique), len(rows))
        )
        self._sum_rows = sparse.csr_array(
            (np.ones(len(unique)), (self.rows, np.arange(len(unique)))),
            (len(self.names), len(unique)),
        )
        kinds = np.array(network.kinds)[self.columns]
        self._is_property = {
            kind: (self.rows >= len(linear.names)) & (kinds == kind)
            for kind in ("pressure", "temperature")
        }

    def _drain_entries(self) -> tuple[Indices, Indices]:
        network = self._network
        junctions = {name: row for row, name in enumerate(network.junctions)}
        found = [
            (junctions[node], variable)
            for name, variable in zip(network.condensing, self.condensates)
            for node in (network.spec.streams[name].start, network.spec.streams[name].end)
            if node in junctions
        ]
        table = np.array(found, int).reshape(-1, 2)
        return table[:, 0], table[:, 1]

    def background(self, readings: Floats, conditions: Conditions) -> Background:
        network, fluid = self._network, self._network.fluid
        fixed = network.fixed(conditions)
        own_pressures, temperatures = (
            kind.own(readings, fixed) for kind in (self.pressure, self.temperature)
        )
        pressures = self.pressure.filled(own_pressures)
        if np.isnan(fluid.temperature):
            temperatures = self.temperature.filled(temperatures)
        if conditions.warming:
            temperatures = np.nan_to_num(temperatures, nan=fluid.temperature + conditions.warming)
        applies = np.ones((len(self.names), readings.shape[1]), bool)
        if self.momentum:
            applies[self.pipe_rows] = self.momentum.is_open(conditions, readings.shape[1])
        if fluid.phase == "liquid":
            pressures = np.nan_to_num(pressures, nan=LIQUID_PRESSURE)
        elif self.momentum:
            # Without any pressure on its side of the valves, a gas has no density.
            applies[self.pipe_rows] &= self.pressure.is_reached(own_pressures)[network.pipes.start]
        small_flow, trickle = np.ones((2, 1, readings.shape[1]))
        doubt = np.zeros((len(network.variables) if self.energy else 0, readings.shape[1]))
        if self.energy and fluid.phase != "liquid":
            rows, is_gone = self.pressure.variables, self.pressure.has_dropped_out(own_pressures)
            doubt[rows[rows >= 0]] = _ANY_PRESSURE * is_gone[rows >= 0]
        return Background(pressures, temperatures, small_flow, trickle, applies, doubt)

    def point(self, values: Floats, background: Background, laws: frozenset[str]) -> Point:
        fluid, is_thermal = self._network.fluid, "energy" in laws and self.energy is not None
        pressures = values[self.pressure.variables] if "momentum" in laws else background.pressures
        temperatures = values[self.temperature.variables] if is_thermal else background.temperatures
        # The search may pass through pressures that no fluid has.
        held = np.where(
            np.isnan(background.pressures), np.nan, np.maximum(pressures, 2 * LOWEST_PRESSURE)
        )
        nodes = fluid.state(held, temperatures, thermal=is_thermal)
        change = held * _STEP
        nudges = [(fluid.state(held + change, temperatures, thermal=is_thermal), change)]
        if is_thermal:
            change = temperatures * _STEP
            nudges.append((fluid.state(held, temperatures + change, thermal=True), change))
        flows, small_flow = values[: len(self._network.streams)], background.small_flow
        step = np.copysign(_STEP * (np.abs(flows) + 100 * small_flow), flows)
        return Point(flows, pressures, nodes, nudges, step, small_flow, background.trickle)

    def tangent(
        self,
        values: Floats,
        background: Background,
        conditions: Conditions,
        laws: frozenset[str],
        *,
        secant: bool = False,
    ) -> Tangent:
        """With `secant`, each pipe's drop is taken as proportional to its flow."""
        linear, samples = self._network.linear, values.shape[1]
        slopes = np.zeros((self._spans[-1], samples))
        residual, variance = np.zeros((2, len(self.names), samples))
        variance[len(linear.names) :] = np.inf
        slopes[: self._spans[1]] = linear.coefficients[:, None]
        point, drops = self.point(values, background, laws), None

        def place(first: int, parts: list[Floats]) -> None:
            for span, part in enumerate(parts, first):
                slopes[self._spans[span] : self._spans[span + 1]] = part

        if self.momentum and "momentum" in laws:
            drops = self.momentum.linearise(point, conditions)
            if secant:
                flat = np.ones_like(drops.friction)
                drops.slopes[:] = [
                    -drops.friction / point.flows[self._network.pipes.stream],
                    flat,
                    -flat,
                ]
            place(2, drops.slopes)
            residual[self.pipe_rows] = drops.residual
            variance[self.pipe_rows] = (
                conditions.pipes.friction_sigma[:, None] * drops.friction
            ) ** 2
        if self.energy and "energy" in laws:
            heat = self.energy.linearise(point, conditions, values[self.condensates])
            place(len(self._spans) - 1 - len(heat.slopes), heat.slopes)
            residual[self.heat_rows], variance[self.heat_rows] = heat.residual, heat.variance
            place(1, [np.array(-0.5)])
        jacobian = self._merge @ slopes
        if "momentum" not in laws:
            if self.energy:
                doubts = jacobian * background.pressure_doubt[self.columns]
                variance[self.heat_rows] += (self._sum_rows @ doubts**2)[self.heat_rows]
            jacobian[self._is_property["pressure"]] = 0.0
        target = self._sum_rows @ (jacobian * values[self.columns]) - residual
        target[: len(linear.names)] = linear.target(conditions)
        variance[~background.applies] = np.inf
        return Tangent(jacobian, target, variance, point, drops)
