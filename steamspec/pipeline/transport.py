"""Gives each node's energy balance what the water's travel adds to it.

The balances stay those of a steady state. Their slack is how much warmer the water arrives than it
would then, which physics/plug_flow.py finds from the earlier readings. That is a difference of
readings of one thermometer, so a lasting error of it is still blamed on that thermometer.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.network import heat_loss
from steamspec.network.appraisal import LIQUID_PRESSURE
from steamspec.network.equations.mixing import HEAT_CAPACITY
from steamspec.network.network import Network
from steamspec.network.places import at
from steamspec.physics.plug_flow import Links, Signals, follow
from steamspec.pipeline.block import Block
from steamspec.pipeline.history import History
from steamspec.pipeline.rates import noise_of
from steamspec.readings.sampling import seconds_and_stretches

# In J/(m³·K).
_STEEL = 7850 * 480.0
# A flow within this many sigmas of zero stands still, and so many missing samples are bridged.
_STILL, _MOST_BRIDGED = 3.0, 2
_MOST_SAMPLES, _WARM = 4000, 340.0


class TransportStep:
    """It follows the whole run at once, so no result depends on where a block begins."""

    stage, context = "screening", 0

    def __init__(self, network: Network, history: History) -> None:
        site = network.engine.site
        flows, surroundings, temperatures = map(np.hstack, zip(*history.map(_signals)))
        seconds, stretches = seconds_and_stretches(history.times, network.spec.accounts.max_gap)
        for cells in (flows, surroundings, temperatures):
            _bridge(cells, seconds, stretches)
        sample, rows = history.sample(_MOST_SAMPLES), network.measures("temperature")
        noise = noise_of(sample.readings()[rows], sample.sigmas[rows], sample.positions)
        read = temperatures[:, :: 1 + len(history) // _MOST_SAMPLES]
        usual = float(np.median(read[np.isfinite(read)])) if np.isfinite(read).any() else _WARM
        links, capacities = _links(network, sample, usual)
        signals = Signals(seconds, stretches, flows, surroundings, temperatures)
        excess, sigmas = follow(links, signals, float(np.median(noise)) if len(noise) else 0.0)
        is_late = np.isin(site.inflows.balanced, links.place[links.mass > 0])
        places, self._equations = site.inflows.balanced[is_late], site.inflows.balance_rows[is_late]
        scale = (capacities[places] / HEAT_CAPACITY).astype(np.float32)
        self._slack, self._sigmas = -scale * excess[places], scale * sigmas[places]

    def apply(self, block: Block) -> None:
        slack, sigmas = (a[:, block.positions].astype(float) for a in (self._slack, self._sigmas))
        is_known = np.isfinite(slack + sigmas)
        slack, sigmas = np.where(is_known, slack, 0.0), np.where(is_known, sigmas, np.inf)
        block.add_slack(self._equations, slack, sigmas, expected=True)


def _signals(block: Block) -> Any:
    """The flows without the energy balances, and the temperatures as read."""
    network, conditions = block.network, block.conditions
    engine, solution = network.engine, block.problem(network.balances - {"energy"}).solve()
    flows = solution.values[engine.flows]
    flows = np.where(flows**2 < _STILL**2 * solution.variances[engine.flows], 0.0, flows)
    around = [conditions.ambient_temperature, conditions.ground_temperature, np.empty(len(block))]
    read = at(engine.known(block.readings(), conditions), engine.site.places.temperature)
    parts = flows, np.array(np.broadcast_arrays(*around)[:2]), read
    return [cells.astype(np.float32) for cells in parts]


def _bridge(cells: Floats, seconds: Floats, stretches: Any) -> None:
    """Interpolate across brief dropouts, or each would hide the history of much water."""
    for row in cells:
        known, missing = np.flatnonzero(np.isfinite(row)), np.flatnonzero(np.isnan(row))
        missing = missing[(missing > known[0]) & (missing < known[-1])] if len(known) else known
        if len(missing):
            before, after = (known[np.searchsorted(known, missing) + side] for side in (-1, 0))
            is_brief = (after - before <= _MOST_BRIDGED + 1) & (
                stretches[before] == stretches[after]
            )
            row[missing[is_brief]] = np.interp(
                seconds[missing[is_brief]], seconds[known], row[known]
            )


def _links(network: Network, sample: Block, temperature: float) -> tuple[Links, Floats]:
    """Also a column with the heat capacity at each place. Properties are at this temperature."""
    site = network.engine.site
    inflows, pipes, shape = site.inflows, site.pipes, (len(site.places.names), 1)
    water = site.states.at_temperature(
        np.full(shape, LIQUID_PRESSURE),
        np.full(shape, temperature),
        np.ones(shape, bool),
        thermal=True,
    )
    density, capacity = water.density[pipes.start, 0], water.heat_capacity[pipes.start, 0]
    wall = (pipes.outer_diameter**2 - pipes.diameter**2) * _STEEL / capacity
    mass = np.pi / 4 * pipes.length * (pipes.diameter**2 * density + wall)
    mass = np.where(np.isin(pipes.names, site.topology.delayed), mass, 0.0)
    conductance = heat_loss.conductances(pipes, sample).mean(axis=1)
    cooling = np.where(pipes.is_insulated, conductance / capacity, 0.0)
    is_followed = np.array([law not in (None, "stated") for law in inflows.laws], bool)
    far = np.where(is_followed, inflows.far, -1)
    of_pipes = [np.append(cells, 0)[inflows.pipe] for cells in (mass, cooling)]
    is_buried = np.append(np.isfinite(pipes.heat_loss), False)[inflows.pipe].astype(np.int64)
    columns: list[Any] = [
        inflows.stream,
        inflows.place,
        far,
        inflows.sign.astype(float),
        *of_pipes,
        is_buried,
    ]
    return Links(*(cells[np.argsort(far, kind="stable")] for cells in columns)), water.heat_capacity
