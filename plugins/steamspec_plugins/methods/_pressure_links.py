"""How a network's pressures, differential pressures and pipes' drops are linked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import steamspec.plugin as plugin

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Mask, Network, Problem

PRESSURE_KINDS = ("pressure", "pressure_drop")
_Terms = dict[str, float]


class PressureLinks:
    """With x for all pressures, differences and their totals:

        drops · x = the pipes' drops
        ties · x = what the spec states: known drops, the units' drops, totals and equations

    Both matrices are sparse, with a column for each of `variables`.
    """

    def __init__(self, network: Network) -> None:
        self._network, linear = network, network.linear
        is_pressure = np.isin(network.kinds, PRESSURE_KINDS)
        #: Rows of `network.variables`.
        self.variables: Indices = np.flatnonzero(is_pressure)
        self._names = [network.variables[row] for row in self.variables]
        differences = {name for name, total in network.totals.items() if total.is_difference}
        #: Whether it is a pressure, and not a difference of pressures.
        self.is_level: Mask = np.array(
            [
                network.kinds[row] == "pressure" and name not in differences
                for row, name in zip(self.variables, self._names)
            ]
        )
        self.drops = self._matrix([self._across(name) for name in network.pipes.names])

        self._linear_rows = np.setdiff1d(linear.rows, linear.rows[~is_pressure[linear.columns]])
        stated = [
            {
                network.variables[column]: coefficient
                for column, coefficient in zip(linear.columns[own], linear.coefficients[own])
            }
            for own in (linear.rows == row for row in self._linear_rows)
        ]
        self._known_drops = {
            name: stream.pressure_drop.number * stream.pressure_drop.unit.factor
            for name, stream in network.spec.streams.items()
            if stream.pressure_drop is not None and stream.start and stream.end
        }
        self.ties = self._matrix([*stated, *map(self._across, self._known_drops), *self._units()])

    def _across(self, name: str) -> _Terms:
        spec = self._network.spec
        stream = spec.streams[name]
        # A stream that leaves a unit has a state of its own.
        leaves_unit = not {stream.start, str(stream.start).rpartition(".")[0]}.isdisjoint(
            spec.equipment
        )
        return {
            f"{name if leaves_unit else stream.start}.pressure": 1,
            f"{stream.end}.pressure": -1,
        }

    def _units(self) -> Iterator[_Terms]:
        spec = self._network.spec
        for name, stream in spec.streams.items():
            inlet = str(stream.start)
            drop = f"{inlet}.pressure_drop" if inlet in spec.equipment else f"{inlet}_pressure_drop"
            if drop in self._network.variable_index:
                yield {f"{inlet}.pressure": 1, f"{name}.pressure": -1, drop: -1}

    def _matrix(self, rows: list[_Terms]) -> Any:
        from scipy.sparse import dok_array

        columns = {name: column for column, name in enumerate(self._names)}
        matrix = dok_array((len(rows), len(columns)))
        for row, terms in enumerate(rows):
            for name, coefficient in terms.items():
                matrix[row, columns[name]] = coefficient
        return matrix.tocsr()

    def known(self, problem: Problem) -> tuple[Floats, Floats]:
        """Each variable as it is read or stated, and its sigma. NaN where it is neither."""
        network = self._network
        fixed = network.fixed(problem.conditions)
        sigmas = np.zeros((len(self.variables), len(problem)))
        values = fixed[self.variables] + sigmas
        for at in np.flatnonzero(np.isin(self.variables, network.measured)):
            values[at], sigmas[at] = plugin.known_at(
                network, self._names[at], problem.readings, problem.sigmas, fixed
            )
        return values, sigmas

    def is_ever_known(self, problem: Problem) -> Mask:
        return np.asarray(np.isfinite(self.known(problem)[0]).any(axis=1))

    def tie_values(self, problem: Problem) -> Floats:
        """The right side of `ties`, NaN across a valve that is not known to be open."""
        network, conditions = self._network, problem.conditions
        values = np.zeros((self.ties.shape[0], len(problem)))
        first = len(self._linear_rows)
        values[:first] = network.linear.target(conditions.atmosphere)[self._linear_rows]
        shut = dict(zip(network.switched, conditions.shut))
        for row, (name, drop) in enumerate(self._known_drops.items(), first):
            values[row] = np.where(shut.get(name, 0.0) == 0, drop, np.nan)
        return values
