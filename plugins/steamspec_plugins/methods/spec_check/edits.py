"""The single edits of a spec that might close a balance, each with its prior chance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steamspec.plugin import listing, parse_unit
from steamspec_plugins.methods.spec_check.balances import Balances, Change
from steamspec_plugins.methods.spec_check.suspicion import CHANCE_OF_KIND, Key, Suspicion
from steamspec_plugins.methods.spec_check.units import other_units

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

# How many partners, or other junctions, are tried for a meter: those that a rough test likes best.
_SHORTLIST = 3
# A unit that is off by less than this factor cannot be told from a faulty meter.
_LEAST_FACTOR = 1.7
# Up to this factor, it must be within so many sigmas of the one that fits best.
_LIKE_A_FAULT, _SIGMAS = 3.0, 4.0
# Meters are tried together in another unit if they are this many times larger than all the others.
_GAP = 12.0
# The chances that a meter is far off by some factor, and the sigmas of that factor's logarithm.
_FAR_OFF, _FAR_OFF_SPREADS = np.array([0.01, 0.001]), np.array([0.25, 1.5])
# The chance that the range in the spec is not the span over which a square root was taken.
_OTHER_SPAN = 0.1
# Meters that never differ by more than this share are not tried as swapped.
_IN_SERIES = 0.25
# How much likelier an edit is if it brings a meter's readings inside its range.
_INSIDE_RANGE = 30.0


class Edit(NamedTuple):
    #: None for a faulty meter, which is the rival of the edits.
    suspicion: Suspicion | None
    change: Change
    chance: float


class Edits:
    def __init__(self, balances: Balances) -> None:
        self._balances, self._network = balances, balances.network
        self._names, self._spec = self._network.instruments, self._network.spec
        self._meters = np.flatnonzero(balances.is_meter)
        #: The chance of one kind of mistake at one given meter.
        self._chance = CHANCE_OF_KIND / len(self._meters)
        self._junction_rows = {name: row for row, name in enumerate(self._network.junctions)}

    def of(self, number: int) -> Iterator[Edit]:
        """Those that touch this balance."""
        for meter in self._balances.rows[number]:
            yield from self._reversed(meter)
            yield from self._in_other_units([meter], self._chance)
            yield from self._faulty(meter)
            yield from self._square_roots(meter)
            yield from self._swapped(number, meter)
            yield from self._moved_away(number, meter)
        yield from self._moved_here(number)
        yield from self._groups_in_other_units(number)

    def _stream(self, meter: int) -> str | None:
        row = self._network.measured[meter]
        return self._network.streams[row] if 0 <= row < len(self._network.streams) else None

    def _key(self, stream: str, *more: str) -> Key:
        """A unit with `from` and `to` brings its own streams."""
        unit = stream.removesuffix(".outlet")
        return (
            ("equipment", unit, *more)
            if unit in self._spec.equipment
            else ("streams", stream, *more)
        )

    def _on_same_stream(self, meter: int) -> list[int]:
        measured = self._network.measured
        return [int(row) for row in np.flatnonzero(measured == measured[meter])]

    def _by_range(self, meter: int, before: Floats, after: Floats) -> float:
        """What the meter's range says of an edit that takes its readings, in its unit, to these."""
        low, high = self._network.meters.range[meter]
        margin = 0.05 * (high - low)
        was, now = (
            np.mean((a < low - margin) | (a > high + margin)) > 0.2 for a in (before, after)
        )
        return float(_INSIDE_RANGE ** (int(was) - int(now)))

    def _reversed(self, meter: int) -> Iterator[Edit]:
        if (name := self._stream(meter)) is None:
            return
        stream, meters = self._spec.streams[name], self._on_same_stream(meter)
        tags, balances = tuple(self._names[row] for row in meters), self._balances
        ends = {"from": stream.end, "to": stream.start}
        drawn = ", ".join(f"{key}: {node}" for key, node in ends.items() if node)
        changes = {self._key(name): f"write `{drawn}` for the ends of {name}"}
        if not (stream.start or stream.end):
            changes = {("equations",): f"give {name}.flow the other sign"}
        # A bound at zero would keep the estimate from turning round.
        is_bounded = self._network.lower[self._network.measured[meter]] >= 0
        lacking = self._lacking(meter, *ends.values()) if is_bounded else {}
        cause = f"{name} is drawn backwards, to judge by {listing(tags)}"
        suspicion = Suspicion("reversed", tags, cause, changes, tuple(meters), lacking)
        yield Edit(suspicion, Change({row: -balances.flows[row] for row in meters}), self._chance)
        if len(meters) > 1:
            tag = self._names[meter]
            changes = {("instruments", tag): "have its sign changed at the source"}
            cause = f"{tag} has the other sign than the rest of the meters on {name}"
            suspicion = Suspicion("reversed", (tag,), cause, changes, (meter,))
            yield Edit(suspicion, Change({meter: -balances.flows[meter]}), self._chance)

    def _lacking(self, meter: int, *nodes: str | None) -> dict[int, float]:
        rows = [self._junction_rows[node] for node in nodes if node in self._junction_rows]
        return dict.fromkeys(rows, float(self._balances.levels[meter]))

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
            if 1 / _LEAST_FACTOR < factor < _LEAST_FACTOR:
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
            rest = balances.imbalances(number) - row[meter] * balances.flows[meter]
            others = [other for other in row if other != meter]
            variance = np.sum((balances.accuracy * balances.levels)[others] ** 2)
            if (is_known := np.isfinite(rest + flows)).any():
                own = row[meter] * flows[is_known]
                pull -= float(np.mean(own * rest[is_known])) / (variance + 1e-30)
                weight += float(np.mean(own**2)) / (variance + 1e-30)
        factor = pull / weight
        return factor, float(np.hypot(0.01, weight**-0.5 / (abs(factor) + 1e-30)))

    def _faulty(self, meter: int) -> Iterator[Edit]:
        """A meter that is far off, by whatever factor fits best."""
        factor, sigma = self._fitted_factor(meter, self._balances.flows[meter])
        if factor > 0:
            density = np.exp(-0.5 * (np.log(factor) / _FAR_OFF_SPREADS) ** 2) / _FAR_OFF_SPREADS
            yield Edit(
                None, self._scaled([meter], factor), _FAR_OFF @ np.minimum(density * sigma, 1)
            )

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
            flows = balances.means(balances.readings[meter] * shares)
            spans = [((highest / top) ** (power - 1), 1 - _OTHER_SPAN)] if top > 0 else []
            factor, sigma = self._fitted_factor(meter, flows)
            # No span is below the highest reading, and hardly any is ten times that.
            if factor > 0 and 0.1 < factor ** (1 / (power - 1)) < 1.1:
                chance = min(np.sqrt(2 * np.pi) * sigma / abs(power - 1) / np.log(11), 1.0)
                spans.append((factor, chance * (_OTHER_SPAN if spans else 1.0)))
            for factor, chance in spans:
                slope = power * factor * np.nanmean(flows) / np.nanmean(balances.flows[meter])
                edited = Change({meter: factor * flows}, slopes={meter: float(slope)})
                yield Edit(suspicion, edited, self._chance * chance / 2)

    def _swapped(self, number: int, meter: int) -> Iterator[Edit]:
        balances, row = self._balances, self._balances.rows[number]
        # What one unit of each meter's reading is in kg/s, which differs where the units do.
        factors = balances.levels / np.maximum(balances.raw_levels, 1e-300)
        coefficients = np.array([row.get(other, 0.0) for other in self._meters.tolist()])
        others, own = (
            self._meters[coefficients != row[meter]],
            coefficients[coefficients != row[meter], None],
        )
        for keeps_units in (False, True):
            ratios = (
                factors[meter] / (factors[others] + 1e-300) if keeps_units else np.ones(len(others))
            )
            here, there = (
                balances.flows[others] * ratios[:, None],
                balances.flows[meter] / (ratios[:, None] + 1e-300),
            )
            after = balances.imbalances(number) + row[meter] * (here - balances.flows[meter])
            after += own * (there - balances.flows[others])
            # Two meters in series differ by the loss between them, which a swap would explain away.
            apart = np.nanmax(np.abs(here - balances.flows[meter]), axis=1, initial=0.0)
            after[apart < _IN_SERIES * balances.levels[meter]] = np.nan
            for at in _best(after):
                if not keeps_units or abs(np.log(ratios[at] + 1e-300)) > np.log(_LEAST_FACTOR):
                    flows = {meter: here[at], int(others[at]): there[at]}
                    yield self._swap(flows, factors, keeps_units)

    def _swap(self, flows: Mapping[int, Floats], factors: Floats, keeps_units: bool) -> Edit:
        rows = sorted(flows)
        tags = tuple(self._names[row] for row in rows)
        instruments = [self._spec.instruments[tag] for tag in tags]
        changes: dict[Key, str] = {
            ("instruments", tag, "measures"): f"write `measures: {other.measures}`"
            + f" and `unit: {other.unit}`" * keeps_units
            for tag, other in zip(tags, instruments[::-1])
        }
        chance = 2 * self._chance / len(self._meters)
        # The ranges may have been copied with the streams, or with the tags.
        by_range = [
            self._by_range(row, self._balances.raw[row], flows[row] / (factors[row] + 1e-300))
            for row in rows
        ]
        cause = f"{tags[0]} and {tags[1]} are swapped: each reads the other's stream"
        suspicion = Suspicion("swapped", tags, cause, changes, tuple(rows))
        return Edit(
            suspicion,
            Change(flows, sources=dict(zip(rows, rows[::-1]))),
            chance * max(by_range[0] * by_range[1], 1.0),
        )

    def _ends(self, meter: int) -> dict[str, tuple[str | None, int]]:
        """By key: the node at that end of its stream, and the sign of the flow there."""
        if (name := self._stream(meter)) is None:
            return {}
        stream = self._spec.streams[name]
        return {"from": (stream.start, -1), "to": (stream.end, 1)}

    def _moved_away(self, number: int, meter: int) -> Iterator[Edit]:
        balances = self._balances
        for key, (node, sign) in self._ends(meter).items():
            if self._junction_rows.get(node or "") in balances.junctions[number]:
                targets = [n for n in range(len(balances)) if balances.junctions[n] and n != number]
                before = np.reshape(
                    [*map(balances.imbalances, targets)], (-1, balances.flows.shape[1])
                )
                after = before + sign * balances.flows[meter]
                for target in [*(targets[at] for at in _best(after, before)), None]:
                    yield from self._moved(meter, key, target)

    def _moved_here(self, number: int) -> Iterator[Edit]:
        balances = self._balances
        others = [int(row) for row in self._meters if row not in balances.rows[number]]
        for key, sign in (("from", -1), ("to", 1)) if balances.junctions[number] else ():
            for at in _best(balances.imbalances(number) + sign * balances.flows[others]):
                yield from self._moved(others[at], key, number)

    def _moved(self, meter: int, key: str, target: int | None) -> Iterator[Edit]:
        """One end of the meter's stream goes to a junction of that balance, or to none."""
        balances, name = self._balances, self._stream(meter)
        if name is None:
            return
        (node, sign), coefficients = self._ends(meter)[key], dict[tuple[int, int], float]()
        zone = (
            []
            if target is None
            else [self._network.junctions[j] for j in balances.junctions[target]]
        )
        if any(end in zone for end, _ in self._ends(meter).values()):
            return
        meters = self._on_same_stream(meter)
        for junction, factor in ((node, -sign), (next(iter(zone), None), sign)):
            row = self._junction_rows.get(junction or "", -1)
            for number in balances.of_junction[row]:
                own = next((m for m in meters if m in balances.rows[number]), meter)
                change = factor * balances.junctions[number][row]
                coefficients[number, own] = coefficients.get((number, own), 0.0) + change
        tags, verb = tuple(self._names[row] for row in meters), "enter" if sign > 0 else "leave"
        if zone:
            where = zone[0] if len(zone) == 1 else f"one of {listing(zone)}"
            cause = f"{name} {verb}s {where}" + f" and not {node}" * bool(node)
            change_text = f"write `{key}: {zone[0]}`" + ", or another of those" * (len(zone) > 1)
        else:
            cause = f"{name} does not {verb} {node}, nor any junction that the meters check"
            change_text = f"give `{key}` of {name} its right node"
        suspicion = Suspicion(
            "misplaced",
            tags,
            f"{cause}, to judge by {listing(tags)}",
            {self._key(name, key): change_text},
            lacking=self._lacking(meter, node, *zone),
        )
        yield Edit(suspicion, Change(coefficients=coefficients), self._chance / (2 * len(balances)))


def _best(after: Floats, before: Any = None) -> Indices:
    """The rows of imbalances that are least, or that fell most, in their mean and their changes."""

    def misfit(rows: Floats) -> Floats:
        is_known = np.isfinite(rows)
        count, rows = np.maximum(is_known.sum(axis=1), 1), np.nan_to_num(rows)
        mean = rows.sum(axis=1) / count
        # Calibration errors move the mean, and hardly the changes, so those count for more.
        squares = 30 * ((rows - mean[:, None]) ** 2 * is_known).sum(axis=1) / count + mean**2
        return np.where(count > 1, squares, np.inf)

    with np.errstate(all="ignore"):
        scores = misfit(after) if before is None else misfit(after) / misfit(before)
    best = np.argsort(scores, kind="stable")[:_SHORTLIST]
    return best[np.isfinite(scores[best])]
