"""A plausible state of a site, and true states around it that obey its laws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.errors import InputError, Mistake, suggest
from steamspec.estimation.problem import Problem
from steamspec.estimation.solution import REASONS, Solution
from steamspec.model.kinds import KINDS
from steamspec.network.conditions import Conditions
from steamspec.network.network import Network
from steamspec.network.site import USUAL_SPEEDS
from steamspec.network.variants import measurable, with_meters
from steamspec.spec.fields import Amount, read_amount

# In SI units: what a flow, and each phase's pressure and temperature, are if nothing hints at it.
_FLOW = 3.0
_STATES = {"vapour": (1e6, 520.0), "gas": (2e6, 288.0), "liquid": (8e5, 340.0)}
_AMBIENT = {
    "atmosphere": 101325.0,
    "ambient_temperature": 283.15,
    "ground_temperature": 283.15,
    "wind_speed": 2.0,
}
# An instrument with a constant sigma and no range is taken to read this many sigmas.
_SIGMAS_PER_READING = 50.0
_SHARE_OF_RANGE = 0.6
# Sigmas of the wishes, as shares: one that was stated, one that was hinted at, and a bare guess.
_STATED, _HINTED, _GUESSED = 0.002, 0.05, 2.0
FIRM = 1e-4
_CLEAR_OF_SATURATION = 20.0  # K
_HALVINGS = 6


class OperatingPoint:
    """The truth is found by reconciling wishes: one for every flow, pressure and temperature."""

    def __init__(
        self, network: Network, typical: Mapping[str, Any], seen: Floats | None = None
    ) -> None:
        """`typical` gives amounts by variable or instrument, and `seen` some real raw readings."""
        self.network = network
        #: The variables that have a wish, and how many they are.
        self._rows = self._wished()
        self.wishes, self._names = len(self._rows), [network.variables[row] for row in self._rows]
        self._kinds = np.array(network.kinds, str)[self._rows]
        self._wish_of = {name: position for position, name in enumerate(self._names)}
        self._wishing = with_meters(network, self._rows, keep=False)
        #: Each instrument's usual reading in its own unit, where no variable gives it.
        self.monitored = self._monitored(typical, seen)
        self.conditions = network.meters.conditions(self.monitored[:, None], np.abs(self.monitored))
        #: Per variable, in SI units.
        self.values: Floats = self._find(typical, seen)

    def _wished(self) -> Indices:
        return measurable(self.network)

    def _find(self, typical: Mapping[str, Any], seen: Floats | None) -> Floats:
        wish, share = self._hints(typical, seen)
        self._guess_the_rest(wish, share)
        self.conditions = self._with_resistances(typical, wish)
        sigmas = share * np.maximum(np.abs(wish), 1e-6 * np.abs(wish).max(initial=1.0))
        return self._solve(wish[:, None], sigmas[:, None], self.conditions, None, None)[:, 0]

    def _monitored(self, typical: Mapping[str, Any], seen: Floats | None) -> Floats:
        network, meters = self.network, self.network.meters
        usual = np.nan_to_num(
            meters.range[:, 0] + _SHARE_OF_RANGE * np.ptp(meters.range, axis=1), nan=100.0
        )
        for key, value in _AMBIENT.items():
            if isinstance(name := getattr(network.spec.site, key), str):
                row = network.instrument_index[name]
                usual[row] = meters.scales[row].from_si(value, 0.0)
        for name in network.switched:
            stream = network.spec.streams[name]
            usual[network.instrument_index[str(stream.open or stream.closed)]] = (
                stream.open is not None
            )
        if seen is not None:
            usual = np.where(np.isnan(_median(seen)), usual, _median(seen))
        for name, text in typical.items():
            row = network.instrument_index.get(name, -1)
            if row >= 0 and network.measured[row] < 0:
                is_bare = isinstance(text, int | float) or not str(text).strip(" +-.0123456789")
                usual[row] = (
                    float(text) if is_bare else meters.in_own_unit(row, _amount(name, text, None))
                )
        return usual

    def _hints(self, typical: Mapping[str, Any], seen: Floats | None) -> tuple[Floats, Floats]:
        network, meters, kinds = self.network, self.network.meters, self._kinds
        hints = meters.range[:, 0] + _SHARE_OF_RANGE * np.ptp(meters.range, axis=1)
        is_flow_meter = network.measures("flow")
        by_sigma = np.where(
            is_flow_meter & (meters.relative == 0), _SIGMAS_PER_READING * meters.constant, np.nan
        )
        hints = np.where(np.isnan(hints), by_sigma, hints)
        if seen is not None:
            hints = np.where(np.isnan(_median(seen)), hints, _median(seen))
        hints = np.where(network.measured < 0, self.monitored, hints)
        hinted = meters.convert(hints[:, None], np.abs(hints))[0][:, 0]
        wish, share = np.full(self.wishes, np.nan), np.full(self.wishes, _HINTED)
        wished = np.array([self._variable(name) for name in network.instruments], int)
        is_hint = (wished >= 0) & np.isfinite(hinted)
        wish[wished[is_hint]] = hinted[is_hint]
        fixed = network.fixed(self.conditions)[self._rows, 0]
        wish = np.where(np.isnan(fixed), wish, fixed)
        for name, text in typical.items():
            variable = self._variable(name)
            if variable >= 0:
                amount = _amount(name, text, KINDS[kinds[variable]].family)
                scale = network.scales.of(amount.unit)
                wish[variable], share[variable] = (
                    scale.to_si(amount.number, self.conditions.atmosphere[0]),
                    _STATED,
                )
        share[np.isnan(wish)] = _GUESSED
        share[(kinds != "flow") & (share == _HINTED)] = _HINTED / 5
        return wish, share

    def _variable(self, name: str) -> int:
        network = self.network
        if name in network.instrument_index:
            row = network.measured[network.instrument_index[name]]
            return self._wish_of.get(network.variables[row], -1) if row >= 0 else -1
        if name.removesuffix(".resistance") in network.pipes.names and name.endswith(".resistance"):
            return -1
        if name not in self._wish_of:
            known = [*self._names, *network.instruments]
            raise InputError(
                f'typical: there is no variable or instrument "{name}". {suggest(name, known)}'
            )
        return self._wish_of[name]

    def _is_of_source(self) -> Mask:
        places = self.network.engine.site.topology.places
        sources = [
            name for name, one in places.items() if getattr(one, "kind", "source") == "source"
        ]
        subjects = [name.rpartition(".")[0] for name in self._names]
        return np.isin(subjects, sources) & (self._kinds != "flow")

    def _guess_the_rest(self, wish: Floats, share: Floats) -> None:
        network, kinds = self.network, self._kinds
        if (kinds != "flow").any():
            fluid = network.fluid
            pressure, temperature = _STATES[fluid.phase]
            is_source = self._is_of_source()
            for kind, guess in (
                ("pressure", pressure),
                ("temperature", np.nan_to_num(fluid.temperature, nan=temperature)),
            ):
                known = wish[(kinds == kind) & np.isfinite(wish)]
                level, is_open = (
                    known.max() if len(known) else guess,
                    (kinds == kind) & np.isnan(wish),
                )
                # Sources set the level. Elsewhere the wish only keeps the drops within reason.
                wish[is_open] = np.where(
                    is_source[is_open], level, (0.9 if kind == "pressure" else 0.98) * level
                )
                share[is_open] = np.where(is_source[is_open], _HINTED / 5, 0.1)
                if kind == "pressure":
                    pressure = level
                else:
                    self._into_their_phases(wish, is_open)
            if "momentum" in network.laws:
                density = fluid.density(pressure, np.nan_to_num(fluid.temperature, nan=temperature))
                usual = density * USUAL_SPEEDS[fluid.phase] * np.pi / 4 * network.pipes.diameter**2
                rows = network.pipes.stream
                wish[rows] = np.where(np.isnan(wish[rows]), usual, wish[rows])
        flows = wish[: len(network.streams)]
        known = np.abs(flows[np.isfinite(flows) & (flows != 0)])
        flows[np.isnan(flows)] = np.median(known) if len(known) else _FLOW

    def _into_their_phases(self, wish: Floats, is_guessed: Mask) -> None:
        """A temperature that is only guessed must not make water of steam, or steam of water."""
        places = self.network.engine.site.places
        values = np.full(len(self.network.variables) + 1, np.nan)
        values[self._rows] = wish
        highest = np.fmax.reduce(values[places.pressure], initial=np.nan)
        pressure = np.nan_to_num(values[places.pressure], nan=highest)[:, None]
        boiling, own = places.boiling_point(pressure)[:, 0], values[places.temperature]
        liquid = np.where(own > boiling - _CLEAR_OF_SATURATION, _STATES["liquid"][1], own)
        vapour = np.where(own < boiling, boiling + _CLEAR_OF_SATURATION, own)
        values[places.temperature] = np.where(places.is_liquid[:, 0], liquid, vapour)
        wish[is_guessed] = values[self._rows][is_guessed]

    def _with_resistances(self, typical: Mapping[str, Any], wish: Floats) -> Conditions:
        """A resistance marked unknown still has a true value: as stated, or for a modest drop."""
        network, pipes = self.network, self.network.pipes
        resistance = pipes.parameters.resistance.copy()
        if pipes.is_unknown.any() and "momentum" in network.laws:
            pressure = np.nanmax(wish[self._kinds == "pressure"])
            density = network.fluid.density(
                pressure,
                np.nan_to_num(network.fluid.temperature, nan=_STATES[network.fluid.phase][1]),
            )
            flows = np.fmax(np.abs(wish[pipes.stream]), 1e-3) * np.sqrt(len(pipes.names))
            resistance[pipes.is_unknown] = (0.05 * pressure * density / flows**2)[pipes.is_unknown]
        for row, name in enumerate(pipes.names):
            if (key := f"{name}.resistance") in typical:
                resistance[row] = network.scales.si(_amount(key, typical[key], "resistance"))
        return replace(self.conditions, pipes=replace(pipes.parameters, resistance=resistance))

    def around(
        self, swings: Floats, is_firm: Mask, conditions: Conditions, slack: Floats, falls: Floats
    ) -> Floats:
        """True states, with each flow wished higher or lower by its row of `swings`.

        Firm wishes are met, and the other flows follow them. `slack` adds to the equations', and
        `falls` lower the units' efficiencies.
        """
        values, kinds = self.values[self._rows, None], self._kinds[:, None]
        size = np.maximum(np.abs(values), 1e-4 * np.abs(values[kinds == "flow"]).max(initial=1.0))
        wish = values * (
            1 + swings * np.select([kinds == "flow", kinds == "pressure"], [1.0, 0.05], 0.02)
        )
        sigmas = size * np.where(kinds == "flow", 0.05, 0.2) * np.ones_like(wish)
        network, is_source = self.network, self._is_of_source()[:, None]
        if "momentum" in network.laws:
            # Between junctions the pipe laws share out the flow, and may turn it round.
            is_junction = np.isin(network.nodes, network.junctions)
            inner = is_junction[network.pipes.start] & is_junction[network.pipes.end]
            sigmas[network.pipes.stream[inner]] = size[kinds == "flow"].max()
        sigmas[is_firm] = FIRM * size[is_firm]
        if "energy" in network.laws:
            # Temperatures follow the sources and the flows, and must not pull on either.
            unbalanced = [
                f"{node}.temperature" for node in network.engine.site.topology.unbalanced_nodes
            ]
            is_free = is_source | np.isin(self._names, unbalanced)[:, None]
            sigmas *= np.where(kinds == "temperature", np.where(is_free, 0.005, 50.0), 1.0)
        return self._solve(
            wish, sigmas, replace(conditions, pipes=self.conditions.pipes), slack, self.values
        )

    def _solve(
        self,
        wish: Floats,
        sigmas: Floats,
        conditions: Conditions,
        more_slack: Floats | None,
        start: Floats | None,
    ) -> Floats:
        network = self._wishing
        slack = network.stated_losses[0]
        problem = Problem(
            network, wish, sigmas, conditions, network.laws, slack, np.zeros_like(slack)
        )
        if more_slack is not None:
            problem = problem.with_slack(slice(None), more_slack, 0.0)
        if start is not None:
            problem = replace(problem, start=np.repeat(start[:, None], len(problem), axis=1))
        solution: Solution = problem.solve(bounded=True, variances=False)
        state, failed = solution.state.copy(), np.flatnonzero(~solution.converged)
        # A swing that the network cannot carry is halved until it can.
        for _ in range(_HALVINGS):
            if start is None or not len(failed):
                break
            problem = problem.take(np.flatnonzero(~solution.converged))
            problem = replace(problem, readings=(problem.readings + start[self._rows, None]) / 2)
            solution = problem.solve(bounded=True, variances=False)
            state[:, failed] = solution.state
            failed = failed[~solution.converged]
        if len(failed):
            raise InputError(
                f"cannot simulate this site: {REASONS[solution.status.max()]}. "
                "Give typical flows and pressures, data to imitate, or a smaller swing."
            )
        return state


def _median(raw: Floats) -> Floats:
    return np.array(
        [np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else np.nan for row in raw]
    )


def _amount(name: str, text: Any, family: str | None) -> Amount:
    try:
        return read_amount(text, family)
    except Mistake as mistake:
        raise InputError(f"typical value of {name}: {mistake}") from None
