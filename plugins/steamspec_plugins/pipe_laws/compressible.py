"""Isothermal flow of a real gas."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import GRAVITY, PipeLaw
from steamspec_plugins.pipe_laws._friction import colebrook, friction

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Pipes, State


class Compressible(PipeLaw):
    """Isothermal flow of a real gas with Colebrook's friction and acceleration, up to choking.

    ∫ρ dp = (f·L/D + K) · G·|G| / 2 + G² · ln(ρ₁/ρ₂) + ρ̄² · g·Δz, by Simpson's rule.
    """

    def drop(self, pipes: Pipes, flow: Floats, start: State, end: State) -> Floats:
        density = (start.density + end.density) / 2
        if self.fluid.phase != "liquid":
            # ρ/p = 1/ZRT is nearly linear along the pipe, which gives the density half way.
            per_pascal = start.density / start.pressure + end.density / end.pressure
            density = (density + per_pascal * (start.pressure + end.pressure) / 2) / 3
        acceleration = (flow / pipes.area) ** 2 * np.log(start.density / end.density)
        losses = friction(colebrook, pipes, flow, start, end) + acceleration
        return losses / density + density * (GRAVITY * pipes.rise)
