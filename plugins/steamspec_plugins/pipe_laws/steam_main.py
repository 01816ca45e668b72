"""The steam-main law of Luo, Yuan, Wang and Li (2012), equations 25 to 32."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import GRAVITY, PipeLaw
from steamspec_plugins.pipe_laws._friction import altshul, friction

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Pipes, State


class SteamMain(PipeLaw):
    """Steam mains with Altshul's friction, after Luo et al. (2012).

    p₁² - p₂² = p₁ · f·L/D · G² / ρₘ, with ρₘ = ρ₁/3 + 2ρ₂/3 and end 1 upstream.
    """

    def drop(self, pipes: Pipes, flow: Floats, start: State, end: State) -> Floats:
        both = start.density + end.density
        weighted = (both + np.where(flow > 0, end.density, start.density)) / 3
        upstream = np.where(flow > 0, start.pressure, end.pressure)
        squares = 2 * upstream * friction(altshul, pipes, flow, start, end) / weighted
        return squares / (start.pressure + end.pressure) + both / 2 * (GRAVITY * pipes.rise)
