"""The edits that rescale a meter: another unit, or a square root. A large fault is their rival."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import listing, parse_unit
from steamspec_plugins.methods.spec_check.balances import Change
from steamspec_plugins.methods.spec_check.edits import LEAST_FACTOR, Edit, Edits
from steamspec_plugins.methods.spec_check.suspicion import Key, Suspicion
from steamspec_plugins.methods.spec_check.units import other_units

if TYPE_CHECKING:
    from steamspec.plugin import Floats

# Up to this factor, it must be within so many sigmas of the one that fits best.
_LIKE_A_FAULT, _SIGMAS = 3.0, 4.0
# Meters are tried together in another unit if they are this many times larger than all the others.
_GAP = 12.0
# The chances that a meter is far off by some factor, and the sigmas of that factor's logarithm.
_FAR_OFF, _FAR_OFF_SPREADS = np.array([0.01, 0.001]), np.array([0.25, 1.5])
# The chance that the range in the spec is not the span over which a square root was taken.
_OTHER_SPAN = 0.1


class ScaleEdits(Edits):
    def of(self, number: int) -> Iterator[Edit]:
        """Those that touch this balance."""
        for meter in self._balances.rows[number]:
            yield from self._in_other_units([meter], self._chance)
            yield from self._faulty(meter)
            yield from self._square_roots(meter)
        yield from self._groups_in_other_units(number)

    def _scaled(self, meters: list[int], factor: float) -> Change:
        flows = {meter: factor * self._balances.flows[meter] for meter in meters}
        return Change(flows, slopes=dict.fromkeys(meters, factor))

    def _in_other_units(self, meters: list[int], chance: float) -> Iterator[Edit]:
        """The meters have the same unit."""
        tags = tuple(self._names[meter] for meter in meters)
        instruments = [self._spec.instruments[tag] for tag in tags]
        own = parse_unit(str(instruments[0].unit))
        for unit, share in other_units(own.text):
            factor = unit.factor / own.factor
            if 1 / LEAST_FACTOR < factor < LEAST_FACTOR:
                continue
            if abs(np.log(factor)) < np.log(_LIKE_A_FAULT) and len(meters) == 1:
                fitted, sigma = self._fitted_factor(meters[0], self._balances.flows[meters[0]])
                if abs(fitted / factor - 1) > _SIGMAS * sigma:
                    continue
            ratio = f"{max(factor, 1 / factor):,.4g} times too {'low' if factor > 1 else 'high'}"
            changes: dict[Key, str] = {
                ("instruments", tag, "counter") if one.counter else ("instruments", tag, "unit"): (
                    f"give the counter a unit that is {factor:,.4g} times as large"
                    if one.counter
                    else f"write `unit: {unit}`"
                )
                for tag, one in zip(tags, instruments)
            }
            verb = "reads" if len(tags) == 1 else "read"
            cause = (
                f"{listing(tags)} {verb} in {unit} and not in {own}, so the flow is taken {ratio}"
            )
            raw = self._balances.raw[meters[0]]
            yield Edit(
                Suspicion("wrong_unit", tags, cause, changes, tuple(meters)),
                self._scaled(meters, factor),
                chance * share * max(self._by_range(meters[0], raw, factor * raw), 1.0),
            )

    def _groups_in_other_units(self, number: int) -> Iterator[Edit]:
        """Several meters with one wrong unit stand apart from the rest by their size."""
        levels = self._balances.levels
        ranked = [row for row in self._meters[np.argsort(levels[self._meters])] if levels[row] > 0]
        for gap in np.flatnonzero(levels[ranked[1:]] > _GAP * levels[ranked[:-1]]) + 1:
            for group in (ranked[:gap], ranked[gap:]):
                units = {self._spec.instruments[self._names[row]].unit for row in group}
                if (
                    1 < len(group) <= 2 / 3 * len(ranked)
                    and len(units) == 1
                    and self._balances.rows[number].keys() & {*group}
                ):
                    # The larger group is likelier to be the one that is right.
                    chance = self._chance * (1 - len(group) / len(ranked)) ** 3
                    yield from self._in_other_units(sorted(map(int, group)), chance)

    def _fitted_factor(self, meter: int, flows: Floats) -> tuple[float, float]:
        """The factor on these that best closes the meter's balances, and its relative sigma."""
        balances, pull, weight = self._balances, 0.0, 1e-300
        for number in balances.of_meter[meter]:
            row = balances.rows[number]
            loss = balances.losses[number]
            rest = balances.imbalances[number] - row[meter] * balances.flows[meter] - loss
            others = [other for other in row if other != meter]
            variance = np.sum((balances.accuracy * balances.levels)[others] ** 2) + loss**2
            if (is_known := np.isfinite(rest + flows)).any():
                own, rest = row[meter] * flows[is_known], rest[is_known]
                # What comes and goes beside the meter's flow need not average out.
                variance += np.var(rest - own * (own @ rest) / (own @ own + 1e-300))
                pull -= float(np.mean(own * rest)) / (variance + 1e-30)
                weight += float(np.mean(own**2)) / (variance + 1e-30)
        factor = pull / weight
        return factor, float(np.hypot(0.01, weight**-0.5 / (abs(factor) + 1e-30)))

    def _faulty(self, meter: int) -> Iterator[Edit]:
        """A meter that is far off, by whatever factor fits best."""
        factor, sigma = self._fitted_factor(meter, self._balances.flows[meter])
        if factor > 0:
            density = np.exp(-0.5 * (np.log(factor) / _FAR_OFF_SPREADS) ** 2) / _FAR_OFF_SPREADS
            chance = _FAR_OFF @ np.minimum(density * sigma, 1)
            yield Edit(None, self._scaled([meter], factor), chance, meter)

    def _square_roots(self, meter: int) -> Iterator[Edit]:
        """An orifice's flow is span · √(Δp / Δp at full scale)."""
        balances, tag = self._balances, self._names[meter]
        raw, top = balances.raw[meter], self._network.meters.range[meter, 1]
        highest = np.nanmax(np.abs(raw))
        if not highest > 0 or self._spec.instruments[tag].counter:
            return
        faults = {
            2.0: f"{tag} shows the square root of its flow, as if the root were taken twice",
            0.5: f"{tag} shows the square of its flow, as if no root were taken of its signal",
        }
        change = "remove `measures` until the transmitter or the control system takes the root once"
        for power, cause in faults.items():
            suspicion = Suspicion(
                "square_root", (tag,), cause, {("instruments", tag): change}, (meter,)
            )
            shares = np.where(raw == 0, 1.0, np.abs(raw) / highest) ** (power - 1)
            flows = balances.windows.means(balances.readings[meter] * shares)
            spans = [((highest / top) ** (power - 1), 1 - _OTHER_SPAN)] if top > 0 else []
            factor, sigma = self._fitted_factor(meter, flows)
            # No span is below the highest reading, and hardly any is ten times that.
            if factor > 0 and 0.1 < factor ** (1 / (power - 1)) < 1.1:
                chance = min(np.sqrt(2 * np.pi) * sigma / abs(power - 1) / np.log(11), 1.0)
                spans.append((factor, chance * (_OTHER_SPAN if spans else 1.0)))
            for factor, chance in spans:
                slope = power * factor * np.nanmean(flows) / np.nanmean(balances.flows[meter])
                edited = Change({meter: factor * flows}, slopes={meter: float(slope)})
                yield Edit(suspicion, edited, self._chance * chance / 2, factor)
