"""Energy balances: each junction and sink has the mixed enthalpy of what arrives at it.

Traps drain a pipe's condensate. The pipe's flow is the one half way along it, so that each end
gives half of the condensate, whichever way the pipe is drawn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from steamspec.arrays import Floats, Indices
from steamspec.network.conditions import Conditions
from steamspec.physics import heat
from steamspec.physics.pipe_law import GRAVITY
from steamspec.physics.tables import State
from steamspec.spec.models import pipe_setting

if TYPE_CHECKING:
    from steamspec.network.network import Network
    from steamspec.network.nonlinear import Point

# Inflow of unknown enthalpy widens a balance as if it could be this many kelvin off, and so does
# standing still. A share of it below the first figure is ignored; one above the last lifts it.
_NEGLIGIBLE, _UNKNOWN_KELVIN, _TOO_MUCH = 1e-3, 100.0, 0.05
_HEAT_CAPACITY = 2000.0  # J/(kg·K): only to give the equations the size of temperatures


class _Node(NamedTuple):
    """A row per node, or per stream's end."""

    enthalpy: Floats
    heat_capacity: Floats
    temperature: Floats
    boiling_point: Floats
    vapour_enthalpy: Floats
    latent_heat: Floats

    def take(self, rows: Indices) -> _Node:
        return _Node(*(array[rows] if array.size else array for array in self))


class _Arrivals(NamedTuple):
    #: These two for every stream at its `to` end, and then for every stream at its `from` end.
    mass: Floats
    enthalpy: Floats
    #: Per stream, in J/kg.
    lost: Floats
    #: Per condensing pipe, in kg/s.
    condensate: Floats


class Heat(NamedTuple):
    """The nodes' equations, and then the condensates'."""

    residual: Floats
    #: In the order of `Energy.entries`.
    slopes: list[Floats]
    variance: Floats


def _slowness(flows: Floats, trickle: Floats) -> Floats:
    """1 up to a trickle, and falling smoothly to 0 at two."""
    share = np.clip(2 - np.abs(flows) / trickle, 0.0, 1.0)
    return share**2 * (3 - 2 * share)


class Energy:
    def __init__(self, network: Network) -> None:
        self._network, spec, pipes = network, network.spec, network.pipes
        index = {name: row for row, name in enumerate(network.nodes)}
        streams = list(spec.streams.values())
        #: The nodes that have an equation.
        self.nodes = np.flatnonzero([node.kind != "source" for node in spec.nodes.values()])
        start, end = (
            np.array([index.get(getattr(s, side), -1) for s in streams], int)
            for side in ("start", "end")
        )
        # An end outside the network borrows the other's state; it gives only a stated enthalpy.
        self._start, self._end = (
            np.where(start < 0, np.maximum(end, 0), start),
            np.where(end < 0, np.maximum(start, 0), end),
        )
        elevation = np.array([node.elevation for node in spec.nodes.values()], float)
        self._lift = GRAVITY * (elevation[self._end] - elevation[self._start])[:, None]
        self._stated = np.array([[np.nan if s.enthalpy is None else s.enthalpy] for s in streams])
        is_known = np.array([bool(pipe_setting(spec, s, "adiabatic")) for s in streams], bool)
        self._insulated = pipes.stream[pipes.is_insulated]
        is_known[self._insulated] = True
        is_known &= (start >= 0) & (end >= 0)
        self._condensing = self._insulated if network.condensing else self._insulated[:0]

        is_source = np.array([node.kind == "source" for node in spec.nodes.values()] + [True])
        #: The streams that bring a known enthalpy into the network, and obey no pipe law.
        self.feeds = np.setdiff1d(
            np.flatnonzero(is_source[start] & (is_known | np.isfinite(self._stated[:, 0]))),
            pipes.stream,
        )

        arrives_at = np.concatenate([end, start])
        self._is_known = np.concatenate([is_known | np.isfinite(self._stated[:, 0]), is_known])[
            :, None
        ]
        self._equation = np.full(len(index) + 1, -1)
        self._equation[self.nodes] = np.arange(len(self.nodes))
        self._equation = self._equation[arrives_at]
        arrivals = np.flatnonzero(self._equation >= 0)
        shape = (len(self.nodes), len(arrives_at))
        self._sum = sparse.csr_array(
            (np.ones(len(arrivals)), (self._equation[arrivals], arrivals)), shape
        )
        self._used = arrivals[self._is_known[arrivals, 0]]

    def entries(self, pressures: Indices, temperatures: Indices) -> list[tuple[Indices, Indices]]:
        """Rows (from 0) and variables of each array of slopes."""
        streams = len(self._start)
        inputs = [np.arange(streams)]
        inputs += [
            kind[side] for kind in (pressures, temperatures) for side in (self._start, self._end)
        ]
        own, condensates = (
            np.arange(len(self.nodes)),
            len(self.nodes) + np.arange(len(self._condensing)),
        )
        index = self._network.variable_index
        return [
            *(
                (self._equation[self._used], variables[self._used % streams])
                for variables in inputs
            ),
            *((condensates, variables[self._condensing]) for variables in inputs),
            (own, pressures[self.nodes]),
            (own, temperatures[self.nodes]),
            (
                condensates,
                np.array([index[f"{n}.condensate"] for n in self._network.condensing], int),
            ),
        ]

    def _node(self, state: State) -> _Node:
        saturation = [np.empty(0)] * 3
        if len(self._condensing):
            fluid = self._network.fluid
            boiling_point, latent_heat = fluid.saturation(state.pressure)
            vapour = fluid.state(state.pressure, boiling_point, thermal=True).enthalpy
            saturation = [boiling_point, vapour, np.maximum(latent_heat, 1e4)]
        return _Node(state.enthalpy, state.heat_capacity, state.temperature, *saturation)

    def _conductance(self, conditions: Conditions) -> Floats:
        pipes = self._network.pipes
        rows = pipes.is_insulated
        wind = np.nan_to_num(conditions.wind_speed)
        sizes = pipes.outer_diameter, pipes.insulation, conditions.pipes.conductivity
        per_metre = heat.conductance(*(size[rows, None] for size in sizes), wind)  # type: ignore[call-arg]
        return per_metre * (pipes.length * (1 + pipes.extra_heat_loss))[rows, None]

    def _arrivals(
        self, flow: Floats, start: _Node, end: _Node, point: Point, conditions: Conditions
    ) -> _Arrivals:
        is_forward, rows = flow >= 0, self._insulated
        source = _Node(*(np.where(is_forward, a, b) if a.size else a for a, b in zip(start, end)))
        size, lost = np.hypot(flow[rows], point.small_flow), np.zeros_like(flow)
        air = conditions.ambient_temperature
        boiling = (
            (start.boiling_point[rows] + end.boiling_point[rows]) / 2 - air
            if len(self._condensing)
            else None
        )
        units = self._conductance(conditions) / (size * source.heat_capacity[rows])
        lost[rows] = heat.heat_lost(
            units, source.heat_capacity[rows], source.temperature[rows] - air, boiling
        )
        if self._network.fluid.phase == "liquid":
            above_ice = source.temperature - self._network.fluid.coldest - 1
            lost = np.minimum(lost, source.heat_capacity * np.maximum(above_ice, 0.0))
        lift = np.where(is_forward, self._lift, -self._lift)
        # What climbing takes from a slow flow's enthalpy, the air gives back.
        lift[rows] /= 1 + units / 2
        enthalpy = source.enthalpy - lost - lift
        condensate, drained = np.empty((0, flow.shape[1])), np.zeros_like(flow)
        if len(self._condensing):
            vapour, latent = (
                np.where(is_forward[rows], b[rows], a[rows]) for a, b in zip(start[4:], end[4:])
            )
            missing = heat.shortfall(enthalpy[rows], vapour)
            enthalpy[rows] += missing
            drained[rows] = condensate = size * missing / latent
        mass = np.vstack([flow, -flow]) - np.vstack([drained, drained]) / 2
        mass = (mass + np.hypot(mass, point.small_flow)) / 2
        # Noise takes a shut feed below zero, and its heat must still tell its flow there.
        fed = flow[self.feeds]
        mass[self.feeds] = np.where(fed < 0, fed * _slowness(fed, point.trickle), fed)
        # At the end that the flow leaves, next to nothing arrives: what stands in the pipe.
        at_end = np.where(is_forward, enthalpy, self._standing(end, start, self._lift, air))
        at_start = np.where(is_forward, self._standing(start, end, -self._lift, air), enthalpy)
        at_end = np.where(np.isnan(self._stated), at_end, self._stated)
        return _Arrivals(mass, np.vstack([at_end, at_start]), lost, condensate)

    def _standing(self, near: _Node, far: _Node, lift: Floats, air: Floats) -> Floats:
        """The enthalpy that a flow from `far` to `near` would bring, as it dwindles to nothing."""
        enthalpy, rows = far.enthalpy - lift, self._insulated
        if len(self._condensing):
            enthalpy[rows] = near.vapour_enthalpy[rows]
        else:
            over_air = far.temperature[rows] - np.maximum(air, self._network.fluid.coldest + 1)
            enthalpy[rows] = far.enthalpy[rows] - far.heat_capacity[rows] * over_air
        return enthalpy

    def linearise(self, point: Point, conditions: Conditions, condensates: Floats) -> Heat:
        nodes = self._node(point.nodes)
        start, end = nodes.take(self._start), nodes.take(self._end)
        base = self._arrivals(point.flows, start, end, point, conditions)
        known = np.where(self._is_known, base.mass, 0.0)
        # A node that next to nothing reaches takes after what stands in its pipes.
        still = np.maximum(1 - self._sum @ known / point.trickle, 0.0) ** 2
        weight = known + self._is_known * (self._sum.T @ still * point.trickle)
        total = self._sum @ weight + 1e-300
        mixed = self._sum @ np.where(self._is_known, weight * base.enthalpy, 0.0) / total
        # Near standstill a pipe's heat switches from one end to the other within the flow's noise.
        # There it tells nothing of the pipe's state, and is a doubt about the temperature instead.
        slow = _slowness(point.flows, point.trickle)
        telling = 1 - slow
        telling[self.feeds], slow[self.feeds] = 1.0, point.flows[self.feeds] < 0

        nudged = [(point.flows + point.flow_step, start, end, point.flow_step)]
        own_slopes = []
        for state, change in point.nudges:
            other = self._node(state)
            nudged.append((point.flows, other.take(self._start), end, change[self._start]))
            nudged.append((point.flows, start, other.take(self._end), change[self._end]))
            own_slopes.append(
                ((nodes.enthalpy - other.enthalpy) / change)[self.nodes] / _HEAT_CAPACITY
            )
        used, equation, stream = self._used, self._equation[self._used], self._used % len(slow)
        excess = base.enthalpy[used] - mixed[equation]
        arrival_slopes, condensate_slopes = [], []
        for flow, first, second, change in nudged:
            new, per_change = (
                self._arrivals(flow, first, second, point, conditions),
                telling / change,
            )
            gain = (new.mass - base.mass)[used] * excess + weight[used] * (
                new.enthalpy - base.enthalpy
            )[used]
            arrival_slopes.append(gain * per_change[stream] / (total[equation] * _HEAT_CAPACITY))
            condensate_slopes.append(
                (new.condensate - base.condensate) * per_change[self._condensing]
            )

        heat_sigma = np.zeros((len(slow), 1))
        heat_sigma[self._network.pipes.stream, 0] = conditions.pipes.heat_sigma
        # At a crawl the loss per kilogram has no bound, but the fall in temperature has.
        cooled = np.minimum(np.abs(base.lost[stream]), _UNKNOWN_KELVIN * _HEAT_CAPACITY)
        doubt = np.zeros_like(weight)
        doubt[used] = (heat_sigma[stream] * cooled) ** 2 + slow[stream] ** 2 * (
            excess**2 + cooled**2
        )
        variance = (
            self._sum @ (known**2 * doubt) / np.maximum((total * _HEAT_CAPACITY) ** 2, 1e-300)
        )
        foreign = self._sum @ (base.mass - known)
        share = foreign / (foreign + total)
        variance += _UNKNOWN_KELVIN**2 * (np.maximum(share - _NEGLIGIBLE, 0.0) ** 2 + still**2)
        variance[((share > _TOO_MUCH) & (foreign > point.trickle)) | (total < 1e-200)] = np.inf
        return Heat(
            np.vstack(
                [
                    (mixed - nodes.enthalpy[self.nodes]) / _HEAT_CAPACITY,
                    base.condensate - condensates,
                ]
            ),
            [*arrival_slopes, *condensate_slopes, *own_slopes, np.full_like(condensates, -1.0)],
            np.vstack([variance, (heat_sigma[self._condensing] * base.condensate) ** 2]),
        )
