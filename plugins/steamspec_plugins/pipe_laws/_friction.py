"""Wall friction in round pipes, from standstill to full turbulence."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Pipes, State

_LAMINAR_UP_TO, _TURBULENT_FROM = 2000.0, 4000.0


def colebrook(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Darcy's factor from 1/√f = -2 log₁₀(k/3.7 + 2.51/(Re √f)), to nine digits.

    One third-order step from the start that Clamond gives (Ind. Eng. Chem. Res. 48, 2009), and one
    of Newton's.
    """
    rough = reynolds * (relative_roughness * (np.log(10) / 18.574))
    smooth = np.log(reynolds * (np.log(10) / 5.02))
    root = smooth - 0.2
    total = rough + root
    error = (np.log(total) - 0.2) / (1 + total)
    root -= (1 + total + error / 2) * error * total / (1 + total + error * (1 + error / 3))
    total = rough + root
    root -= (np.log(total) + root - smooth) * total / (1 + total)
    return (np.log(10) / 2 / root) ** 2


def altshul(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Darcy's factor f = 0.11 (k + 68/Re)^¼."""
    return 0.11 * np.sqrt(np.sqrt(relative_roughness + 68 / reynolds))


def friction(
    turbulent: Callable[[Floats, Floats], Floats],
    pipes: Pipes,
    flow: Floats,
    start: State,
    end: State,
) -> Floats:
    """Density times frictional drop: (f·L/D + K) · G·|G| / 2, for the mass flux G.

    f is 64/Re up to Re = 2000, and blends smoothly into the turbulent factor at 4000.
    """
    flux = flow / pipes.area
    size = np.abs(flux)
    flux_per_reynolds = (start.viscosity + end.viscosity) / (2 * pipes.diameter)
    reynolds = size / flux_per_reynolds
    wall = turbulent(np.maximum(reynolds, _LAMINAR_UP_TO), pipes.roughness / pipes.diameter) * size
    if (is_slow := reynolds < _TURBULENT_FROM).any():
        share = np.maximum(reynolds[is_slow] - _LAMINAR_UP_TO, 0) / (
            _TURBULENT_FROM - _LAMINAR_UP_TO
        )
        share = share**2 * (3 - 2 * share)
        wall[is_slow] = share * wall[is_slow] + (1 - share) * 64 * flux_per_reynolds[is_slow]
    return (wall * (pipes.length / pipes.diameter / 2) + size * (pipes.loss_coefficient / 2)) * flux
