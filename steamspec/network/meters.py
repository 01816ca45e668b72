"""Turns readings in the instruments' own units into SI values with sigmas."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.arrays import Floats
from steamspec.compiled import compiled
from steamspec.network.conditions import Conditions
from steamspec.network.densities import convert_volumes, density_at
from steamspec.network.scales import Scale
from steamspec.spec.fields import Amount
from steamspec.spec.uncertainty import Z95
from steamspec.spec.units import label_or_unit

if TYPE_CHECKING:
    from steamspec.network.network import Network

# A percentage of the reading is taken of at least this share of the span, or of the usual reading.
FLOOR = 0.01


class Meters:
    """What the spec says of each instrument, as arrays in the instrument's own unit."""

    def __init__(self, network: Network) -> None:
        self._network = network
        instruments = list(network.spec.instruments.values())
        self._units = [label_or_unit(instrument.unit) for instrument in instruments]
        self._kinds = np.array([unit.kind for unit in self._units])
        #: Meters of actual volume, whose density comes with each sample.
        self.volumetric = [
            row
            for row, unit in enumerate(self._units)
            if unit.kind == "volume_flow" and network.measured[row] >= 0
        ]
        self.scales = [
            network.scales.of(unit)
            if variable >= 0 and unit.kind != "volume_flow"
            else Scale(unit.text, unit.factor, unit.offset)
            for unit, variable in zip(self._units, network.measured)
        ]
        self._factor = np.array([scale.factor for scale in self.scales], float)
        self._offset = np.array([scale.offset for scale in self.scales], float)
        self._gauge = np.flatnonzero([scale.is_gauge for scale in self.scales])
        #: Lowest and highest possible reading, NaN where the spec gives no range.
        self.range: Floats = np.full((len(instruments), 2), np.nan)
        #: The parts of each sigma: a share of the reading, and a constant. NaN if not stated.
        self.relative, self.constant = np.full((2, len(instruments)), np.nan)
        for row, instrument in enumerate(instruments):
            if instrument.range is not None:
                self.range[row] = [self.in_own_unit(row, end) for end in instrument.range]
            terms = instrument.sigma or instrument.accuracy or ()
            squares = {"reading": 0.0, "span": 0.0, "fixed": 0.0}
            for term in terms:
                if term.amount is not None:
                    squares[term.of] += (term.amount.number * term.amount.unit.factor) ** 2
            if any(squares.values()):
                coverage, span = Z95 if instrument.accuracy else 1.0, np.ptp(self.range[row])
                of_span = squares["span"] * span**2 if squares["span"] else 0.0
                fixed = squares["fixed"] / self._units[row].factor ** 2
                self.relative[row] = np.sqrt(squares["reading"]) / coverage
                self.constant[row] = np.sqrt(of_span + fixed) / coverage

    def in_own_unit(self, row: int, amount: Amount) -> float:
        own, unit = self._units[row], amount.unit
        value = (amount.number * unit.factor + unit.offset - own.offset) / own.factor
        if unit.basis is not None:
            basis = own.basis or self._network.spec.site.pressure_basis or unit.basis
            shift = (unit.basis == "gauge") - (basis == "gauge")
            value += shift * self._network.scales.atmosphere / own.factor
        return value

    def as_read(self, truth: Floats, conditions: Conditions) -> Floats:
        """What faultless instruments would read of these variables. NaN for the monitored ones."""
        network = self._network
        values = np.vstack([truth, np.full(truth.shape[1], np.nan)])[network.measured]
        for row in self.volumetric:
            exact = np.full_like(values, 1e-9)
            values[row] /= density_at(network, network.instruments[row], values, exact, conditions)[
                0
            ]
        values[self._gauge] -= conditions.atmosphere
        return (values - self._offset[:, None]) / self._factor[:, None]

    def usual_readings(self, raw: Floats) -> Floats:
        """Each instrument's median size while it reads anything; else that of its kind."""
        sizes = np.sort(np.where((raw != 0) & np.isfinite(raw), np.abs(raw), np.nan), axis=1)
        count = np.isfinite(sizes).sum(axis=1, keepdims=True)
        middle = np.hstack([np.maximum(count - 1, 0) // 2, count // 2])
        usual = np.take_along_axis(
            np.pad(sizes, [(0, 0), (0, 1)], constant_values=np.nan), middle, 1
        ).mean(axis=1)
        kinds = self._kinds
        si = usual * self._factor
        for row in np.flatnonzero(np.isnan(usual)):
            peers = si[(kinds == kinds[row]) & np.isfinite(si)]
            # A barometer that never reads must not pass for some other pressure.
            if len(peers) and self._network.measured[row] >= 0:
                usual[row] = np.median(peers) / self._factor[row]
        return usual

    def convert(self, raw: Floats, usual: Floats) -> tuple[Floats, Floats, Conditions]:
        """Values and sigmas in SI, and the conditions that the readings give."""
        span = self.range[:, 1] - self.range[:, 0]
        floor = FLOOR * np.where(np.isfinite(span), span, np.nan_to_num(usual, nan=1.0))
        values, sigmas = np.empty_like(raw), np.empty_like(raw)
        _convert(
            raw, self._factor, self._offset, self.relative, self.constant, floor, values, sigmas
        )
        conditions = self.conditions(raw, usual)
        values[self._gauge] += conditions.atmosphere
        if self.volumetric:
            convert_volumes(self._network, values, sigmas, conditions)
        return values, sigmas, conditions

    def conditions(self, raw: Floats, usual: Floats) -> Conditions:
        network, site = self._network, self._network.spec.site

        def ambient(value: Amount | str | None, default: float) -> Floats:
            if isinstance(value, str):
                row = network.instrument_index[value]
                return np.array(raw[row] * self._factor[row] + self._offset[row])
            si = default if value is None else value.number * value.unit.factor + value.unit.offset
            return np.array([si])

        atmosphere = ambient(site.atmosphere, np.nan)
        if isinstance(site.atmosphere, str):
            # The weather moves it by a few percent; without it every gauge reading would be lost.
            row = network.instrument_index[site.atmosphere]
            normal = usual[row] * self._factor[row]
            atmosphere[~(np.abs(atmosphere - normal) < 0.2 * normal)] = normal
        shut = np.empty((len(network.switched), raw.shape[1]))
        for position, name in enumerate(network.switched):
            stream = network.spec.streams[name]
            signal = raw[network.instrument_index[str(stream.open or stream.closed)]]
            is_shut = (np.abs(signal) < 0.5) == (stream.open is not None)
            shut[position] = np.where(np.isnan(signal), np.nan, is_shut)
        return Conditions(
            atmosphere,
            ambient(site.ambient_temperature, np.nan),
            ambient(site.wind_speed, 0.0),
            shut,
            network.pipes.parameters,
        )


@compiled
def _convert(
    raw: Floats,
    factor: Floats,
    offset: Floats,
    relative: Floats,
    constant: Floats,
    floor: Floats,
    values: Floats,
    sigmas: Floats,
) -> None:
    for i in range(raw.shape[0]):
        for t in range(raw.shape[1]):
            size = abs(raw[i, t])
            part = relative[i] * (size if size > floor[i] else floor[i])
            values[i, t] = raw[i, t] * factor[i] + offset[i]
            sigmas[i, t] = np.sqrt(part * part + constant[i] * constant[i]) * factor[i]
