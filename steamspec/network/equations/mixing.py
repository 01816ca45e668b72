"""A junction or a sink has the mixed enthalpy of what flows into it:

    Σ ṁᵢ·(hᵢ - h) / Σ ṁᵢ = 0

hᵢ is the enthalpy upstream, less the heat lost on the way and g·Δz. A steam main's traps bring it
back up to that of dry steam. Kinetic energy is neglected. inflows.py says which inflows count.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.model.arguments import Given, Sum, Term
from steamspec.model.builder import Builder
from steamspec.network import heat_loss
from steamspec.network.site import Site
from steamspec.network.situation import Situation
from steamspec.physics.pipe_law import GRAVITY
from steamspec.physics.substance import ROUNDING, ramp
from steamspec.physics.tables import State

#: In J/(kg·K). It only gives the residual, and any slack in it, the size of a temperature.
HEAT_CAPACITY = 2000.0
# In J/kg. At a crawl the loss per kilogram has no bound, but the fall in temperature has.
_MOST_COOLING = 2e5
#: ṁ, ṁ·(hᵢ - h), and the variance of the latter.
Inflow = tuple[Floats, Floats, Floats]


def mixing(inflows: Inflow, variance: Floats) -> Floats:
    mass, heat, _ = inflows
    return heat / (np.where(mass == 0, 1.0, mass) * HEAT_CAPACITY)


def mixing_variance(inflows: Inflow, variance: Floats) -> Floats:
    mass, _, of_heat = inflows
    return np.where(mass == 0, np.inf, (variance + of_heat / mass**2) / HEAT_CAPACITY**2)


def _inflow(counts: Mask, mass: Floats, excess: Floats, sigma: Floats | float = 0.0) -> Inflow:
    mass, excess = np.where(counts, mass, 0.0), np.where(counts, excess, 0.0)
    return mass, mass * excess, np.where(counts, mass * sigma, 0.0) ** 2


def through_valve(
    counts: Mask, flow: Floats, sign: Floats, own: Floats, upstream: Floats, lift: Floats
) -> Inflow:
    """A flow that noise takes below zero still counts, so that its heat can tell it."""
    return _inflow(counts, sign * flow, upstream - own - lift)


def at_stated_enthalpy(
    counts: Mask, flow: Floats, sign: Floats, own: Floats, stated: Floats
) -> Inflow:
    return _inflow(counts, sign * flow, stated - own)


def through_adiabatic_pipe(
    counts: Mask,
    flow: Floats,
    sign: Floats,
    own: Floats,
    upstream: Floats,
    lift: Floats,
    small_flow: Floats,
) -> Inflow:
    return _inflow(counts, ramp(sign * flow, small_flow), upstream - own - lift)


def through_cooling_pipe(
    counts: Mask,
    flow: Floats,
    sign: Floats,
    own: State,
    upstream: State,
    lift: Floats,
    small_flow: Floats,
    conductance: Floats,
    air: Floats,
    freezing: Floats,
    loss_sigma: Floats,
    condensate: Floats | None = None,
) -> Inflow:
    has_traps = condensate is not None
    transfer = conductance / np.hypot(flow, small_flow)
    lost = heat_loss.heat_lost(transfer, upstream, own, air, freezing, has_traps)
    climb = heat_loss.climb(transfer, upstream, own, lift)
    excess = upstream.enthalpy - own.enthalpy - lost - climb
    arriving = sign * flow
    if condensate is not None:
        dry = own.vapour_enthalpy - own.enthalpy
        excess = np.where(
            heat_loss.is_drained(upstream), dry + ramp(excess - dry, ROUNDING), excess
        )
        arriving = arriving - condensate / 2
    sigma = loss_sigma * np.minimum(np.abs(lost), _MOST_COOLING)
    return _inflow(counts, ramp(arriving, small_flow), excess, sigma)


def through_steam_main(*arguments: Floats) -> Inflow:
    """The same, with its condensate as the last argument."""
    return through_cooling_pipe(*arguments)  # type: ignore[arg-type]


def _small_flow(situation: Situation) -> Floats:
    return situation.small_flow


def _heat_sigmas(situation: Situation) -> Floats:
    return situation.conditions.pipes.heat_sigma[:, None]


def add_to(model: Builder, site: Site) -> None:
    if "energy" not in site.laws:
        return
    inflows, places, streams = site.inflows, site.places, list(site.spec.streams.items())
    conductances, condensing = partial(heat_loss.conductances, site.pipes), set(site.condensing)

    def term(row: int, law: str) -> Term:
        place, far, pipe = inflows.place[row], inflows.far[row], inflows.pipe[row]
        name, stream = streams[inflows.stream[row]]
        common = Given(inflows.counts, row), f"{name}.flow", float(inflows.sign[row])
        own, upstream = (f"{places.names[end]}.enthalpy" for end in (place, far))
        lift = float(GRAVITY * (places.elevation[place, 0] - places.elevation[far, 0]))
        if law == "stated":
            return Term(at_stated_enthalpy, (*common, own, stream.enthalpy))
        if pipe < 0:
            return Term(through_valve, (*common, own, upstream, lift))
        if law == "adiabatic":
            return Term(through_adiabatic_pipe, (*common, own, upstream, lift, Given(_small_flow)))
        arguments = (
            *common, site.states[place], site.states[far], lift, Given(_small_flow),
            Given(conductances, pipe), Given(inflows.surroundings, pipe),
            float(places.temperature_range[0][far, 0] + 1), Given(_heat_sigmas, pipe),
        )  # fmt: skip
        if name in condensing:
            return Term(through_steam_main, (*arguments, f"{name}.condensate"))
        return Term(through_cooling_pipe, arguments)

    terms: dict[int, list[Term]] = {place: [] for place in inflows.balanced.tolist()}
    for row, law in enumerate(inflows.laws):
        if law:
            terms[inflows.place[row]].append(term(row, law))
    for place, own in terms.items():
        model.equation(
            "energy",
            f"energy balance of {places.names[place]}",
            mixing,
            Sum(own),
            Given(inflows.variance, place),
            variance=mixing_variance,
        )
