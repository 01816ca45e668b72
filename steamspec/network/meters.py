"""Turns readings in the instruments' own units into SI values with sigmas."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.compiled import compiled
from steamspec.model.kinds import KINDS
from steamspec.network.conditions import Conditions
from steamspec.network.densities import Densities
from steamspec.network.engine import Engine
from steamspec.network.places import at
from steamspec.network.scales import Scale
from steamspec.spec.fields import Amount
from steamspec.spec.uncertainty import Z95, class_limits
from steamspec.spec.units import label_or_unit

# A percentage of the reading is taken of at least this share of the span, or of the usual reading.
FLOOR = 0.01


class Meters:
    """What the spec says of each instrument, as arrays in the instrument's own unit."""

    def __init__(self, engine: Engine) -> None:
        self._engine, site = engine, engine.site
        instruments, self._names = (
            list(engine.spec.instruments.values()),
            list(engine.spec.instruments),
        )
        index = engine.model.index
        self._measured = np.array([index.get(one.measures or "", -1) for one in instruments], int)
        streams = [str(one.measures).removesuffix(".flow") for one in instruments]
        self._units = [label_or_unit(instrument.unit) for instrument in instruments]
        self._kinds = np.array([unit.kind for unit in self._units])
        #: Meters of actual volume, whose density comes with each sample.
        self.volumetric = [
            row for row, unit in enumerate(self._units) if self._names[row] in site.volume_meters
        ]
        #: For each instrument that only repeats others of the network: the rows of those.
        self.sources = {
            row: sources
            for row, one in enumerate(instruments)
            if (sources := [self._names.index(name) for name in one.derived_from])
            and (self._measured[sources] >= 0).all()
        }
        self.scales = [self._scale_of(row, stream) for row, stream in enumerate(streams)]
        self._factor = np.array([scale.factor for scale in self.scales], float)
        self._offset = np.array([scale.offset for scale in self.scales], float)
        self._gauge = np.flatnonzero([scale.is_gauge for scale in self.scales])
        #: Lowest and highest possible reading, NaN where the spec gives no range.
        self.range: Floats = np.full((len(instruments), 2), np.nan)
        #: The parts of each sigma: a share of the reading, and a constant. NaN if not stated.
        self.relative, self.constant = np.full((2, len(instruments)), np.nan)
        # The two parts of a class of EN 1434 add, so its variance has twice their product too.
        self._per_reading = np.zeros(len(instruments))
        for row, instrument in enumerate(instruments):
            if instrument.range is not None:
                self.range[row] = [self.in_own_unit(row, end) for end in instrument.range]
            terms = instrument.sigma or instrument.accuracy or ()
            squares = {"reading": 0.0, "span": 0.0, "fixed": 0.0}
            for term in terms:
                if term.of == "class":
                    shares = class_limits(term, of_heat=self._kinds[row] == "power")
                    squares["reading"] += shares[0] ** 2
                    squares["span"] += shares[1] ** 2 * (instrument.range is not None)
                    self._per_reading[row] = 2 * shares[0] * shares[1]
                elif term.amount is not None:
                    squares[term.of] += (term.amount.number * term.amount.unit.factor) ** 2
            if any(squares.values()):
                coverage, span = Z95 if instrument.accuracy else 1.0, np.ptp(self.range[row])
                of_span = squares["span"] * span**2 if squares["span"] else 0.0
                fixed = squares["fixed"] / self._units[row].factor ** 2
                self.relative[row] = np.sqrt(squares["reading"]) / coverage
                self.constant[row] = np.sqrt(of_span + fixed) / coverage
                self._per_reading[row] *= np.nan_to_num(span) / coverage**2

    def _scale_of(self, row: int, stream: str) -> Scale:
        unit, variable, site = self._units[row], self._measured[row], self._engine.site
        if variable < 0:
            return Scale(unit.text, unit.factor, unit.offset)
        kind, total = self._engine.model.kinds[variable], site.totals.get(stream)
        is_level = KINDS[kind].has_zero and not (total and total.is_difference)
        if is_level or (kind == "flow" and unit.kind != "volume_flow"):
            return site.stream_scales.get(stream, site.scales).of(unit)
        return Scale(unit.text, unit.factor)

    def repeated(self, readings: Floats) -> Mask:
        """The derived readings whose sources all read too."""
        found = np.zeros(readings.shape, bool)
        for row, sources in self.sources.items():
            found[row] = np.isfinite(readings[[row, *sources]]).all(axis=0)
        return found

    def in_own_unit(self, row: int, amount: Amount) -> float:
        own, unit = self._units[row], amount.unit
        value = (amount.number * unit.factor + unit.offset - own.offset) / own.factor
        if unit.basis is not None:
            basis = own.basis or self._engine.spec.site.pressure_basis or unit.basis
            shift = (unit.basis == "gauge") - (basis == "gauge")
            value += shift * self._engine.site.scales.atmosphere / own.factor
        return value

    def as_read(self, truth: Floats, conditions: Conditions) -> Floats:
        """What faultless instruments would read of these variables. NaN for the monitored ones."""
        values = at(truth, self._measured)
        if self.volumetric:
            densities = Densities(self._engine, values, np.full_like(values, 1e-9), conditions)
            for row in self.volumetric:
                values[row] /= densities.at(self._names[row])[0]
        values[self._gauge] -= conditions.atmosphere
        return (values - self._offset[:, None]) / self._factor[:, None]

    def usual_readings(self, raw: Floats) -> Floats:
        """Each instrument's median size while it reads anything, or else that of its kind.

        Only a flow meter takes that of its kind: one pressure says nothing of another.
        """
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
            if (
                len(peers)
                and self._measured[row] >= 0
                and self._engine.model.kinds[self._measured[row]] == "flow"
            ):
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
        for row in np.flatnonzero(self._per_reading):
            cross = self._per_reading[row] * np.abs(raw[row]) * self._factor[row] ** 2
            sigmas[row] = np.sqrt(sigmas[row] ** 2 + cross)
        conditions = self.conditions(raw, usual)
        values[self._gauge] += conditions.atmosphere
        if self.volumetric:
            conditions = self._convert_volumes(values, sigmas, conditions)
        return values, sigmas, conditions

    def _convert_volumes(
        self, values: Floats, sigmas: Floats, conditions: Conditions
    ) -> Conditions:
        """Turn the volume meters' m³/s into kg/s.

        Where no equation corrects the density, its uncertainty adds to the meter's.
        """
        engine, used = self._engine, []
        densities = Densities(engine, values, sigmas, conditions)
        for row in self.volumetric:
            density, sigma = densities.at(self._names[row])
            stands = densities.is_liquid(self._names[row]) & ("energy" not in engine.spec.balances)
            stands |= engine.sensed[row] == self._measured[row]
            values[row] *= density
            sigmas[row] = np.hypot(sigmas[row] * density, values[row] * sigma * stands)
            used.append(np.where(stands, np.nan, density))
        return replace(conditions, meter_densities=np.array(used))

    def conditions(self, raw: Floats, usual: Floats) -> Conditions:
        engine, site, switched = self._engine, self._engine.spec.site, self._engine.site.switched

        def ambient(value: Amount | str | None, default: float) -> Floats:
            if isinstance(value, str):
                row = self._names.index(value)
                return np.array(raw[row] * self._factor[row] + self._offset[row])
            si = default if value is None else value.number * value.unit.factor + value.unit.offset
            return np.array([si])

        atmosphere, normal = ambient(site.atmosphere, np.nan), np.nan
        if isinstance(site.atmosphere, str):
            # The weather moves it by a few percent; without it every gauge reading would be lost.
            row = self._names.index(site.atmosphere)
            normal = usual[row] * self._factor[row]
            atmosphere[~(np.abs(atmosphere - normal) < 0.2 * normal)] = normal
        shut = np.empty((len(switched), raw.shape[1]))
        for position, name in enumerate(switched):
            stream = engine.spec.streams[name]
            signal = raw[self._names.index(str(stream.open or stream.closed))]
            is_shut = (np.abs(signal) < 0.5) == (stream.open is not None)
            shut[position] = np.where(np.isnan(signal), np.nan, is_shut)
        conditions = Conditions(
            atmosphere,
            ambient(site.ambient_temperature, np.nan),
            ambient(site.wind_speed, 0.0),
            shut,
            engine.site.pipes.parameters,
            ground_temperature=ambient(site.ground_temperature or site.ambient_temperature, np.nan),
            meter_densities=np.full((len(self.volumetric), 1), np.nan),
        )
        if len(engine.site.laws) == 1 and not engine.is_of("temperature").any():
            return conditions
        usual_atmosphere = np.nan_to_num(normal, nan=engine.site.scales.atmosphere)
        usual = (usual * self._factor + self._offset)[:, None]
        usual[self._gauge] += usual_atmosphere
        steady = replace(
            conditions, atmosphere=np.array([usual_atmosphere]), shut=np.zeros((len(shut), 1))
        )
        return replace(conditions, usual=engine.known(usual, steady))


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
