"""Principal component analysis with one model per operating state (Luo et al. 2012, 2.2.2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from steamspec.plugin import (
    DataError,
    Findings,
    Flag,
    Fraction,
    InstrumentName,
    Method,
    Mistake,
    Options,
    listing,
)
from steamspec_plugins.methods import _cloud, _states, _witnesses
from steamspec_plugins.methods._components import Components

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Indices, Mask, Spec

_LEAST_SAMPLES = 30
_MOST_SAMPLES = 20_000
_MOST_TAG_STATES = 50
# The smallest share of the samples that is a state: of a reference period, and of other data.
_RARE_IN_REFERENCE, _RARE_ELSEWHERE = 0.01, 0.05
# An instrument that is flat in one state is scaled by this share of its spread over all states.
_FLAT_SCALE = 0.05
# In choosing a sample's state, one wrong reading adds at most this to the squared distance.
_ONE_FAULT = 16.0
# An instrument whose mending lowers the squared distance by nearly as much is an alternative.
_AS_LIKELY = 2.0
# Samples for which a state must hold on either side of a transition.
_HELD = 3


class PcaOptions(Options):
    instruments: tuple[InstrumentName, ...] = ()
    """The instruments to watch. All if left out."""
    components: Annotated[int, Field(ge=1)] | None = None
    """Principal components to retain. If left out, each state's eigenvalues decide."""
    limits: Literal["cross_validated", "textbook"] = "cross_validated"
    """`cross_validated` limits hold their rate on fresh data. `textbook` are eq. 15 and 17."""
    false_alarm_rate: Fraction = 0.01
    """Of T² and SPE together; with `textbook` limits, of each."""
    max_states: Annotated[int, Field(ge=1, le=50)] = 8
    """The most operating states to look for. With 1, a single model covers all samples."""
    state_from: InstrumentName | None = None
    """An instrument whose reading, rounded to a whole number, is the state."""
    gamma: Annotated[float, Field(ge=1, le=3)] = 3.0
    """Standard deviations that a state reaches from its peak toward the next one, in the fit."""
    transition_samples: Annotated[int, Field(ge=0, le=10_000)] = 60
    """The longest change of state. Alarms that last longer are not excused as a transition."""
    exclude: bool = False
    """Leave out a suspect that alone explains its alarm, unless the balances confirm it."""


@dataclass(frozen=True)
class _State:
    label: int
    #: The watched instruments that have readings in this state.
    rows: Indices
    model: Components
    limits: Floats


class _Judgement:
    """What each sample's own state says of it."""

    def __init__(self, instruments: int, samples: int) -> None:
        #: T² and SPE, a row each.
        self.statistics, self.limits = np.full((2, 2, samples), np.nan)
        self.shares = np.full((instruments, samples), np.nan)
        self.suspect, self.surprise = np.zeros(samples, int), np.full(samples, np.nan)
        self.rivals = np.zeros((instruments, samples), bool)
        #: Whether mending the suspect brings the sample within both limits.
        self.explained = np.zeros(samples, bool)


class Pca(Method):
    """Flags the reading that breaks the instruments' correlation in their operating state."""

    Options = PcaOptions
    options: PcaOptions
    stage = "monitoring"

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        count = len(set(options.instruments or spec.instruments) - {options.state_from})
        if count < 2:
            yield Mistake("pca needs at least two instruments to watch", "For one alone, use spc.")
        elif (options.components or 0) >= count:
            cause = f"{options.components} components of {count} instruments leave nothing for SPE"
            yield Mistake(cause, f"Retain at most {count - 1}.")
        if not 0 < options.false_alarm_rate < 0.5:
            yield Mistake("false_alarm_rate must lie between 0 and 50 %", "The usual one is 1 %.")

    # Learning: the states, and a model with limits for each.

    def fit(self, history: History) -> dict[str, Any]:
        block = history.sample(_MOST_SAMPLES if len(self.network.instruments) < 200 else None)
        readings, notes = block.readings(), list[str]()
        self._need(len(block), _LEAST_SAMPLES, "samples")
        rows = self._worth_watching(readings, notes)
        least = max(_LEAST_SAMPLES, len(rows) + 10)
        self._need(len(block), least, f"samples for {len(rows)} instruments")
        if self.options.state_from is None:
            rare = _RARE_IN_REFERENCE if history.is_reference else _RARE_ELSEWHERE
            found = _states.find_states(
                readings[rows],
                self.options.max_states,
                max(least, 2 * len(rows), int(rare * len(block))),
                self.options.gamma,
                may_be_faulty=not history.is_reference,
            )
            groups = dict(enumerate(found, 1))
        else:
            groups = self._states_of_tag(block, least, notes)
        flat_scale = _FLAT_SCALE * np.nanstd(readings[rows], axis=1)
        states = [
            self._fit_state(
                label, rows, readings[rows][:, samples], flat_scale, history.is_reference
            )
            for label, samples in groups.items()
        ]
        return {"states": states, "notes": notes}

    @staticmethod
    def _need(count: int, least: int, what: str) -> None:
        if count < least:
            raise DataError(
                f"pca needs at least {least} {what}, but has {count}. "
                "Give more history, or a model from `steamspec fit`."
            )

    def _worth_watching(self, readings: Floats, notes: list[str]) -> Indices:
        rows, sparse, constant = [], [], []
        for name in dict.fromkeys(self.options.instruments or self.network.instruments):
            row = self.network.instrument_index[name]
            known = readings[row][~np.isnan(readings[row])]
            if name == self.options.state_from:
                continue
            if len(known) < max(_LEAST_SAMPLES, readings.shape[1] / 5):
                sparse.append(name)
            elif np.ptp(known) == 0:
                constant.append(name)
            else:
                rows.append(row)
        for names, reason in ((sparse, "lack of readings"), (constant, "being constant")):
            notes += [f"Not watched, for {reason}: {listing(names)}."] if names else []
        if len(rows) < 2:
            raise DataError(
                " ".join([f"pca needs two instruments that vary, but has {len(rows)}.", *notes])
            )
        return np.array(rows)

    def _tag(self, block: Block) -> Floats:
        row = self.network.instrument_index[str(self.options.state_from)]
        return np.where(block.excluded[row], np.nan, np.round(block.raw[row]))

    def _states_of_tag(self, block: Block, least: int, notes: list[str]) -> dict[int, Indices]:
        tag, name = self._tag(block), self.options.state_from
        labels, counts = np.unique(tag[~np.isnan(tag)], return_counts=True)
        if len(labels) > _MOST_TAG_STATES:
            raise DataError(
                f"pca takes its states from {name}, which has {len(labels)} different values. "
                f"Name an instrument with at most {_MOST_TAG_STATES}, or leave out state_from."
            )
        self._need(counts.max(initial=0), least, f"samples in one state of {name}")
        if rare := [f"{label:g}" for label in labels[counts < least]]:
            notes.append(f"Not watched, for lack of {least} samples: {name} at {listing(rare)}.")
        return {int(label): np.flatnonzero(tag == label) for label in labels[counts >= least]}

    def _fit_state(
        self, label: int, rows: Indices, readings: Floats, flat_scale: Floats, is_reference: bool
    ) -> dict[str, Any]:
        is_read = np.count_nonzero(readings == readings, axis=1) >= max(10, readings.shape[1] / 5)
        self._need(int(is_read.sum()), 2, f"instruments with readings in state {label}")
        names, readings = (
            [self.network.instruments[row] for row in rows[is_read]],
            readings[is_read],
        )
        readings = readings[:, np.count_nonzero(readings == readings, axis=0) >= 2]
        self._need(
            readings.shape[1], _LEAST_SAMPLES, f"samples with two readings or more in state {label}"
        )
        normal = _cloud.normal_samples(readings, may_be_faulty=not is_reference)
        # An idle line has no scatter of its own to be judged by, so it is lent some.
        is_flat, scale = np.ptp(normal, axis=1) == 0, flat_scale[is_read]
        lent = np.random.default_rng(0).normal(size=normal[is_flat].shape)
        normal[is_flat] += scale[is_flat, None] * lent
        model = Components.fit(normal, self.options.components, scale)
        if model.rank <= model.count:
            raise DataError(
                f"pca's fit of state {label} is singular: {listing(names)} vary in only "
                f"{model.rank} independent ways, and it needs {model.count + 1}. Leave out "
                "instruments that are calculated from others, or retain fewer components."
            )
        if self.options.limits == "textbook":
            limits = model.textbook_limits(self.options.false_alarm_rate)
        else:
            limits = model.cross_validated_limits(normal, self.options.false_alarm_rate)
        return {
            "label": label,
            "instruments": names,
            "model": asdict(model),
            "limits": limits,
            "set_aside": readings.shape[1] - model.samples,
        }

    def adopt(self, fitted: Any) -> None:
        self._fitted, index = fitted, self.network.instrument_index
        self._states = [
            _State(
                state["label"],
                np.array([index[name] for name in state["instruments"]]),
                Components.from_json(state["model"]),
                np.array(state["limits"])[:, None],
            )
            for state in fitted["states"]
        ]
        self.context = self.options.transition_samples + _HELD if len(self._states) > 1 else 0

    def survey(self, history: History) -> Findings:
        table = {
            "state": [str(state.label) for state in self._states],
            "samples": [state.model.samples for state in self._states],
            "set_aside": [state["set_aside"] for state in self._fitted["states"]],
            "components": [state.model.count for state in self._states],
            "t2_limit": [state.limits[0, 0] for state in self._states],
            "spe_limit": [state.limits[1, 0] for state in self._states],
        }
        return Findings(tables={"pca_states": table}, notes=list(self._fitted["notes"]))

    # Judging: each sample's state, its statistics, and the suspect.

    def apply(self, block: Block) -> None:
        readings = block.readings()
        state, judged = self._assign(block, readings), _Judgement(*readings.shape)
        for number, own in enumerate(self._states):
            self._judge(own, readings, np.flatnonzero(state == number), judged)
        is_outside = (judged.statistics > judged.limits).any(axis=0)
        transition = self._transitions(state, is_outside, judged.explained)
        alarm = is_outside & ~transition
        is_suspect = (np.arange(len(readings))[:, None] == judged.suspect) & alarm
        confirmed = _witnesses.flag_unusual(
            block,
            is_suspect,
            Flag.PCA,
            np.broadcast_to(judged.surprise, readings.shape),
            exclude=judged.explained & ~judged.rivals.any(axis=0) & self.options.exclude,
        )
        block.mark("network", "transition", transition, certain=True)
        self._record(block, state, judged, alarm, transition, confirmed)

    def _assign(self, block: Block, readings: Floats) -> Indices:
        """Each sample's place in `_states`, or -1. One wrong reading must not change it."""
        costs = np.zeros((len(self._states), len(block)))
        for cost, state in zip(costs, self._states if len(self._states) > 1 else ()):
            distance, gains = state.model.reconstruction(
                state.model.standardise(readings[state.rows])
            )
            cost[:] = distance - np.maximum(gains.max(axis=0) - _ONE_FAULT, 0)
        nearest = costs.argmin(axis=0)
        if self.options.state_from is not None:
            tag = self._tag(block)
            nearest[~np.isnan(tag)] = -1
            for number, state in enumerate(self._states):
                nearest[tag == state.label] = number
        is_read = np.array([~block.excluded[state.rows].all(axis=0) for state in self._states])
        return np.where(is_read[nearest, np.arange(len(block))], nearest, -1)

    @staticmethod
    def _judge(state: _State, readings: Floats, samples: Indices, judged: _Judgement) -> None:
        model, cells = state.model, np.ix_(state.rows, samples)
        is_missing, scaled = np.isnan(readings[cells]), model.standardise(readings[cells])
        parts = model.contributions(scaled)
        statistics = np.array([part.sum(axis=0) for part in parts])
        # No more readings than components always fit the model.
        statistics[1, (~is_missing).sum(axis=0) <= model.count] = np.nan
        by_t2, by_spe = statistics > state.limits
        chosen = np.where(is_missing, 0.0, np.where(by_t2 & ~by_spe, *parts))
        shares = chosen / np.maximum(chosen.sum(axis=0), 1e-300)
        judged.shares[cells] = np.where(is_missing, np.nan, shares)
        judged.statistics[:, samples], judged.limits[:, samples] = statistics, state.limits

        outside = by_t2 | by_spe
        samples, readings = samples[outside], readings[cells][:, outside]
        _, gains = model.reconstruction(scaled[:, outside])
        gains[is_missing[:, outside]] = -np.inf
        worst = gains.argmax(axis=0), np.arange(len(samples))
        rivals = gains > gains[worst] - _AS_LIKELY
        rivals[worst] = False
        # Missing readings were filled in from the suspect too, so it is predicted afresh.
        measured, readings[worst] = readings[worst], np.nan
        mended = model.standardise(readings)
        judged.suspect[samples] = state.rows[worst[0]]
        judged.surprise[samples] = (
            measured - mended[worst] * model.scale[worst[0]] - model.mean[worst[0]]
        )
        judged.rivals[np.ix_(state.rows, samples)] = rivals
        judged.explained[samples] = (model.statistics(mended) <= state.limits).all(axis=0)

    def _transitions(self, state: Indices, is_outside: Mask, explained: Mask) -> Mask:
        """Runs of alarms that lead from one state to another, and that no one reading explains."""
        transition = np.zeros(len(state), bool)
        edges = np.flatnonzero(np.diff(is_outside, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            before, after = set(state[max(start - _HELD, 0) : start]), set(state[stop:][:_HELD])
            has_moved = len(before) == len(after) == 1 and len((before | after) - {-1}) == 2
            if has_moved and stop - start <= self.options.transition_samples:
                transition[start:stop] = explained[start:stop].mean() <= 2 / 3
        return transition

    def _record(
        self,
        block: Block,
        state: Indices,
        judged: _Judgement,
        alarm: Mask,
        transition: Mask,
        confirmed: Mask,
    ) -> None:
        names, units = np.array(self.network.instruments, object), self.network.instrument_units
        atmosphere = np.broadcast_to(block.conditions.atmosphere, len(block))
        reconstructed = np.full(len(block), np.nan)
        suspect, unit, alternatives = np.full((3, len(block)), None)
        for row in np.unique(judged.suspect[alarm]):
            at = alarm & (judged.suspect == row)
            value = block.values[row, at] - judged.surprise[at]
            reconstructed[at] = units[row].from_si(value, atmosphere[at])
            suspect[at], unit[at] = names[row], units[row].text or None
        for sample in np.flatnonzero(alarm & judged.rivals.any(axis=0)):
            alternatives[sample] = "; ".join(names[judged.rivals[:, sample]])
        labels = np.array([*(str(own.label) for own in self._states), None], object)
        columns = {
            "state": labels[state],
            "t2": judged.statistics[0],
            "t2_limit": judged.limits[0],
            "spe": judged.statistics[1],
            "spe_limit": judged.limits[1],
            "suspect": suspect,
            "reconstructed": reconstructed,
            "unit": unit,
            "alternatives": alternatives,
            "explained": judged.explained & alarm,
            "confirmed": confirmed.any(axis=0),
            "transition": transition,
        }
        for header, cells in columns.items():
            block.record("pca", header, cells)
        for row in np.unique(np.concatenate([own.rows for own in self._states])):
            block.record("pca_contributions", names[row], judged.shares[row])
