"""What a pipe's heat loss and its climb take from the enthalpy that it delivers."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.network.conditions import HasConditions
from steamspec.network.pipes import PipeTable
from steamspec.physics import heat
from steamspec.physics.tables import State

# Traps drain a line that carries mostly steam. A condensate line has none.
_LEAST_QUALITY = 0.5
_LIGHTEST_LIQUID = 400.0  # kg/m³


def conductances(pipes: PipeTable, samples: HasConditions) -> Floats:
    """Per pipe: UA, in W/K."""
    conductivity = samples.conditions.pipes.conductivity[:, None]
    wind = np.nan_to_num(samples.conditions.wind_speed)
    clad = heat.conductance(
        pipes.outer_diameter[:, None], pipes.insulation[:, None], conductivity, wind
    )
    stated = (pipes.heat_loss / pipes.parameters.conductivity)[:, None] * conductivity
    per_metre = np.where(np.isnan(stated), clad, stated)
    return per_metre * (pipes.length * (1 + pipes.extra_heat_loss))[:, None]


def is_drained(inlet: State) -> Mask:
    return np.asarray(inlet.quality > _LEAST_QUALITY)


def heat_lost(
    transfer: Floats, inlet: State, outlet: State, air: Floats, freezing: Floats, has_traps: bool
) -> Floats:
    """In J/kg. `transfer` is UA/ṁ. What condenses in a line with traps leaves it at once."""
    over_air, capacity = inlet.temperature - air, inlet.heat_capacity
    lost, latent = heat.cooling(transfer, capacity, over_air), np.zeros(1)
    if inlet.quality is not None:
        boiling = (inlet.boiling_point + outlet.boiling_point) / 2 - air
        latent = np.nan_to_num(np.maximum(inlet.quality, 0.0) * inlet.latent_heat)
        latent = np.where(has_traps & is_drained(inlet), np.inf, latent)
        boiling = np.where(np.isnan(boiling) | (inlet.quality <= 0), np.inf, boiling)
        both = heat.cooling_and_condensing(transfer, capacity, over_air, boiling, latent)
        lost = np.where(np.isinf(boiling), lost, both)
    return np.minimum(lost, latent + capacity * np.maximum(inlet.temperature - freezing, 0.0))


def climb(transfer: Floats, inlet: State, outlet: State, lift: Floats) -> Floats:
    """g·Δz. What that takes from a slow flow's temperature, the surroundings give back.

    A liquid pays for its climb with pressure, Δp/ρ, and that part leaves its temperature alone.
    """
    rise = (outlet.pressure - inlet.pressure) / inlet.density
    rise = np.where((inlet.density > _LIGHTEST_LIQUID) & (lift != 0), rise, 0.0)
    return np.asarray((lift + rise) / (1 + transfer / (2 * inlet.heat_capacity)) - rise)
