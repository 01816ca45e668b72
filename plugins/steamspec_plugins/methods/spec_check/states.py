"""Mistakes at the gauges and the thermometers: a wrong unit, gauge for absolute, or swapped tags.

A few samples are reconciled under all the laws. If they fit badly, the most suspect instruments are
left out, alone and in pairs, and the rest then says what each should have read. An edit that gives
that reading has the posterior weight

    P(edit) · exp(-χ² with the edit / 2)

A faulty instrument i, which might have read anything, has

    P(fault) · exp(-χ² without i / 2) · σᵢ · √(2π) · p(its error)

where σᵢ is the sigma of that error. Calibration errors are the same in every sample, so χ² is the
median of the samples, and not their sum.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steamspec_plugins.methods import _robust, _witnesses
from steamspec_plugins.methods.spec_check.suspicion import (
    CHANCE_OF_KIND,
    Key,
    Suspicion,
    log_sum,
    serious_rivals,
)
from steamspec_plugins.methods.spec_check.units import other_units

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, Problem

_SAMPLES, _SUSPECTS, _RIVALS, _MOST_ROUNDS = 3, 5, 2, 6
# A mistake moves a reading by this many sigmas at least, or it could be any small fault.
_CLEAR = 5.0
# An edited reading is tried if it is within this many sigmas of what the others say.
_NEAR = 4.0
# The chance that an instrument is faulty. Its error then follows Cauchy's distribution, with a
# scale of this many of its own sigmas.
_FAULTY, _USUAL_FAULT = 0.1, 8.0
# A pressure stands out by this factor beyond all the others, and a temperature by these kelvin.
_ODD_PRESSURE, _ODD_TEMPERATURE = 3.0, 60.0
_ATMOSPHERE = 101325.0


class _Edit(NamedTuple):
    suspicion: Suspicion
    #: By instrument: its readings in SI, as the edit would make them.
    readings: Mapping[int, Floats]
    chance: float


class _Trial(NamedTuple):
    """Without some instruments."""

    chi2: float
    #: By instrument and sample: what the others say it should read, and the sigma of that.
    expected: Floats
    sigmas: Floats


def search(block: Block) -> Iterator[list[Suspicion]]:
    """For each mistake: the edits that might mend it, the likeliest first."""
    network = block.network
    if not (network.measures("pressure") | network.measures("temperature")).any():
        return
    # In each part of the run, the sample with the most readings.
    present = (~block.excluded).sum(axis=0)
    parts = np.array_split(np.arange(len(block)), _SAMPLES)
    samples = np.array([part[present[part].argmax()] for part in parts])
    states = _States(_witnesses.weighable(block.problem().take(samples)), block.raw[:, samples])
    yield from states.below_vacuum()
    yield from states.far_from_the_others()
    for _ in range(_MOST_ROUNDS):
        if not (rivals := states.next_mistake()):
            return
        yield rivals


class _States:
    def __init__(self, problem: Problem, raw: Floats) -> None:
        self._problem, self._raw, self._network = problem, raw, problem.network
        network = self._network
        self._is_gauge = network.measures("pressure")
        self._is_state = self._is_gauge | network.measures("temperature")
        self._chance = CHANCE_OF_KIND / self._is_state.sum()
        self._air = np.nan_to_num(problem.conditions.atmosphere, nan=_ATMOSPHERE)

    def below_vacuum(self) -> Iterator[list[Suspicion]]:
        """An absolute pressure that is clearly below zero needs no balance to refute it."""
        readings, sigmas = self._problem.readings, self._problem.sigmas
        is_below = (readings < -_CLEAR * sigmas) & (readings > -self._air)
        for row in np.flatnonzero(self._is_gauge & is_below.all(axis=1)).tolist():
            # A line at a constant reading is rather a transmitter that has failed low.
            if not self._network.meters.scales[row].is_gauge and np.ptp(readings[row]) > 0:
                edit = self._other_basis(row)
                self._problem = self._edited([edit.readings])
                yield [replace(edit.suspicion, probability=1.0)]

    def far_from_the_others(self) -> Iterator[list[Suspicion]]:
        """These are left out first, since an absurd state makes every search long and useless."""
        readings, odd = _robust.quantile(self._problem.readings), []
        in_steps = np.where(
            self._is_gauge,
            np.log(np.maximum(readings, 1.0)) / np.log(_ODD_PRESSURE),
            readings / _ODD_TEMPERATURE,
        )
        for kind in (self._is_gauge, self._is_state & ~self._is_gauge):
            rows = np.flatnonzero(kind & np.isfinite(readings))
            rows = rows[np.argsort(in_steps[rows])]
            groups = np.split(rows, np.flatnonzero(np.diff(in_steps[rows]) > 1) + 1)
            odd += [
                int(group[0]) for group in (groups[0], groups[-1]) if len(group) == 1 < len(rows)
            ]
        for trial in self._without([tuple(odd)]) if odd else ():
            for row in odd:
                if not _CLEAR < self._distance(row, self._problem.readings[row], trial) < np.inf:
                    continue
                odds = [
                    (
                        edit.suspicion,
                        np.log(edit.chance)
                        - self._distance(row, edit.readings[row], trial) ** 2 / 2,
                    )
                    for edit in self._in_other_units(row)
                ]
                if rivals := serious_rivals(
                    odds, self._log_odds_of_faults((row,), trial._replace(chi2=0.0), 1.0)
                ):
                    yield rivals
                self._problem = self._edited([{row: np.nan}])

    def next_mistake(self) -> list[Suspicion]:
        solution = self._problem.solve()
        chi2, dof = _median_chi2(solution.chi2), float(np.median(solution.dof))
        if chi2 < dof + _CLEAR**2:
            return []
        misfit = np.nan_to_num(_robust.quantile(np.abs(solution.z)))
        ranked = [int(row) for row in np.argsort(-misfit, kind="stable") if misfit[row] > 0]
        states = [row for row in ranked if self._is_state[row]]
        if not states:
            return []
        suspects = [*states[:_SUSPECTS], *[row for row in ranked if row not in states][:_RIVALS]]
        sets: list[tuple[int, ...]] = [(row,) for row in suspects]
        trials = dict(zip(sets, self._without(sets)))
        pairs = sorted(
            {
                (min(row, other), max(row, other))
                for row in states[:_SUSPECTS]
                for other in self._partners(row, states, trials[(row,)])
            }
        )
        trials |= zip(pairs, self._without(pairs) if pairs else ())
        sets += pairs
        edits = [
            edit
            for rows in sets
            for edit in (self._swapped(*rows) if len(rows) == 2 else self._in_other_units(*rows))
            if self._is_borne_out(edit, trials[rows])
        ]
        if not edits:
            return []
        found = self._edited([edit.readings for edit in edits]).solve(variances=False)
        fits = [_median_chi2(part) for part in np.split(found.chi2, len(edits))]
        # Where other faults or the model leave a misfit, differences in χ² mean as much less.
        scale = max(min(fits) / max(dof, 1.0), 1.0)
        odds = [np.log(edit.chance) - fit / scale / 2 for edit, fit in zip(edits, fits)]
        faults = [self._log_odds_of_faults(rows, trials[rows], scale) for rows in sets]
        of_none = float(log_sum([max(-chi2 / scale / 2, -1e300), *faults]))
        if not np.isfinite(max(odds)):
            return []
        self._problem = self._edited([edits[int(np.argmax(odds))].readings])
        return serious_rivals([(e.suspicion, value) for e, value in zip(edits, odds)], of_none)

    def _partners(self, row: int, ranked: list[int], trial: _Trial) -> list[int]:
        """The most suspect of those that read nearly what this instrument should."""
        readings = self._problem.readings
        own = self._distance(row, readings[row], trial)
        return [
            other
            for other in ranked
            if self._is_gauge[other] == self._is_gauge[row]
            and self._distance(row, readings[other], trial) < own / 2
        ][:_RIVALS]

    def _edited(self, edits: Sequence[Mapping[int, Floats | float]]) -> Problem:
        """The samples once for each edit."""
        count = len(self._problem)
        problem = self._problem.take(np.tile(np.arange(count), len(edits)))
        readings = problem.readings.copy()
        for number, edit in enumerate(edits):
            for row, cells in edit.items():
                readings[row, number * count : (number + 1) * count] = cells
        return replace(problem, readings=readings)

    def _without(self, sets: Sequence[tuple[int, ...]]) -> Iterator[_Trial]:
        problem = self._edited([dict.fromkeys(rows, np.nan) for rows in sets])
        solution, sensed = problem.solve(), self._network.sensed
        sigmas = np.sqrt(solution.variances[sensed] + problem.sigmas**2)
        arrays = solution.chi2, solution.values[sensed], sigmas
        for chi2, *rest in zip(*(np.split(cells, len(sets), axis=-1) for cells in arrays)):
            yield _Trial(_median_chi2(chi2), *rest)

    @staticmethod
    def _distance(row: int, readings: Floats, trial: _Trial) -> float:
        """In sigmas, from what the others say. Infinite where they say nothing."""
        apart = np.abs(readings - trial.expected[row]) / trial.sigmas[row]
        return float(np.median(np.where(np.isnan(apart), np.inf, apart)))

    def _is_borne_out(self, edit: _Edit, trial: _Trial) -> bool:
        was = [self._distance(row, self._problem.readings[row], trial) for row in edit.readings]
        now = [self._distance(row, readings, trial) for row, readings in edit.readings.items()]
        # Of two that were swapped, the others may check only one.
        checked = [(old, new) for old, new in zip(was, now) if np.isfinite(old)]
        return any(old > _CLEAR for old, _ in checked) and all(
            new < max(_NEAR, old / 20) for old, new in checked
        )

    def _log_odds_of_faults(self, rows: tuple[int, ...], trial: _Trial, scale: float) -> float:
        log_odds = max(-trial.chi2 / scale / 2, -1e300)
        for row in rows:
            own = _USUAL_FAULT * self._problem.sigmas[row]
            error = self._problem.readings[row] - trial.expected[row]
            density = own / (np.pi * (own**2 + error**2))
            share = _robust.quantile(
                (np.sqrt(2 * np.pi * scale) * trial.sigmas[row] * density)[None]
            )
            log_odds += np.log(_FAULTY * np.fmin(share[0], 1.0))
        return float(log_odds)

    def _in_other_units(self, row: int) -> Iterator[_Edit]:
        if not self._is_state[row]:
            return
        tag, scale = self._network.instruments[row], self._network.meters.scales[row]
        if self._is_gauge[row]:
            yield self._other_basis(row)
        for unit, share in other_units(scale.text):
            text = unit.text + ("g" if scale.is_gauge else "a") * bool(self._is_gauge[row])
            readings = self._raw[row] * unit.factor + unit.offset + scale.is_gauge * self._air
            cause = f"{tag} reads in {text} and not in {scale.text}"
            yield _Edit(_wrong_unit(tag, row, cause, text), {row: readings}, self._chance * share)

    def _other_basis(self, row: int) -> _Edit:
        tag, scale = self._network.instruments[row], self._network.meters.scales[row]
        names = [u.text for u, _ in other_units("atm") if np.isclose(u.factor, scale.factor)]
        text = f"{names[0]}{'a' if scale.is_gauge else 'g'}" if names else None
        true, stated = ("absolute", "gauge") if scale.is_gauge else ("gauge", "absolute")
        suspicion = _wrong_unit(tag, row, f"{tag} reads {true} pressure and not {stated}", text)
        shift = -self._air if scale.is_gauge else self._air
        return _Edit(suspicion, {row: self._problem.readings[row] + shift}, 2 * self._chance)

    def _swapped(self, first: int, second: int) -> Iterator[_Edit]:
        network, readings = self._network, self._problem.readings
        tags = network.instruments[first], network.instruments[second]
        changes: dict[Key, str] = {
            (
                "instruments",
                tag,
                "measures",
            ): f"write `measures: {network.spec.instruments[other].measures}`"
            for tag, other in (tags, tags[::-1])
        }
        cause = f"{tags[0]} and {tags[1]} are swapped: each reads at the other's place"
        yield _Edit(
            Suspicion("swapped", tags, cause, changes, (first, second)),
            {first: readings[second], second: readings[first]},
            4 * self._chance / self._is_state.sum(),
        )


def _wrong_unit(tag: str, row: int, cause: str, unit: str | None) -> Suspicion:
    change = f"write `unit: {unit}`" if unit else "let the unit say so"
    return Suspicion("wrong_unit", (tag,), cause, {("instruments", tag, "unit"): change}, (row,))


def _median_chi2(chi2: Floats) -> float:
    """A sample without a solution fits worst of all."""
    return float(np.median(np.where(np.isnan(chi2), np.inf, chi2)))
