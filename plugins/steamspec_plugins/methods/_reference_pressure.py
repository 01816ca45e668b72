"""A level of pressure for a liquid's circuit in which only differences are read."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import Network
from steamspec_plugins.methods._pressure_links import PressureLinks

if TYPE_CHECKING:
    from steamspec.plugin import Problem

_LEVEL, _SIGMA = 16e5, 1e4  # Pa: the usual rating of a heating network, so that nothing boils


def with_reference_pressure(problem: Problem) -> Problem:
    """The same problem with one stand-in gauge in each circuit that has no level.

    A unit's pressure drop binds only where its pressures are known. One gauge is never redundant,
    so it adds nothing but the liquid's density, which 10 bar changes by 0.05 %.
    """
    from scipy.sparse import vstack
    from scipy.sparse.csgraph import connected_components

    network, links = problem.network, PressureLinks(problem.network)
    relations = abs(vstack([links.drops, links.ties]))
    circuit = connected_components(relations.T @ relations)[1]
    is_levelled = links.is_level & links.is_ever_known(problem)
    is_levelled |= abs(links.ties).T @ np.abs(links.ties @ (1.0 * links.is_level)) > 1e-9
    circuits = {network.variables[row]: number for row, number in zip(links.variables, circuit)}
    nodes = {
        circuits[f"{node}.pressure"]: node
        for node in (network.nodes[end] for end in network.pipes.end)
        if network.fluid_at(node).phase == "liquid"
    }
    lacking = [node for number, node in nodes.items() if not is_levelled[circuit == number].any()]
    if not lacking or not network.instruments:
        return problem

    instrument = type(network.spec.instruments[network.instruments[0]])
    gauges = {
        f"reference at {node}": instrument.model_validate(
            {"measures": f"{node}.pressure", "unit": "bara", "sigma": f"{_SIGMA} Pa"}
        )
        for node in lacking
    }
    spec = network.spec.model_copy(update={"instruments": {**network.spec.instruments, **gauges}})
    rows = np.ones((len(gauges), len(problem)))
    return replace(
        problem,
        network=Network(spec, variant_of=network),
        readings=np.vstack([problem.readings, _LEVEL * rows]),
        sigmas=np.vstack([problem.sigmas, _SIGMA * rows]),
    )
