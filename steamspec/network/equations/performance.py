"""A unit performs as it did in a good period: its efficiency, or its UA, is on a curve of load.

    curve(load) - efficiency = 0 ± σ        1 - UA / curve(load) = 0 ± σ

So what is left over is a loss of performance. The load is the flow by the mass balances. The
equation is inactive until a step gives the curve, and outside the loads that the curve covers.
"""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.model.arguments import Given
from steamspec.model.builder import Builder
from steamspec.network.equations.assumed import squared_sigma
from steamspec.network.site import Site
from steamspec.network.situation import Situation


def shortfall(value: Floats, expected: Floats, is_relative: Mask, sigma: Floats) -> Floats:
    return np.asarray((expected - value) / np.where(is_relative, expected, 1.0))


def add_to(model: Builder, site: Site) -> None:
    if not {"performance", "energy"} <= site.laws:
        return
    ports = site.ports

    def loads(situation: Situation) -> Floats:
        flows = np.where(np.isinf(situation.flow_sigma), np.nan, situation.flow)
        return np.array([flows[rated.streams].sum(axis=0) for rated in ports.rated])

    def expected(situation: Situation) -> Floats:
        curves, found = situation.conditions.curves, np.ones(situation.given(loads).shape)
        for row, curve in enumerate(zip(curves.loads, curves.values)):
            found[row] = np.interp(situation.given(loads)[row], *curve)
        return np.where(np.isnan(found), 1.0, found)

    def sigmas(situation: Situation) -> Floats:
        curves, own = situation.conditions.curves, situation.given(loads)
        if not len(curves.sigmas):
            return np.full(own.shape, np.inf)
        holds = (own >= curves.loads[:, :1]) & (own <= curves.loads[:, -1:])
        holds &= situation.given(ports.applies)[[ports.row_of(r.variable) for r in ports.rated]]
        return np.where(holds & np.isfinite(curves.values[:, :1]), curves.sigmas[:, None], np.inf)

    for row, rated in enumerate(ports.rated):
        model.equation(
            "performance",
            f"curve of {rated.variable}",
            shortfall,
            rated.variable,
            Given(expected, row),
            float(rated.is_relative),
            Given(sigmas, row),
            variance=squared_sigma,
        )
