"""What the pipes' laws give at some state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats
from steamspec.estimation.nonlinear import prepare
from steamspec.estimation.samples import Samples


class PipeDrops(NamedTuple):
    """A row per pipe. The whole drop is `friction` plus the fluid's weight."""

    flow: Floats
    friction: Floats
    #: These two are the mean of the two ends'.
    density: Floats
    viscosity: Floats


def pipe_drops(samples: Samples) -> PipeDrops:
    """At the samples' `start`, or else near the measurements."""
    engine, pipes = samples.network.engine, samples.network.pipes
    with np.errstate(all="ignore"):
        _, situation, values, *_ = prepare(
            samples._replace(laws=samples.laws | {"momentum"}), bounded=False
        )
        states = engine.site.states.evaluate(values, situation, situation.groups)
        start, end = states.take(pipes.start), states.take(pipes.end)
        flow = values[engine.flows[pipes.stream]]
        friction = np.empty_like(flow)
        for law in engine.pipe_laws:
            rows = law.rows
            friction[rows] = law.friction(flow[rows], start.take(rows), end.take(rows), situation)
    density, viscosity = (start.density + end.density) / 2, (start.viscosity + end.viscosity) / 2
    return PipeDrops(flow, friction, density, viscosity)
