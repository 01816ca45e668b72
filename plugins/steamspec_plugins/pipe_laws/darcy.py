"""The Darcy-Weisbach law."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steamspec.plugin import GRAVITY, PipeLaw
from steamspec_plugins.pipe_laws._friction import colebrook, friction

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Pipes, State


class Darcy(PipeLaw):
    """Darcy-Weisbach with Colebrook's friction, at the mean density of the two ends.

    Δp = (f·L/D + K) · G·|G| / 2ρ + ρ·g·Δz. For liquids, and for gases well below sonic speed.
    """

    def drop(self, pipes: Pipes, flow: Floats, start: State, end: State) -> Floats:
        density = (start.density + end.density) / 2
        return friction(colebrook, pipes, flow, start, end) / density + density * (
            GRAVITY * pipes.rise
        )
