"""The edits that rewire the network: a stream reversed or moved, or two tags swapped."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.plugin import listing
from steamspec_plugins.methods.spec_check.balances import Balances, Change
from steamspec_plugins.methods.spec_check.edits import LEAST_FACTOR, Edit, Edits
from steamspec_plugins.methods.spec_check.suspicion import Key, Suspicion

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

# How many partners, or other junctions, are tried for a meter: those that a rough test likes best.
_SHORTLIST = 3
# Meters that never differ by more than this share are not tried as swapped.
_IN_SERIES = 0.25


class WiringEdits(Edits):
    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self._junction_rows = {name: row for row, name in enumerate(self._network.junctions)}

    def of(self, number: int) -> Iterator[Edit]:
        """Those that touch this balance."""
        for meter in self._balances.rows[number]:
            yield from self._reversed(meter)
            yield from self._swapped(number, meter)
            yield from self._moved_away(number, meter)
        yield from self._moved_here(number)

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
            after = balances.imbalances[number] + row[meter] * (here - balances.flows[meter])
            after += own * (there - balances.flows[others])
            # Two meters in series differ by the loss between them, which a swap would explain away.
            apart = np.nanmax(np.abs(here - balances.flows[meter]), axis=1, initial=0.0)
            after[apart < _IN_SERIES * balances.levels[meter]] = np.nan
            for at in _best(after):
                if not keeps_units or abs(np.log(ratios[at] + 1e-300)) > np.log(LEAST_FACTOR):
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
            keeps_units,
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
                before = balances.imbalances[targets]
                after = before + sign * balances.flows[meter]
                for target in [*(targets[at] for at in _best(after, before)), None]:
                    yield from self._moved(meter, key, target)

    def _moved_here(self, number: int) -> Iterator[Edit]:
        balances = self._balances
        others = [int(row) for row in self._meters if row not in balances.rows[number]]
        for key, sign in (("from", -1), ("to", 1)) if balances.junctions[number] else ():
            for at in _best(balances.imbalances[number] + sign * balances.flows[others]):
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
