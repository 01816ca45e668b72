"""Leads a sample out of a poor local minimum of χ².

The first search sets out from borrowed temperatures. Where buoyancy drives a loop, these may send
the flow round it the wrong way. And a thermometer that reads the boiling point may hold wet steam
on the dry side, at the cost of a balance that an idle pipe has widened. The sample then fails the
global test, as it would with a gross error. Searching again is dear, so it is done only if the heat
is what fails, and if some pipe's direction is in doubt.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.special import chdtri

from steamspec.arrays import Floats, Mask
from steamspec.estimation.samples import Samples
from steamspec.estimation.solution import Solved, Status
from steamspec.estimation.start import NEAR_SATURATION
from steamspec.network.network import Network
from steamspec.network.places import at
from steamspec.network.situation import Situation
from steamspec.physics.pipe_law import GRAVITY

# A minimum is poor if noise gives so high a χ² in no more than this share of the samples.
_LEVEL = 1e-4
_LEAST_SUPERHEAT = 1e-3  # K


class Solver(Protocol):
    def __call__(self, part: Samples, *, is_retry: bool) -> Solved: ...


def with_poor_minima_left(
    samples: Samples, solved: Solved, situation: Situation, hydraulic_chi2: Floats, solve: Solver
) -> Solved:
    """A new solution is taken only if it passes, so that a gross error stays as it was found."""
    by_heat = solved.answer.chi2 - hydraulic_chi2
    is_poor = (solved.status == Status.OK) & (by_heat > np.maximum(_limit(solved), hydraulic_chi2))
    if samples.start is not None:
        # Whoever gives a start asks for the minimum near it.
        is_poor &= ~np.isfinite(samples.start).all(axis=0)
    if not len(poor := np.flatnonzero(is_poor)):
        return solved
    situation, values = situation.take(poor), solved.answer.values[:, poor]
    is_doubtful = _has_doubtful_direction(samples.network, situation, values)
    turned = _turned(samples.network, situation, values, is_doubtful)
    left = np.flatnonzero(is_doubtful.any(axis=0))
    for is_turned in (False, True):
        if not len(left):
            break
        part = samples.take(poor[left])
        start = turned[:, left] if is_turned else _predicted(part, solve)
        found = solve(part._replace(start=start), is_retry=True)
        passes = (found.status == Status.OK) & (found.answer.chi2 < _limit(found))
        solved = solved.replaced(poor[left[passes]], found.take(np.flatnonzero(passes)))
        left = left[~passes]
    return solved


def _limit(solved: Solved) -> Floats:
    """NaN where nothing is tested."""
    dof = solved.structure.dof[solved.structure.pattern]
    return np.where(dof > 0, chdtri(dof, _LEVEL), np.nan)


def _predicted(samples: Samples, solve: Solver) -> Floats:
    """The state that follows from the sources, with no thermometer downstream to hold it back."""
    network, site = samples.network, samples.network.engine.site
    downstream = site.places.temperature[site.inflows.balanced]
    is_left_out = np.isin(network.sensed, downstream[downstream >= 0])[:, None]
    readings = np.where(is_left_out, np.nan, samples.readings)
    return solve(samples._replace(readings=readings), is_retry=False).answer.values


def _turned(network: Network, situation: Situation, values: Floats, pipes: Mask) -> Floats:
    """These pipes run the other way, and fast enough not to be idle."""
    streams, values = network.pipes.stream, values.copy()
    rows = network.engine.flows[streams]
    size = np.maximum(np.abs(values[rows]), 2 * situation.minimum_flow[streams])
    values[rows] = np.where(pipes, -np.copysign(size, values[rows]), values[rows])
    return values


def _has_doubtful_direction(network: Network, situation: Situation, values: Floats) -> Mask:
    """Per pipe: whether it is idle while steam may wrongly be dry, or buoyancy could turn it round.

    Turned round, a pipe fills with the fluid of its other end. That changes its weight by about
    Δρ·g·Δz, which matters in a loop if it is more than the friction.
    """
    site, pipes, places = network.engine.site, network.pipes, network.engine.site.places
    states = site.states.evaluate(values, situation, situation.groups)
    boiling_point = places.boiling_point(states.pressure)
    may_be_wet = np.abs(at(situation.known, places.temperature) - boiling_point) < NEAR_SATURATION
    may_be_wet &= np.isfinite(situation.given(site.inflows.variance))
    is_dry = states.temperature > boiling_point + _LEAST_SUPERHEAT
    is_idle = ~situation.is_flowing[pipes.stream] & (may_be_wet & is_dry).any(axis=0)
    start, end = states.take(pipes.start), states.take(pipes.end)
    lift = GRAVITY * pipes.rise[:, None]
    friction = start.pressure - end.pressure - (start.density + end.density) / 2 * lift
    is_buoyant = np.abs(friction) < np.abs((start.density - end.density) * lift)
    return np.asarray(is_idle | (is_buoyant & _is_meshed(network)[:, None]))


def _is_meshed(network: Network) -> Mask:
    """Per pipe: whether it is left when all dead ends are cut off. A source is no dead end."""
    pipes, names = network.pipes, network.engine.site.places.names
    ends, is_left = np.c_[pipes.start, pipes.end], np.ones(len(pipes.names), bool)
    is_inner = np.isin(names, network.junctions) | ~np.isin(names, network.nodes)
    while True:
        is_dead_end = is_inner & (np.bincount(ends[is_left].ravel(), minlength=len(names)) == 1)
        if not (is_cut := is_left & is_dead_end[ends].any(axis=1)).any():
            return is_left
        is_left &= ~is_cut
