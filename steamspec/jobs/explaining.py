"""What a site's meters can and cannot tell, and which meters to add."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from steamspec.arrays import Floats, Indices, Mask
from steamspec.errors import InputError
from steamspec.estimation.problem import Problem
from steamspec.estimation.solution import REASONS
from steamspec.jobs.synthesizing import sample_of
from steamspec.network.network import Network
from steamspec.network.variants import measurable, with_meters
from steamspec.readings.opening import DataSource
from steamspec.spec.assumptions import assumptions
from steamspec.spec.loading import SpecSource, load
from steamspec.synthesis.equipped_point import operating_point
from steamspec.synthesis.operating_point import OperatingPoint

# A bias counts as detectable if the measurement test at this level finds it this often.
_ALPHA, _POWER = 0.05, 0.9
# The sigma of an instrument that is still to be bought or learnt, as a share of its value.
_NEW_SIGMA = {"flow": 0.01, "pressure": 0.005, "temperature": 0.003}
_MOST_CELLS = 4_000_000
# The worth of one more known variable, checked meter and separated meter; halving all sigmas is 1.
_WORTH = np.array([3.0, 2.0, 1.0, 2.0])


@dataclass(frozen=True)
class Explanation:
    """At a typical state of the site."""

    #: Per instrument: `typical`, `sigma`, `redundancy`, `detectability` and `smallest_bias`.
    meters: pl.DataFrame
    #: Instruments whose faults look alike in any one sample.
    groups: list[list[str]]
    unobservable: list[str]
    #: Meters to add, each on top of those before it, and what each would bring.
    suggestions: pl.DataFrame
    dof: int
    #: What the laws must assume or leave out, since the spec does not say.
    assumptions: list[str] = field(default_factory=list)


def explain(
    spec: SpecSource,
    *,
    typical: Mapping[str, Any] | None = None,
    like: DataSource = None,
    add: int = 3,
) -> Explanation:
    """Needs no data. `typical` and `like` set the state as for `synthesize`."""
    network = Network(load(spec))
    point = operating_point(network, typical or {}, sample_of(network, like))
    problem, own = _with_every_meter(network, point), len(network.instruments)
    installed = np.arange(len(problem.readings)) < own
    now = _Knowledge(problem, installed[:, None])
    groups = [[network.instruments[row] for row in group] for group in now.groups(0)]

    critical = -ndtri(-np.expm1(np.log1p(-_ALPHA) / max(1, now.checked.sum())) / 2)
    rows = []
    for row in np.flatnonzero(network.measured >= 0):
        unit, sigma, information = (
            network.instrument_units[row],
            problem.sigmas[row, 0],
            now.information[row, 0],
        )
        redundancy = (
            max(0.0, 1 - now.variances[network.sensed[row], 0] / sigma**2) * now.checked[row, 0]
        )
        rows.append(
            {
                "instrument": network.instruments[row],
                "measures": network.variables[network.measured[row]],
                "unit": unit.text,
                "typical": float(
                    unit.from_si(problem.readings[row, 0], point.conditions.atmosphere[0])
                ),
                "sigma": sigma / unit.factor,
                "redundancy": redundancy,
                "detectability": redundancy**0.5,
                "smallest_bias": (critical + ndtri(_POWER)) / information**0.5 / unit.factor
                if information > 0
                else None,
            }
        )
    texts = dict.fromkeys(("instrument", "measures", "unit"), pl.String)
    numbers = dict.fromkeys(
        ("typical", "sigma", "redundancy", "detectability", "smallest_bias"), pl.Float64
    )
    return Explanation(
        pl.DataFrame(rows, {**texts, **numbers}),
        groups,
        [network.variables[row] for row in network.reported if np.isnan(now.variances[row, 0])],
        _suggest(problem, installed, add),
        int(now.dof[0]),
        [*map(str, assumptions(network.engine.site.topology, network.laws))],
    )


def _with_every_meter(network: Network, point: OperatingPoint) -> Problem:
    """One linear sample with the spec's instruments, and then one more on every variable."""
    rows, truth = measurable(network), point.values[:, None]
    raw = np.where(
        network.measured[:, None] < 0,
        point.monitored[:, None],
        network.meters.as_read(truth, point.conditions),
    )
    values, sigmas, read = network.meters.convert(raw, network.meters.usual_readings(raw))
    kinds = np.array(network.kinds, str)[rows, None]
    size = np.abs(truth[rows])
    size = np.maximum(
        size, np.where(kinds == "flow", 0.01 * size[kinds == "flow"].max(initial=0.1), 0)
    )
    new = size * np.select([kinds == kind for kind in _NEW_SIGMA], list(_NEW_SIGMA.values()))
    by_variable = np.ones((len(truth) + 1, 1))
    by_variable[rows] = new
    sigmas = np.where(np.isnan(sigmas), by_variable[network.measured], sigmas)
    every = with_meters(network, rows, keep=True)
    # A thermometer that is only imagined must not set the fluid's properties.
    readings = np.vstack(
        [
            values,
            np.where(
                (kinds == "temperature") & ("energy" not in network.balances),
                np.nan,
                truth[rows],
            ),
        ]
    )
    readings[: len(values)][network.meters.repeated(values)] = np.nan
    # Resistances that the spec leaves unknown are unknown here too, at the same state.
    conditions = replace(
        point.conditions, pipes=network.pipes.parameters, meter_densities=read.meter_densities
    )
    problem = Problem(
        every,
        readings,
        np.vstack([sigmas, new]),
        conditions,
        network.balances,
        *every.stated_losses,
        truth,
    )
    solution = problem.solve()
    if not solution.converged[0]:
        raise InputError(f"the site's typical state has no solution: {REASONS[solution.status[0]]}")
    return problem.linearised(solution)


class _Knowledge:
    """What each of several sets of instruments can tell. A column per set."""

    def __init__(self, problem: Problem, sets: Mask) -> None:
        # Meters that cannot be told apart have the same |z| whatever the errors: try two draws.
        count, noise = sets.shape[1], np.random.default_rng(0).normal(size=(len(sets), 2))
        twice = problem.take(np.zeros(2 * count, int))
        readings = twice.readings + twice.sigmas * np.tile(noise, count)
        solution = replace(twice, readings=readings).without(~np.repeat(sets, 2, axis=1)).solve()
        self.variances, self.information = solution.variances[:, ::2], solution.information[:, ::2]
        self._reported = problem.network.reported
        self.checked, self.dof = solution.redundant[:, ::2], solution.dof[::2]
        self._z = np.abs(solution.z).reshape(len(sets), count, 2)

    def groups(self, column: int) -> list[Indices]:
        rows = np.flatnonzero(self.information[:, column] > 0)
        rows = rows[np.argsort(self._z[rows, column, 0])]
        is_new = np.abs(np.diff(self._z[rows, column], axis=0)).max(axis=1, initial=0.0) > 1e-5
        groups = [
            np.sort(group) for group in np.split(rows, np.flatnonzero(is_new) + 1) if len(group) > 1
        ]
        return sorted(groups, key=lambda group: group[0])

    def gains(self, column: int, installed: Mask) -> Floats:
        """Over column 0: variables made known, meters checked and separated, the sigmas' fall."""
        before, after = self.variances[self._reported, 0], self.variances[self._reported, column]
        tied = [
            sum(
                len(g) - 1
                for g in (g[installed[g] & self.checked[g, 0]] for g in self.groups(c))
                if len(g)
            )
            for c in (0, column)
        ]
        is_compared = before > 0
        return np.array(
            [
                (np.isnan(before) & ~np.isnan(after)).sum(),
                (self.checked[installed, column] & ~self.checked[installed, 0]).sum(),
                tied[0] - tied[1],
                1 - np.sqrt(after[is_compared] / before[is_compared]).mean()
                if is_compared.any()
                else 0.0,
            ]
        )


def _suggest(problem: Problem, installed: Mask, count: int) -> pl.DataFrame:
    network, rows, installed = problem.network, [], installed.copy()
    for _ in range(count):
        candidates = np.flatnonzero(~installed & np.isfinite(problem.readings[:, 0]))
        # A large network is not tried in full: variables without any meter come first.
        has_meter = np.isin(network.measured[candidates], network.measured[installed])
        candidates = candidates[np.argsort(has_meter, kind="stable")][
            : max(20, _MOST_CELLS // (2 * len(installed) + 1))
        ]
        if not len(candidates):
            break
        sets = installed[:, None] | (np.arange(len(installed))[:, None] == np.r_[-1, candidates])
        knowledge = _Knowledge(problem, sets)
        gains = np.array([knowledge.gains(column, installed) for column in range(1, sets.shape[1])])
        best = np.round(gains @ _WORTH, 9).argmax()
        installed[candidates[best]] = True
        rows.append(
            (
                network.variables[network.measured[candidates[best]]],
                *map(int, gains[best, :3]),
                gains[best, 3],
            )
        )
    counts = dict.fromkeys(("observes", "checks", "separates"), pl.Int64)
    return pl.DataFrame(
        rows, {"measures": pl.String, **counts, "narrows": pl.Float64}, orient="row"
    )
