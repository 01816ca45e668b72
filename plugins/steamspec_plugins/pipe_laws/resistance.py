"""A constant hydraulic resistance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import GRAVITY, PipeLaw

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Pipes, State


class Resistance(PipeLaw):
    """A drop that goes with the flow squared: Δp = K·ṁ·|ṁ| / ρ + ρ·g·Δz, at the mean density."""

    needs = ("resistance",)

    def drop(self, pipes: Pipes, flow: Floats, start: State, end: State) -> Floats:
        density = (start.density + end.density) / 2
        # Rounded off at standstill, where the square has no slope.
        square = flow * np.sqrt(flow**2 + pipes.small_flow**2)
        return pipes.resistance * square / density + density * (GRAVITY * pipes.rise)
