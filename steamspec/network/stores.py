"""The junctions that hold fluid: how much more each holds per unit of pressure or of level."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.network.engine import Engine
from steamspec.network.situation import Situation
from steamspec.spec.blueprint import Storage, Variable

# The sigma of a volume's capacity as a share of it. Steam is not at one temperature as it packs.
_SHARE_IN_GAS, _SHARE_IN_STEAM = 0.05, 0.2
# A stated pressure drop ties its ends this much more closely than the widest pipe.
_TIE = 1e4


class Stores:
    """A row for each of `names`. A store follows a `level`, or else the pressure at its place."""

    def __init__(self, engine: Engine) -> None:
        site, self._engine = engine.site, engine
        self.names, topology = list(site.topology.stores), site.topology
        self._volumes = np.array([*topology.stores.values()], float)[:, None]
        self._own: dict[int, Storage] = {
            row: storage
            for row, name in enumerate(self.names)
            if name in topology.units and (storage := topology.units[name].blueprint.storage)
        }
        self.places: Indices = np.array([site.places.index[name] for name in self.names], int)
        #: The variable of each store's level, or -1.
        self.levels = np.full(len(self.names), -1)
        for row, storage in self._own.items():
            if isinstance(storage.follows, Variable):
                # A level that nothing reads is no variable, and its store follows nothing.
                level = f"{self.names[row]}.{storage.follows.name}"
                self.levels[row] = engine.model.index.get(level, len(engine.model.variables))
        self._packs = self._shared_pipes()

    def _shared_pipes(self) -> tuple[Indices, Indices, Floats]:
        """For each end of a packing pipe between stores: its store, the other, and the share of
        the first one's volume that the pipe has.
        """
        rows, found = {name: row for row, name in enumerate(self.names)}, []
        for start, end, half in self._engine.site.topology.line_packs:
            if start in rows and end in rows:
                found += [(rows[start], rows[end], half), (rows[end], rows[start], half)]
        own, other, halves = np.reshape(found, (-1, 3)).T
        own, other = own.astype(int), other.astype(int)
        return own, other, halves[:, None] / np.maximum(self._volumes[own], halves[:, None])

    def unevenness(self, rates: Floats) -> Floats:
        """Per store: the mean square of how its rate differs from those at its pipes' far ends."""
        (own, other, shares), found = self._packs, np.zeros(rates.shape)
        np.add.at(found, own, shares * np.nan_to_num(rates[own] - rates[other]) ** 2)
        return found

    def capacities(self, situation: Situation) -> tuple[Floats, Floats]:
        """In kg per SI unit of what it follows, and the sigma of that as a share of it."""
        site, is_liquid = self._engine.site, situation.is_liquid
        temperature = site.places.some_temperature(situation.temperature, is_liquid)
        state, denser = (
            site.states.at_temperature(situation.pressure * factor, temperature, is_liquid)
            for factor in (1.0, 1.001)
        )
        slope = (denser.density - state.density) / (0.001 * situation.pressure)
        found = self._volumes * slope[self.places]
        is_steam = site.places.of_fluids(lambda one: one.condenses)[self.places] > 0
        shares = np.where(is_steam, _SHARE_IN_STEAM, _SHARE_IN_GAS)
        for row, storage in self._own.items():
            fluid = site.scales_at(self.names[row]).substance
            found[row] = storage.capacity(state.take(self.places[[row]]), fluid)
            shares[row] = storage.sigma
        return found, shares

    def weights(self, gauged: Indices) -> Floats:
        """A column for each of these places: how far each store's pressure follows that place's.

        Small changes of pressure spread along pipes as potentials do along resistors, so this is
        the harmonic interpolation. A row is 0 where no open pipe leads to any of them.
        """
        from scipy import sparse
        from scipy.sparse.csgraph import laplacian
        from scipy.sparse.linalg import splu

        site, count = self._engine.site, len(self._engine.site.places.names)
        pipes, index = site.pipes, site.places.index
        streams = site.spec.streams
        is_open: Mask = np.array([not (streams[n].closed or streams[n].open) for n in pipes.names])
        widths = pipes.diameter**2.5 / pipes.length
        widths = np.nan_to_num(widths / np.fmax.reduce(widths, initial=1e-300), nan=1.0) * is_open
        ties = [
            [index[a], index[b]] for a, b in site.topology.links(pipes=False, ties=True).values()
        ]
        ends = np.r_[np.c_[pipes.start, pipes.end], np.reshape(ties, (-1, 2))].astype(np.int32).T
        graph = sparse.csr_array((np.r_[widths, [_TIE] * len(ties)], tuple(ends)), (count, count))
        # A gauge holds its place by a stiff spring, and a slack one holds a part without gauges.
        springs = np.zeros((count, len(gauged)))
        springs[gauged, np.arange(len(gauged))] = _TIE**2
        held = sparse.diags_array(springs.sum(axis=1) + 1e-10)
        return np.asarray(splu((laplacian(graph + graph.T) + held).tocsc()).solve(springs))[
            self.places
        ]
