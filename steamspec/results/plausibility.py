"""Says where a solution is physically doubtful, and why samples have none."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.network.appraisal import liquid_places
from steamspec.network.phases import FAR_PAST_SATURATION, SHUT_DOWN
from steamspec.network.places import at
from steamspec.physics.pipe_law import GRAVITY
from steamspec.pipeline.block import Block, ledger_of, total_variances
from steamspec.results.collector import Collector, Outcome
from steamspec.results.derived_readings import mismatches

# Sigmas by which a pressure must rise or a flow run, and kelvin past saturation besides.
_SIGMAS, _PAST_SATURATION = 4.0, 3.0
# In kg/m³: the heaviest fluid whose weight may make a pressure rise on the way down.
_HEAVIEST = 1100.0
# A doubt about fewer than this share of the samples gets no note.
_OFTEN, _MOST_NOTES = 0.01, 5
_ROUNDING = 1e-6


class Plausibility(Collector):
    """It marks blocks for events.csv too, so it digests before the episodes do."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._doubts: Counter[str] = Counter()
        self._failures: Counter[str] = Counter()

    def digest(self, block: Block) -> tuple[Counter[str], Counter[str]]:
        estimate, engine, doubts = block.estimate, self.network.engine, Counter[str]()
        assert estimate is not None
        ledger_of(block).method = "physics"
        with np.errstate(all="ignore"):
            if engine.is_of("pressure").sum() > 1:
                doubts.update(self._rising_pressures(block))
            if engine.is_of("temperature").any():
                doubts.update(self._doubtful_states(block))
            doubts.update(self._units_beyond_limits(block))
            doubts.update(mismatches(block) if self.network.meters.sources else {})
        return doubts, Counter(estimate.reasons[estimate.status != 0])

    def add(self, digest: tuple[Counter[str], Counter[str]]) -> None:
        self._doubts += digest[0]
        self._failures += digest[1]

    def finish(self, outcome: Outcome) -> None:
        often = Counter({text: n for text, n in self._doubts.items() if n >= _OFTEN * self.count})
        failures = Counter(
            {f"there is no solution ({why})": n for why, n in self._failures.items()}
        )
        for found in (failures, often):
            ranked = sorted(found.items(), key=lambda item: (-item[1], item[0]))
            outcome.summary["notes"] += [
                f"In {count:,} of {self.count:,} samples, {text}."
                for text, count in ranked[:_MOST_NOTES]
            ]

    def _flows(self, block: Block) -> tuple[Floats, Mask]:
        """Per stream: its flow, and whether that is clearly not zero."""
        assert block.estimate is not None
        rows = self.network.engine.flows
        flows = block.estimate.values[rows]
        return flows, flows**2 > _SIGMAS**2 * total_variances(block)[rows]

    def _rising_pressures(self, block: Block) -> dict[str, int]:
        """A stream with a free drop is a valve, unless it hides a pump."""
        network, site, found = self.network, self.network.engine.site, {}
        places, streams = site.places, list(network.spec.streams.items())
        ends = [np.append(places.pressure, -1)[rows] for rows in (places.origins, places.ends)]
        is_free = np.array([stream.pressure_drop is None for _, stream in streams], bool)
        is_free &= (ends[0] >= 0) & (ends[1] >= 0)
        is_free[site.pipes.stream] = False
        is_free &= ~np.append(places.is_inlet & ~places.is_boiling, False)[places.ends]
        if not is_free.any():
            return {}
        assert block.estimate is not None
        (flows, is_flowing), variances = self._flows(block), total_variances(block)
        for row in np.flatnonzero(is_free):
            (name, _), pair = streams[row], [ends[0][row], ends[1][row]]
            direction, (start, end) = np.sign(flows[row]), block.estimate.values[pair]
            fall = direction * (
                places.elevation[places.origins[row]] - places.elevation[places.ends[row]]
            )
            rise = direction * (end - start)
            limit = _SIGMAS * np.sqrt(variances[pair].sum(axis=0)) + 1e-6 * start
            rises = is_flowing[row] & (rise > limit + _HEAVIEST * GRAVITY * np.maximum(fall, 0.0))
            if site.topology.heat_law(name) == "adiabatic":
                detail = "the pressure rises across this valve, in the direction of its flow"
                unit = network.units["pressure"]
                block.mark(name, "pressure_rise", rises, sizes=rise, unit=unit, detail=detail)
            nodes = " and ".join(places.names[side[row]] for side in (places.origins, places.ends))
            text = (
                f"the pressure rises along the flow of {name}, between {nodes}. That takes a pump, "
                "which is a unit of equipment. If there is none, check the gauges and the direction"
            )
            found[text] = int(rises.sum())
        return found

    def _units_beyond_limits(self, block: Block) -> dict[str, int]:
        network, found = self.network, {}
        assert block.estimate is not None
        for unit in network.engine.site.topology.units.values():
            for variable, lowest, highest, problem in unit.blueprint.limits:
                if (row := network.variable_index.get(unit.name_of(variable))) is not None:
                    values, sigmas = (
                        block.estimate.values[row],
                        np.sqrt(total_variances(block)[row]),
                    )
                    excess = np.fmax(values - highest, lowest - values)
                    is_beyond, is_certain = excess > _ROUNDING, excess > _SIGMAS * sigmas
                    scale = network.variable_units[row]
                    block.mark(
                        unit.name,
                        "impossible",
                        is_beyond,
                        sizes=values,
                        unit=scale,
                        certain=is_certain,
                        detail=problem,
                    )
                    found[f"at {unit.name} {problem}. Check its instruments"] = int(is_beyond.sum())
        return found

    def _doubtful_states(self, block: Block) -> dict[str, int]:
        """Where a density or an enthalpy was taken at a state that its phase cannot have."""
        engine, estimate, found = self.network.engine, block.estimate, {}
        site, places = engine.site, engine.site.places
        assert estimate is not None
        matters = places.is_declared | ("energy" in estimate.laws)
        matters[[places.index[place] for place in site.volume_meters.values() if place]] = True
        if "momentum" in estimate.laws:
            matters[np.r_[site.pipes.start, site.pipes.end]] = True
        if not (matters & places.has_thermometer).any():
            return {}
        # As read, since a step may have taken out the very reading that is in doubt.
        known = engine.known(block.measured, block.conditions)
        pressure, temperature = (at(known, rows) for rows in (places.pressure, places.temperature))
        pressure = np.where(np.isnan(pressure), at(estimate.values, places.pressure), pressure)
        is_liquid = liquid_places(engine, block.readings(), block.conditions, estimate.laws)
        flows, is_flowing = self._flows(block)
        is_judged = matters & places.touched_by(is_flowing | np.isnan(flows))
        past = (temperature - places.boiling_point(pressure)) * np.where(is_liquid, 1, -1)
        # Where an energy balance or a unit gives the enthalpy, the phase is no guess.
        is_guessed = ~places.is_declared & ~places.is_boiling
        if "energy" in estimate.laws:
            is_guessed[site.inflows.balanced] = False
            is_guessed &= ~places.is_outlet
        is_close = np.where(
            is_liquid == places.is_liquid, past > -_PAST_SATURATION, past > -FAR_PAST_SATURATION
        )
        is_close &= is_judged & is_guessed & (is_liquid | (past < FAR_PAST_SATURATION))
        for phase, holds in (
            ("liquid", is_close & is_liquid),
            ("dry steam", is_close & ~is_liquid),
        ):
            for row in np.flatnonzero(holds.any(axis=1)):
                text = (
                    f"{places.names[row]} is so near its boiling point that its readings do not "
                    f"show its phase. It is taken as {phase}; state its `phase` or its `quality`"
                )
                found[text] = int(holds[row].sum())
        sigmas = engine.known(ledger_of(block).measured_sigmas, block.conditions)
        is_stated = np.isfinite(at(engine.fixed(block.conditions), places.temperature))
        margin = _PAST_SATURATION + _SIGMAS * np.where(
            is_stated, 0.0, at(sigmas, places.temperature)
        )
        past = np.where(is_guessed | places.is_declared, past, np.nan)
        coldest, hottest = places.temperature_range
        is_outside = (temperature < coldest - 1) | (temperature > hottest + 4)
        is_past = (
            (past > margin)
            & ~is_outside
            & (is_liquid | (pressure > SHUT_DOWN) | places.is_declared)
        )
        cases = {
            "is outside its fluid's range of temperatures": is_outside,
            "is taken as liquid, but is above its boiling point": is_past & is_liquid,
            "is taken as vapour, but is below its boiling point": is_past & ~is_liquid,
        }
        for text, holds in cases.items():
            for row in np.flatnonzero((holds := holds & is_judged).any(axis=1)):
                name = places.names[row]
                block.mark(name, "doubtful_state", holds[row], certain=True, detail=f"it {text}")
                found[f"{name} {text}. Check its instruments, and its `phase`"] = int(
                    holds[row].sum()
                )
        return found
