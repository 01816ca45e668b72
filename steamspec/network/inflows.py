"""Which inflows enter each node's energy balance, and how well that balance then holds.

A steady balance means nothing near standstill: the fluid takes hours to arrive, and even its
direction is in doubt. So one rule holds for every stream. The mass and momentum balances are solved
first, and a stream whose flow they cannot tell from zero is idle. An idle inflow, like one of
unknown enthalpy, is left out of the balance, which gets the variance

    Σ (ṁ + σ)² · Δh² / (Σ ṁ of the other inflows)²

where Δh is how far off that inflow's enthalpy may be. A node that nothing flows into, or that
unknown inflows feed to more than a twentieth, has no balance.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.model.derivatives import adder
from steamspec.network.conditions import HasConditions
from steamspec.network.heat_loss import conductances
from steamspec.network.pipes import PipeTable
from steamspec.network.places import Places, at
from steamspec.network.ports import Ports
from steamspec.network.situation import Situation
from steamspec.spec.models import heat_law_of
from steamspec.spec.topology import Topology, substance_of

# The minimum flow is this many of its own sigmas. A flow that is known only roughly is not idle for
# that, so the minimum is at most a share of the largest flow, or some sigmas of the finest meter.
_SIGMAS, _MOST_SHARE, _MOST_FINEST_SIGMAS = 4.0, 0.02, 15.0
# In J/kg: how far off an inflow that is left out may be. That is 100 K of a gas or a liquid,
# and half of the latent heat where water and steam may meet.
_SPREAD_OF_GAS, _SPREAD_OF_LIQUID, _SPREAD_OF_PHASES = 2e5, 4e5, 1.2e6
_MOST_UNKNOWN_SHARE = 0.05
_LATENT_HEAT = 2e6  # J/kg, roughly


class Inflows:
    """A row for each end of a stream at a junction or a sink."""

    def __init__(
        self, topology: Topology, places: Places, ports: Ports, pipes: PipeTable, mains: Indices
    ) -> None:
        """`mains` are the rows of `pipes` that have traps."""
        self._mains, self._ports = mains, ports
        spec, self._places, self._pipes = topology.spec, places, pipes
        found = []
        for row, (name, stream) in enumerate(spec.streams.items()):
            ends = (
                (stream.end, topology.origins[name], 1, topology.heat_law(name)),
                (stream.start, stream.end, -1, heat_law_of(spec, stream)),
            )
            for node, far, sign, law in ends:
                # Nothing flows back into a unit by its outlet.
                if (
                    node
                    and spec.nodes[node].kind != "source"
                    and (sign > 0 or node not in topology.inlets)
                ):
                    fluids = topology.fluid_in(name), topology.fluid_of(node)
                    if topology.own_fluids and len(set(map(substance_of, fluids))) > 1:
                        law = None
                    found.append(
                        (row, places.index[node], places.index.get(far or "", -1), sign, law)
                    )
        #: The stream, the place that it enters, the place at its other end or -1, and the sign of
        #: a flow that enters.
        self.stream, self.place, self.far, self.sign = (
            np.array([end[:4] for end in found], int).reshape(-1, 4).T
        )
        #: As `Topology.heat_law` gives it.
        self.laws: list[str | None] = [end[4] for end in found]
        pipe_of = np.full(len(spec.streams), -1)
        pipe_of[pipes.stream] = np.arange(len(pipes.stream))
        #: The row of `pipes`, or -1.
        self.pipe: Indices = pipe_of[self.stream]
        self._is_pipe = (self.pipe >= 0)[:, None]
        self._is_known, self._is_stated, self._loses_heat = (
            np.isin(np.array(self.laws, str), laws)[:, None]
            for laws in (
                ("stated", "adiabatic", "insulation", "heat_loss"),
                ("stated",),
                ("insulation", "heat_loss"),
            )
        )
        #: The places that have an energy balance, and its row among the model's equations.
        self.balanced: Indices = np.unique(self.place[self._is_known[:, 0]])
        self.balance_rows: Indices = np.zeros(0, int)

    @cached_property
    def _by_place(self) -> Any:
        return adder(self.place, len(self._places.names))

    def by_place(self, cells: Floats) -> Floats:
        """Per place: the sum over its inflows."""
        return np.asarray(self._by_place @ cells)

    def at_any(self, holds: Mask) -> Mask:
        """Per place: whether this holds for any of its inflows."""
        return self.by_place(holds.astype(float)) > 0

    def surroundings(self, samples: HasConditions) -> Floats:
        """Per pipe: the temperature to which it loses heat."""
        conditions, is_buried = samples.conditions, np.isfinite(self._pipes.heat_loss)[:, None]
        return np.where(is_buried, conditions.ground_temperature, conditions.ambient_temperature)

    def minimum_flow(self, sigma: Floats, finest_sigma: Floats, situation: Situation) -> Floats:
        """Per stream. A steam main is also idle if it would condense all that it carries."""
        most = np.fmax(_MOST_SHARE * situation.largest_flow, _MOST_FINEST_SIGMAS * finest_sigma)
        minimum = np.maximum(np.minimum(_SIGMAS * sigma, most), situation.small_flow)
        if len(self._mains):
            pipes, rows = self._pipes, self._mains
            over_air = self._places.boiling_point(situation.pressure)[
                pipes.start
            ] - self.surroundings(situation)
            heat = conductances(pipes, situation) * over_air * ~situation.is_liquid[pipes.start]
            minimum[pipes.stream[rows]] = np.fmax(
                minimum[pipes.stream[rows]], heat[rows] / _LATENT_HEAT
            )
        return minimum

    def has_state(self, situation: Situation) -> Mask:
        """Per place: whether there is anything to take the fluid's properties at."""
        places = self._places
        needs_temperature = places.of_fluids(lambda one: one.fluid.needs_temperature) > 0
        has_temperature = np.isfinite(situation.temperature) | ~needs_temperature
        has_temperature |= situation.given(self.has_own_enthalpy).any(axis=0) & places.can_be_wet
        has_state = (
            np.isfinite(situation.pressure) & has_temperature & (places.enthalpy >= 0)[:, None]
        )
        return np.asarray(has_state & situation.given(self._ports.is_in_use))

    def is_cooling_known(self, situation: Situation) -> Mask:
        """Per pipe: whether there is all that its heat loss needs."""
        has_state, pipes = situation.given(self.has_state), self._pipes
        has_surroundings = np.isfinite(situation.given(self.surroundings))
        return np.asarray(has_state[pipes.start] & has_state[pipes.end] & has_surroundings)

    def has_own_enthalpy(self, situation: Situation) -> Mask:
        """Per place: whether it has a reading or a stated value that tells its enthalpy."""
        places = self._places
        kinds = places.temperature, places.enthalpy, places.quality
        return np.logical_or.reduce([np.isfinite(at(situation.known, rows)) for rows in kinds])

    def _inflow(self, situation: Situation) -> Floats:
        return situation.flow[self.stream] * self.sign[:, None]

    def _is_usable(self, situation: Situation) -> Mask:
        has_state = situation.given(self.has_state)
        is_cooling_known = np.isfinite(at(situation.given(self.surroundings), self.pipe))
        is_usable = self._is_known & (has_state[self.far] | self._is_stated)
        return is_usable & has_state[self.place] & (is_cooling_known | ~self._loses_heat)

    def _flowing_in(self, situation: Situation) -> Floats:
        """Per place: the sum of the flows that enter its balance, without the idle ones."""
        is_flowing = situation.is_flowing[self.stream] & situation.given(self._is_usable)
        inflow = np.maximum(situation.given(self._inflow), 0.0)
        return np.asarray(self._by_place @ (inflow * is_flowing))

    def _points_inward(self, situation: Situation) -> Mask:
        """A stream that is no pipe runs as it is drawn, unless it clearly flows the other way."""
        is_reversed = (situation.is_flowing & (situation.flow < 0))[self.stream]
        return is_reversed == (self.sign < 0)[:, None]

    def counts(self, situation: Situation) -> Mask:
        """Whether it enters the balance.

        Spray water has no length to cool in. It counts at any flow, if its enthalpy is known.
        """
        is_flowing = situation.is_flowing[self.stream]
        is_supplied = situation.given(self.has_own_enthalpy) | (
            situation.given(self._flowing_in) > 0
        )
        is_fed = is_flowing | is_supplied[self.far] | self._is_stated
        counts = np.where(self._is_pipe, is_flowing, situation.given(self._points_inward) & is_fed)
        return counts & situation.given(self._is_usable)

    def variance(self, situation: Situation) -> Floats:
        """Per place: that of its energy balance in (J/kg)², and infinity where it has none."""
        sigma = np.where(situation.is_flowing, 0.0, situation.flow_sigma)[self.stream]
        doubtful = np.maximum(situation.given(self._inflow) + sigma, 0.0)
        doubtful *= ~situation.given(self.counts)
        doubtful *= self._is_pipe | situation.given(self._points_inward)
        is_unknown, is_liquid = ~situation.given(self._is_usable), situation.is_liquid
        spread = np.where(is_liquid[self.place], _SPREAD_OF_LIQUID, _SPREAD_OF_GAS)
        may_differ = (is_liquid[self.place] != is_liquid[self.far]) | (is_unknown & ~self._is_pipe)
        is_wet = self._places.can_be_wet[self.place] & may_differ
        spread = np.where(is_wet, _SPREAD_OF_PHASES, spread)
        flowing = situation.given(self._flowing_in)
        variance = (self._by_place @ (doubtful * spread) ** 2) / flowing**2
        # An inflow that nothing determines may be of any size.
        is_free = np.isinf(situation.flow_sigma[self.stream]) & (doubtful > 0)
        unknown = self._by_place @ np.where(is_unknown, np.where(is_free, np.inf, doubtful), 0.0)
        holds = (self._by_place @ doubtful < flowing) & (unknown <= _MOST_UNKNOWN_SHARE * flowing)
        holds[self.balanced] &= ~situation.is_switched_off[self.balance_rows]
        return np.where(holds, variance, np.inf)

    def is_stagnant(self, situation: Situation, flows: Floats) -> Mask:
        """Per place: whether it has a balance, though all its inflows stand still at `flows`."""
        arrives = (flows[self.stream] * self.sign[:, None] > situation.small_flow) | ~self._is_pipe
        is_fed = self.at_any(arrives & situation.given(self.counts))
        return np.isfinite(situation.given(self.variance)) & ~is_fed

    def has_flow(self, situation: Situation) -> Mask:
        """Per place: whether any stream at it is flowing."""
        return self._places.touched_by(situation.is_flowing)
