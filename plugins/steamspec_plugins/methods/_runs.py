"""Runs: pipes that carry one flow, and whose drops the instruments only ever see added up.

Pipes in series are a run. So are a supply pipe and its return twin, where only the difference
between the two sides is read. This follows from the layout, before any resistance is known.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods._incidence import incidence_at
from steamspec_plugins.methods._pressure_links import PressureLinks

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Mask, Problem

# How far a pipe is taken to stray from its share of a run, as the sigma of a logarithm.
SPLIT_SIGMA = 0.25
_SAME = 1e-7  # between entries of a projected standard normal vector


@dataclass(frozen=True)
class Runs:
    """Arrays have an entry per pipe. A pipe that stands alone is a run of one."""

    #: Rows of `network.pipes`.
    pipes: Indices
    #: Runs are numbered in the order of their first pipes.
    run: Indices
    #: -1 for a pipe that is drawn against the flow in its run's first pipe.
    direction: Floats
    #: The part of its run's resistance that it is assumed to have.
    share: Floats
    #: Whether it lies in a ring that has a twin on the network's other side.
    has_ring_twin: Mask

    def __len__(self) -> int:
        return int(self.run.max(initial=-1)) + 1

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.run)

    def members(self, run: int) -> Indices:
        return np.flatnonzero(self.run == run)

    def total(self, cells: Floats) -> Floats:
        """The sum of each run's rows."""
        sums = np.zeros((len(self), *cells.shape[1:]))
        np.add.at(sums, self.run, cells)
        return sums

    def first(self, count: int) -> Runs:
        """Those of the first pipes."""
        return Runs(*(cells[:count] for cells in vars(self).values()))

    def shared_as(self, resistances: Floats) -> Runs:
        """With shares in these proportions, in each run that has them all."""
        shares = resistances / self.total(resistances)[self.run]
        return replace(self, share=np.where(np.isfinite(shares), shares, self.share))

    def redrawn(self, rng: np.random.Generator) -> Runs:
        """With other shares, as they may really be."""
        return self.shared_as(self.share * rng.lognormal(0.0, SPLIT_SIGMA, len(self.run)))


def find_runs(problem: Problem, pipes: Indices, joinable: int, join_rings: bool = False) -> Runs:
    """The runs among the first `joinable` of these pipes.

    Take a random flow that meets the mass balances, and a random sum of the pressure laws from
    which all unread pressures cancel. Two pipes are one run if they are alike in both.

    In a ring the balances leave the flows open. There both vectors are spread as a current would
    be, and twins are alike if the two sides mirror each other. `join_rings` joins such twins even
    where an instrument could in principle tell them apart.
    """
    from scipy.sparse.csgraph import connected_components

    network, rng = problem.network, np.random.default_rng(0)
    rows, incidence = network.pipes.stream, incidence_at(network, network.nodes).T.tocsr()
    junctions = np.isin(network.nodes, network.junctions)
    flow = _orthogonal_part(incidence[:, junctions], rng.normal(size=len(network.streams)))[rows]
    weight = _weights_of_laws(problem, rng)

    ends = incidence[rows]
    sides = connected_components(ends.T @ ends)[1][network.pipes.end]
    chain = _alike(np.abs(flow), sides)
    even = 1.0 / np.bincount(chain)[chain]
    spread_flow, spread_weight = (_as_current(ends, even, vector) for vector in (flow, weight))
    mirror = _alike(np.abs(spread_flow))
    is_looped = np.abs(spread_flow - flow) > _SAME
    has_twin = is_looped & (_distinct(mirror, chain) == 2) & (_distinct(mirror, sides) == 2)

    is_read = np.isfinite(problem.readings).any(axis=1)
    flows = [network.variable_index[f"{name}.flow"] for name in network.pipes.names]
    is_metered = np.isin(flows, network.measured[is_read])
    if join_rings:
        flow, weight = np.where(has_twin, spread_flow, flow), np.where(has_twin, 0.0, weight)
    elif not (is_metered & is_looped).any():
        seen = _alike(mirror, spread_weight * np.sign(spread_flow))
        is_joined = has_twin & (_distinct(seen, sides) == 2)
        flow = np.where(is_joined, spread_flow, flow)
        weight = np.where(is_joined, spread_weight, weight)

    is_alone = (np.abs(flow) < _SAME) | network.pipes.has_known_drop
    is_alone[pipes[joinable:]] = True
    direction = np.where(flow < 0, -1.0, 1.0)
    labels = _alike(np.abs(flow), weight * direction, is_alone * (1 + np.arange(len(flow))))
    _, firsts, label = np.unique(labels[pipes], return_index=True, return_inverse=True)
    return Runs(
        pipes,
        firsts.argsort().argsort()[label],
        direction[pipes] * direction[pipes][firsts[label]],
        np.ones(len(pipes)),
        has_twin[pipes],
    ).shared_as(even[pipes])


def _weights_of_laws(problem: Problem, rng: np.random.Generator) -> Floats:
    """Each pipe's weight in a random sum of the pressure laws that has no unread pressure."""
    from scipy.sparse import vstack

    links = PressureLinks(problem.network)
    unread = vstack([links.drops, links.ties]).tocsr()[:, ~links.is_ever_known(problem)]
    return _orthogonal_part(unread, rng.normal(size=unread.shape[0]))[: links.drops.shape[0]]


def _as_current(ends: Any, resistances: Floats, flows: Floats) -> Floats:
    """The same inflows at the nodes, carried so that linear drops add to zero round each ring."""
    from scipy.sparse import diags_array

    roots = np.sqrt(resistances)
    return flows - _orthogonal_part(diags_array(1 / roots) @ ends, flows * roots) / roots


def _orthogonal_part(matrix: Any, vector: Floats) -> Floats:
    """What is left of a vector after least squares on a sparse matrix of any rank."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    if not matrix.shape[1]:
        return vector
    factors = splu((matrix.T @ matrix + 1e-10 * identity(matrix.shape[1])).tocsc())
    # Each pass takes out most of what the regularisation left.
    for _ in range(4):
        vector = vector - matrix @ factors.solve(matrix.T @ vector)
    return vector


def _alike(*keys: Any) -> Indices:
    """A number for each set of entries that agree in all keys."""
    labels = np.zeros(len(keys[0]), int)
    for key in keys:
        order = np.lexsort((key, labels))
        is_new = (np.diff(labels[order]) != 0) | (np.diff(key[order]) > _SAME)
        labels[order] = np.r_[0, np.cumsum(is_new)]
    return labels


def _distinct(groups: Indices, labels: Indices) -> Indices:
    """Per entry: how many different labels its group has."""
    return np.bincount(np.unique(np.c_[groups, labels], axis=0)[:, 0])[groups]
