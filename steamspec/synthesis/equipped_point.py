"""A typical state of a site with equipment, and true states around it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.errors import InputError, listing
from steamspec.estimation.problem import Problem
from steamspec.graphs import connected_groups
from steamspec.network.conditions import Conditions
from steamspec.network.network import Network
from steamspec.synthesis.operating_point import FIRM, OperatingPoint

# How closely each kind of variable is held while the flows swing, as a share of its value.
_HELD = {"flow": 0.05, "pressure": 1e-3, "temperature": 5e-4, "efficiency": 1e-5}
_HELD |= {"conductance": 1e-5, "level": 1e-3, "fraction": 1e-3}
_OF_PERFORMANCE = ["efficiency", "conductance"]
_FOLLOWS = 0.2
# The swing of a pressure or a temperature, as a share of that of a flow.
_SWING = {"flow": 1.0, "pressure": 0.05, "temperature": 0.01, "level": 1.0, "fraction": 1.0}
_MEND = "Give data to imitate, or typical values of its instruments."


def operating_point(
    network: Network, typical: Mapping[str, Any], seen: Floats | None
) -> OperatingPoint:
    is_vessel = not network.engine.site.topology.stores.keys().isdisjoint(network.spec.equipment)
    has_units = network.spec.equipment and ("energy" in network.laws or is_vessel)
    return (EquippedPoint if has_units else OperatingPoint)(network, typical, seen)


class EquippedPoint(OperatingPoint):
    """Nothing is guessed here, since no guess suits both a boiler and a condenser.

    The state is one real sample, reconciled. Around it the flows swing, while pressures
    and temperatures are held, as a plant's controllers hold them. So are efficiencies and UAs.
    """

    def __init__(self, network: Network, typical: Mapping[str, Any], seen: Floats | None) -> None:
        super().__init__(network, typical, None if seen is None else _busy_sample(network, seen))

    def _wished(self) -> Indices:
        network = self.network
        rows = np.r_[network.measured[network.measured >= 0], super()._wished()]
        rows = np.r_[rows, np.flatnonzero(np.isin(network.kinds, _OF_PERFORMANCE))]
        return np.unique(np.r_[network.engine.flows, rows])

    def _find(self, typical: Mapping[str, Any], seen: Floats | None) -> Floats:
        network, rows = self.network, self._rows
        wish, share = self._hints(typical, seen)
        wish[np.isfinite(network.fixed(self.conditions)[rows, 0])] = np.nan
        self.conditions = self._with_resistances(typical, wish)
        sigmas = share * np.maximum(np.abs(wish), self._floors(wish))
        slack = self._wishing.stated_losses
        solution = Problem(
            self._wishing, wish[:, None], sigmas[:, None], self.conditions, network.laws, *slack
        ).solve(variances=False)
        if not solution.converged[0]:
            raise InputError(f"no typical state of this site's equipment was found. {_MEND}")
        is_open = np.isnan(solution.values[rows, 0])
        is_needed = (self._kinds == "flow") | np.isin(rows, network.measured)
        if lacking := [self._names[k] for k in np.flatnonzero(is_open & is_needed)]:
            raise InputError(f"nothing gives a typical value of {listing(lacking, 4)}. {_MEND}")
        is_held = np.isfinite(wish) | np.isin(self._kinds, ["flow", *_OF_PERFORMANCE])
        self._is_held = is_held & ~is_open & np.isin(self._kinds, list(_HELD))
        self._is_determined = np.isfinite(solution.values[:, 0])
        return solution.state[:, 0]

    def _floors(self, values: Floats) -> Floats:
        """A hundredth of the largest of each kind, for those that may be zero."""
        floors = np.zeros(len(values))
        for kind in set(self._kinds) - {"pressure", "temperature"}:
            own = self._kinds == kind
            floors[own] = 0.01 * np.fmax.reduce(np.abs(values[own]), initial=1e-3)
        return floors

    def around(
        self, swings: Floats, is_firm: Mask, conditions: Conditions, slack: Floats, falls: Floats
    ) -> Floats:
        network, values = self.network, self.values[self._rows]
        swing, held = (np.array([of.get(k, 0.0) for k in self._kinds]) for of in (_SWING, _HELD))
        # A store is there to swing.
        topology, streams = network.engine.site.topology, network.engine.site.spec.streams
        vessels = topology.stores.keys() & network.spec.equipment.keys()
        swing[np.isin(self._names, [f"{name}.pressure" for name in vessels])] = 1.0
        # What leaves a heat exchanger is as warm as its UA makes it.
        exchangers = {rated.unit for rated in network.rated if rated.is_relative}
        units = {name: topology.inlets[str(streams[name].start)][0] for name in topology.outlets}
        outlets = [name for name, unit in units.items() if unit.name in exchangers]
        held[np.isin(self._names, [f"{name}.temperature" for name in outlets])] = _FOLLOWS
        if "momentum" in network.laws:
            following = np.r_[_uncontrolled_pressures(network, self.values), network.pipes.stream]
            held[np.isin(self._rows, following)] = _FOLLOWS
        wish = values[:, None] * (1 + swings * swing[:, None])
        for rated, fall in zip(network.rated, falls):
            if (row := self._wish_of.get(rated.variable)) is not None:
                # A whole turbine's efficiency follows from those of its sections.
                follows = rated.parts and all(self._is_held[self._wish_of[n]] for n in rated.parts)
                wish[row] -= np.nan if follows else fall * (values[row] if rated.is_relative else 1)
        wish[~self._is_held] = np.nan
        sizes = np.maximum(np.abs(values), 0.01 * self._floors(values))
        sigmas = (np.where(is_firm, FIRM, held) * sizes)[:, None] * np.ones_like(wish)
        conditions = replace(conditions, pipes=self.conditions.pipes)
        truth = self._solve(wish, sigmas, conditions, slack, self.values)
        return np.where(self._is_determined[:, None], truth, np.nan)


def _uncontrolled_pressures(network: Network, values: Floats) -> Indices:
    """Of places that pipes join, a controller holds the highest pressure. The others follow."""
    pressure, pipes = network.engine.site.places.pressure, network.pipes
    groups = connected_groups(np.c_[pressure[pipes.start], pressure[pipes.end]].tolist())
    ranked = (sorted(group, key=lambda row: (-values[row], row)) for group in groups)
    return np.array([row for group in ranked for row in group[1:]], int)


def _busy_sample(network: Network, seen: Floats) -> Floats:
    """The most usual of those in which most flows are large. Medians need not fit together."""
    flows = np.nan_to_num(np.abs(seen[network.measures("flow")]))
    shares = flows / np.maximum(flows.max(axis=1, keepdims=True), 1e-300)
    running = (shares > 0.1).sum(axis=0) + np.isfinite(seen).sum(axis=0)
    distance = np.abs(shares - np.median(shares, axis=1, keepdims=True)).sum(axis=0)
    return seen[:, [np.lexsort((distance, -running))[0]]]
