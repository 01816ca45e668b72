"""The condensate that a steam main's traps drain: c = |ṁ|·max(h'' - h, 0) / (h'' - h').

h is the enthalpy that the steam would arrive with, and h' and h'' are those of saturation at the
outlet (Luo et al. 2012, section 2.3). An idle main stands at saturation, so there
c = UA·(T_sat - T_air) / (h'' - h'), to within the superheat that its flow may bring.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.model.arguments import Given
from steamspec.model.builder import Builder
from steamspec.network import heat_loss
from steamspec.network.site import Site
from steamspec.network.situation import Situation, whole
from steamspec.physics.pipe_law import GRAVITY
from steamspec.physics.substance import ROUNDING, ramp
from steamspec.physics.tables import State

# In J/kg. The latent heat vanishes at the critical point.
_LEAST_LATENT_HEAT = 1e4
# The superheat that may enter an idle main, as a share of the latent heat.
_SUPERHEAT = 0.1


class SteamMains:
    def __init__(self, site: Site) -> None:
        self._site, self._rows, self._streams = site, site.mains, site.pipes.stream[site.mains]
        self._conductances = partial(heat_loss.conductances, site.pipes)

    def residual(
        self, condensate: Floats, flow: Floats, start: State, end: State, at: Situation
    ) -> Floats:
        conductance = at.given(self._conductances)[self._rows]
        air = at.given(self._site.inflows.surroundings)[self._rows]
        is_forward, size = flow >= 0, np.hypot(flow, at.small_flow)
        inlet, outlet = _either(is_forward, start, end), _either(is_forward, end, start)
        lift = GRAVITY * self._site.pipes.rise[self._rows, None] * np.where(is_forward, 1, -1)
        transfer = conductance / size
        arriving = inlet.enthalpy - heat_loss.climb(transfer, inlet, outlet, lift)
        arriving -= heat_loss.heat_lost(transfer, inlet, outlet, air, np.zeros(1), has_traps=True)
        flowing = size * ramp(outlet.vapour_enthalpy - arriving, ROUNDING)
        flowing *= heat_loss.is_drained(inlet) / np.maximum(outlet.latent_heat, _LEAST_LATENT_HEAT)
        latent = np.maximum((start.latent_heat + end.latent_heat) / 2, _LEAST_LATENT_HEAT)
        idle = conductance * ((start.boiling_point + end.boiling_point) / 2 - air) / latent
        idle *= heat_loss.is_drained(start) | heat_loss.is_drained(end)
        return np.where(at.is_flowing[self._streams], flowing, idle) - condensate

    def variance(
        self, condensate: Floats, flow: Floats, start: State, end: State, at: Situation
    ) -> Floats:
        of_loss = at.conditions.pipes.heat_sigma[self._rows, None] * condensate
        of_flow = np.where(at.is_flowing, 0.0, np.abs(at.flow) + at.flow_sigma)[self._streams]
        variance = of_loss**2 + np.minimum(_SUPERHEAT * of_flow, np.abs(condensate)) ** 2
        return np.where(at.given(self._site.inflows.is_cooling_known)[self._rows], variance, np.inf)


def _either(is_first: Mask, first: State, second: State) -> State:
    pairs = zip(vars(first).values(), vars(second).values())
    return State(*(np.where(is_first, a, b) for a, b in pairs))


def add_to(model: Builder, site: Site) -> None:
    if not site.condensing:
        return
    pipes, mains = site.pipes, SteamMains(site)
    for name, row in zip(site.condensing, site.mains):
        model.equation(
            "energy",
            f"condensate of {name}",
            mains.residual,
            f"{name}.condensate",
            f"{name}.flow",
            site.states[pipes.start[row]],
            site.states[pipes.end[row]],
            Given(whole),
            variance=mains.variance,
        )
