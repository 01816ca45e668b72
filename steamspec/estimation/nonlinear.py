"""Solves a network under momentum or energy balances.

Heat follows the flows, so the other laws are solved first. That tells which streams are idle and
which nodes have an energy balance. Then all laws are solved together. Heat can move the flows in
turn, as by buoyancy. Where that changes which are idle, the sample is solved again.
So is one that may have stopped in a poor minimum, from the starts of second_starts.py.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation import buoyancy, failures, second_starts, start
from steamspec.estimation.newton import Outcome, Task, minimise
from steamspec.estimation.samples import Samples
from steamspec.estimation.solution import Solution, Solved, Status
from steamspec.model.scaling import largest_of_family
from steamspec.network.engine import Engine
from steamspec.network.places import at
from steamspec.network.situation import Situation
from steamspec.solver.assembly import Batch
from steamspec.solver.structure import Structure

# The flows need only be good enough to tell the idle ones.
_ROUGH_TOLERANCE = 0.02
# A variance of this share of the regularisation's shows a variable that nothing else holds.
_UNDETERMINED = 1e-3
# Shares of the largest flow: the least with which an undetermined one begins, and a clear one.
_LEAST_FIRST_FLOW, _CLEAR_FLOW = 0.02, 0.02
# An estimate says nothing if its sigma is this many times the largest value of its family.
_USELESS = 10.0
# A flow within this many sigmas of zero may be none. It is known only vaguely if its sigma is this
# many times that of the finest meter which reads zero.
_SIGMAS, _VAGUE = 4.0, 5.0
_MOST_RETRIES = 2
# The sigmas of the tether on a pressure, as a share of it, and on an enthalpy, in J/kg.
_PRESSURE_TETHER, _ENTHALPY_TETHER = 0.2, 1e5
# The share of the largest flow by which heat may move a pipe's flow in one step.
_LARGEST_STEP = 0.2


class Prepared(NamedTuple):
    task: Task
    situation: Situation
    values: Floats
    #: Per variable: whether it rests on an assumption alone, and so is left empty.
    is_assumed: Mask
    #: Under energy balances: the χ² without them.
    hydraulic_chi2: Floats


def prepare(samples: Samples, *, bounded: bool, is_retry: bool = False) -> Prepared:
    """In a retry, the flows of `samples.start` decide which streams are idle."""
    engine, situation = samples.network.engine, start.situation_of(samples)
    values, hydraulic = start.first_values(engine, situation), start.without_energy(situation)
    task = start.task_of(samples, hydraulic, values, bounded=bounded)
    given = np.full_like(values, np.nan) if samples.start is None else samples.start
    is_warm = np.isfinite(given).all(axis=0)
    if not is_warm.all():
        values = start.first_flows(task, engine, hydraulic, values)
    values = np.where(is_warm & np.isnan(task.batch.fixed), given, values)
    is_assumed, pressures = np.zeros(values.shape, bool), engine.site.places.pressure
    is_assumed[pressures[pressures >= 0]] = situation.has_assumed_pressure[pressures >= 0]
    if "energy" not in situation.groups:
        return Prepared(task, situation, values, is_assumed, np.zeros(0))

    found, situation, is_free, chi2 = _with_flows(task, engine, situation, values, is_retry)
    values = np.where(is_warm & np.isnan(task.batch.fixed), values, found)
    if not is_warm.all():
        cold = start.with_open_phases(engine, situation, values)
        values = np.where(is_warm, values, start.with_mixed_enthalpies(engine, situation, cold))
    task = start.task_of(samples, situation, values, bounded=bounded)
    task = replace(task, tether=_tether(engine, situation, values, is_free))
    if "momentum" in situation.groups:
        # Where buoyancy is about to turn a loop, the linearisation is nearly singular.
        pipes = engine.flows[engine.site.pipes.stream]
        task.largest_step[pipes] = _LARGEST_STEP * situation.largest_flow
    else:
        # Cooling goes with one over the flow, so a step must not overshoot a small one.
        cooling = engine.flows[engine.site.pipes.stream[engine.site.pipes.is_insulated]]
        task.keeps_sign_above[cooling] = _LEAST_FIRST_FLOW / 4 * situation.largest_flow
    return _with_assumptions(Prepared(task, situation, values, is_assumed, chi2), engine)


def _tether(engine: Engine, situation: Situation, values: Floats, is_free: Mask) -> Floats:
    """What only a small difference in temperature tells would else wander without end: a flow to
    infinity, and a state as far as a change of phase. `is_free` is without the energy balances.
    """
    places, sigmas = engine.site.places, np.full(values.shape, np.inf)
    sigmas[engine.flows] = _USELESS * situation.largest_flow
    if len(usual := situation.conditions.usual):
        # Only a gauge that has dropped out tells well enough where its pressure should be.
        sigmas[engine.is_of("pressure")] = _PRESSURE_TETHER * usual[engine.is_of("pressure")]
    is_adrift = places.is_outlet & engine.site.ports.lacks_pressure
    adrift = places.pressure[is_adrift[:, 0] & (places.pressure >= 0)]
    sigmas[adrift] = np.abs(values[adrift])
    sigmas[places.enthalpy[places.is_outlet[:, 0]]] = _ENTHALPY_TETHER
    return np.where(is_free & (sigmas > 0), sigmas**-2.0, 0.0)


def _with_flows(
    task: Task, engine: Engine, situation: Situation, values: Floats, is_retry: bool
) -> tuple[Floats, Situation, Mask, Floats]:
    """Solves the other laws. Also returns the variables that those leave free, and their χ²."""
    rows, system, flows = engine.flows, task.system, values[engine.flows]
    outcome = minimise(task, values, _ROUGH_TOLERANCE)
    values = np.where(outcome.converged, outcome.values, values)
    batch = _final_batch(task, outcome)._replace(anchor_weight=task.regularisation)
    variance = system.solve(batch, None).variances
    is_free = ~(variance * batch.anchor_weight < _UNDETERMINED)
    if len(doubted := np.flatnonzero(is_free[rows[engine.site.pipes.stream]].any(axis=0))):
        structure = _structure_in_motion(task.take(doubted), engine, values[:, doubted])
        is_free[:, doubted] &= structure.unobservable[:, structure.pattern]
    sigma = np.where(is_free[rows], np.inf, np.sqrt(variance[rows]))
    is_meter = np.append(engine.is_of("flow") | engine.is_of("indicated_flow"), False)[
        engine.sensed
    ]
    readings, sigmas = batch.readings[is_meter], batch.sigmas[is_meter]
    finest = _least(np.where(np.isnan(readings), np.nan, sigmas))
    minimum = engine.site.inflows.minimum_flow(sigma, finest, situation)
    # A unit is idle only on good evidence: it takes a meter that reads zero to show that.
    at_zero = _least(np.where(np.abs(readings) < _SIGMAS * sigmas, sigmas, np.nan))
    is_vague = (
        engine.site.ports.is_port[:, None]
        & np.isnan(situation.known[rows])
        & (sigma > _VAGUE * at_zero)
    )
    is_open = is_free[rows] | (is_vague & (np.abs(values[rows]) < _SIGMAS * sigma))
    # Only its heat can tell such a flow, and for that it must start out as it is drawn.
    least = np.minimum(_LEAST_FIRST_FLOW * start.nearby_flows(engine, situation), sigma)
    may_turn = np.isin(np.arange(len(rows)), engine.site.pipes.stream)[:, None]
    is_backward = may_turn & (values[rows] < -least)
    values[rows] = np.where(is_open & ~is_backward, np.maximum(values[rows], least), values[rows])
    if is_retry:
        values[rows] = flows
        has_stopped = is_open & (flows == 0)
        is_open, sigma = is_open & ~has_stopped, np.where(has_stopped, at_zero, sigma)
    situation = replace(
        situation,
        flow=values[rows],
        flow_sigma=sigma,
        minimum_flow=np.where(is_open, 0.0, minimum),
        is_assumed=np.zeros(situation.is_liquid.shape, bool),
    )
    return values, situation, is_free, outcome.chi2


def _structure_in_motion(task: Task, engine: Engine, values: Floats) -> Structure:
    """At standstill a pipe's law says nothing of its flow, though it does at any other."""
    values, situation = values.copy(), cast(Situation, task.constants)
    values[engine.flows] += np.copysign(1e3 * situation.small_flow, values[engine.flows])
    batch = task.linearise(values)
    batch.row_variance[~np.isfinite(batch.target)] = np.inf
    batch = _with_sizes_for_ranks(task, engine, batch._replace(anchor_weight=0 * values))
    return task.system.structure(batch)


def _least(sigmas: Floats) -> Floats:
    """Per sample, and 0 if there is none."""
    return np.nan_to_num(np.fmin.reduce(sigmas, axis=0, initial=np.inf), posinf=0.0)


def _with_assumptions(prepared: Prepared, engine: Engine) -> Prepared:
    """Where a flow sets out and no thermometer tells, the fluid still needs a temperature."""
    task, situation, values, is_assumed, chi2 = prepared
    site, places, inflows = engine.site, engine.site.places, engine.site.inflows
    fixed, has_enthalpy = (
        np.broadcast_to(task.batch.fixed, values.shape).copy(),
        places.enthalpy >= 0,
    )
    is_origin = np.isinf(situation.given(inflows.variance)) & situation.given(inflows.has_state)
    is_origin &= ~situation.given(inflows.has_own_enthalpy)
    own = site.ports.rows_in(engine.model.index)
    is_idle = ~situation.given(site.ports.applies)
    fixed[own] = np.where(is_idle & site.ports.is_power, 0.0, fixed[own])
    is_assumed[own] = is_idle & ~site.ports.is_power
    # A unit's state is assumed only for the sake of the pipes' densities.
    is_port = places.is_inlet | places.is_outlet
    is_origin &= ~is_port | (places.is_outlet & (len(site.pipes.names) > 0))
    if is_origin.any():
        is_unknown = _is_unknown(
            replace(task, batch=task.batch._replace(fixed=fixed)), engine, values
        )
        is_open = at(is_unknown, places.enthalpy) > 0
        situation = replace(situation, is_assumed=is_origin & is_open)
        is_dry = situation.given(site.states.is_taken_as_dry)
        rows = places.quality[places.quality >= 0]
        fixed[rows] = np.where(is_dry[places.quality >= 0], 1.0, fixed[rows])
        # With nothing to borrow from, the fluid's stated temperature or saturation is the answer.
        is_stated = np.isfinite(places.fluid_temperature(situation.is_liquid))
        is_stated |= np.isnan(situation.temperature) & ~places.needs_temperature(
            situation.is_liquid
        )
        is_hidden = is_open & ~(is_stated & situation.given(inflows.has_flow))
        is_hidden |= is_open & (situation.is_assumed & is_port).any(axis=0)
        is_hidden &= ~situation.given(inflows.has_own_enthalpy)
        is_borrowed = (situation.is_assumed & (is_port | ~is_stated)).any(axis=0)
        is_assumed[own] |= is_unknown[own] & is_borrowed
        is_assumed[places.enthalpy[has_enthalpy]] = is_hidden[has_enthalpy]
        for rows in (places.enthalpy[has_enthalpy], places.temperature[has_enthalpy]):
            task.may_swing[rows] = (is_hidden & situation.is_assumed)[has_enthalpy]
    # A main whose condensate cannot be calculated must not open its junctions' mass balances.
    rows = (
        engine.model.spans["energy"].start + len(inflows.balanced) + np.arange(len(site.condensing))
    )
    is_lost = situation.is_switched_off[rows] | ~inflows.is_cooling_known(situation)[site.mains]
    fixed[engine.condensates] = np.where(is_lost, 0.0, np.nan)
    is_assumed[engine.condensates] = is_lost
    task = replace(task, constants=situation, batch=task.batch._replace(fixed=fixed))
    return Prepared(task, situation, np.where(np.isnan(fixed), values, fixed), is_assumed, chi2)


def _is_unknown(task: Task, engine: Engine, values: Floats) -> Mask:
    """Per variable: whether it is unknown even if all flows and pressures were known."""
    batch, spans = task.linearise(values), engine.model.spans
    is_heat = np.zeros((len(batch.target), 1), bool)
    is_heat[spans["energy"].start :] = True
    is_held = engine.is_of("pressure")
    is_held[engine.flows] = True
    batch = batch._replace(
        row_variance=np.where(is_heat & np.isfinite(batch.target), batch.row_variance, np.inf),
        fixed=np.where(is_held[:, None], values, batch.fixed),
        anchor_weight=np.zeros((len(values), 1)),
    )
    structure = task.system.structure(batch, brief=True)
    return np.asarray(structure.unobservable[:, structure.pattern])


def _final_batch(task: Task, outcome: Outcome) -> Batch:
    """The last linear problem, without regularisation. A failed sample's has no equations."""
    return task.batch._replace(
        jacobian=np.where(outcome.converged, outcome.jacobian, 0.0),
        target=np.where(outcome.converged, outcome.target, 0.0),
        row_variance=np.where(outcome.converged, outcome.variance, np.inf),
        anchor=np.where(outcome.converged, outcome.values, 0.0),
    )


def _with_sizes_for_ranks(task: Task, engine: Engine, batch: Batch) -> Batch:
    """A loop's small drops must not vanish beside its pressures, so there a pressure's nominal
    size is the drop that a nominal flow makes in a usual pipe.
    """
    entries, pipes = np.flatnonzero(start.is_pipe_slope(task, engine)), engine.site.pipes
    drops = np.abs(batch.jacobian[entries]) * batch.sizes[task.equations.columns[entries]]
    is_known = (drops > 0) & np.isfinite(batch.row_variance[task.equations.rows[entries]])
    usual = np.exp(np.log(np.where(is_known, drops, 1.0)).sum(axis=0) / is_known.sum(axis=0))
    rows, sizes = engine.site.places.pressure[np.r_[pipes.start, pipes.end]], batch.sizes.copy()
    if len(entries):
        sizes[rows] = np.where(np.isnan(usual), sizes[rows], usual)
    return batch._replace(
        sizes=start.with_sizes_of_formulas(engine, task.equations, batch.jacobian, sizes)
    )


class _Retries(NamedTuple):
    """The samples whose flows came out so differently that other streams may be idle."""

    samples: Indices
    starts: Floats
    #: The χ² beyond which the new solution is refuted, and the one before it stays.
    most_chi2: Floats


def solve_nonlinear(samples: Samples, bounded: bool, variances: bool) -> Solution:
    def solve(part: Samples, *, is_retry: bool) -> Solved:
        prepared = prepare(part, bounded=bounded, is_retry=is_retry)
        return _with_retries(part, prepared, bounded, variances)

    with np.errstate(all="ignore"):
        first = prepare(samples, bounded=bounded)
        solved = _with_retries(samples, first, bounded, variances)
        if {"momentum", "energy"} <= first.situation.groups:
            solved = second_starts.with_poor_minima_left(
                samples, solved, first.situation, first.hydraulic_chi2, solve
            )
    return Solution(samples.network, solved)


def _with_retries(samples: Samples, prepared: Prepared, bounded: bool, variances: bool) -> Solved:
    engine = samples.network.engine
    solved, (again, starts, most_chi2) = _solve(engine, prepared, variances)
    for _ in range(_MOST_RETRIES):
        if not len(again):
            break
        part = samples.take(again)._replace(start=starts)
        found, further = _solve(engine, prepare(part, bounded=bounded, is_retry=True), variances)
        is_better = (found.status == Status.OK) & ~(found.answer.chi2 > most_chi2)
        is_better |= solved.status[again] != Status.OK
        solved = solved.replaced(again[is_better], found.take(np.flatnonzero(is_better)))
        goes_on = is_better[further.samples]
        again, most_chi2 = again[further.samples[goes_on]], further.most_chi2[goes_on]
        starts = further.starts[:, goes_on]
    return solved


def _solve(engine: Engine, prepared: Prepared, variances: bool) -> tuple[Solved, _Retries]:
    task, situation, values, is_hidden, _ = prepared
    outcome, system = minimise(task, values), task.system
    if {"momentum", "energy"} <= situation.groups:
        outcome = buoyancy.with_failures_settled(task, engine, values, outcome)
    batch = _with_sizes_for_ranks(task, engine, _final_batch(task, outcome))
    structure = system.structure(batch)
    answer = system.solve(batch, structure, variances=variances or bool(engine.site.topology.units))
    status, causes = failures.diagnose(engine, task, situation, outcome, answer.misfit)
    if variances:
        useless = engine.model.trait("useless_sigma")
        largest = largest_of_family(np.abs(outcome.values), engine.model.families)
        useless = np.where(
            np.isnan(useless), _USELESS * np.maximum(largest, 100 * task.scale), useless
        )
        is_hidden = is_hidden | (answer.variances > useless**2)
    _hide(structure, is_hidden, engine, situation, outcome.values)
    answer = answer._replace(
        values=outcome.values, multipliers=outcome.multipliers, chi2=outcome.chi2
    )
    solved = Solved(system, batch, structure, answer, status, causes)
    if "energy" not in situation.groups:
        return solved, _Retries(np.zeros(0, int), outcome.values, np.zeros(0))
    # A flow that nothing determines has come out at any value.
    is_known = ~structure.unobservable[engine.flows][:, structure.pattern] | ~outcome.converged
    flows = np.where(is_known, outcome.values[engine.flows], situation.flow)
    is_clear = np.abs(flows) > _CLEAR_FLOW * situation.largest_flow
    has_turned = is_clear & (flows * situation.flow < 0)
    has_moved = np.abs(flows - situation.flow) > situation.minimum_flow + situation.flow_sigma
    has_stopped = np.zeros_like(has_turned)
    if engine.site.topology.units:
        # The heat may show a unit to be idle that the mass balances could not.
        has_stopped = flows**2 < _SIGMAS**2 * answer.variances[engine.flows]
        has_stopped &= is_known & (situation.minimum_flow == 0) & engine.site.ports.is_port[:, None]
        has_stopped &= answer.variances[engine.flows] < (situation.flow_sigma / _VAGUE) ** 2
    flows[
        has_stopped | (~situation.is_flowing & ~has_moved & engine.site.ports.is_port[:, None])
    ] = 0.0
    is_void = (has_turned & ~has_stopped) | (has_moved & ~situation.is_flowing)
    is_void = is_void.any(axis=0) | ~outcome.converged
    unsettled = np.flatnonzero(is_void | has_stopped.any(axis=0))
    # A flow that is only too vague to tell from zero may well be needed.
    most_chi2 = np.where(is_void, np.inf, outcome.chi2 + 2 * _SIGMAS**2)[unsettled]
    # The states of a search that failed may be anywhere, but its flows hint at what is idle.
    starts = np.where(outcome.converged, outcome.values, values)[:, unsettled]
    starts[engine.flows] = np.where(np.isnan(flows), situation.flow, flows)[:, unsettled]
    return solved, _Retries(unsettled, starts, most_chi2)


def _hide(
    structure: Structure, is_hidden: Mask, engine: Engine, situation: Situation, values: Floats
) -> None:
    """A state is unknown as a whole. The linearisation would know the temperature of one that only
    happens to lie inside the dome, or that only the end of the fluid's range holds. At standstill,
    a balance gives only what its rounded corner makes of the fluid on either side.
    """
    places = engine.site.places
    if "energy" in situation.groups:
        is_stagnant = engine.site.inflows.is_stagnant(situation, values[engine.flows])
        is_hidden[places.enthalpy[places.enthalpy >= 0]] |= is_stagnant[places.enthalpy >= 0]
    for row, formula in zip(engine.formulas, engine.site.formulas.values()):
        is_hidden[row] |= is_hidden[[engine.model.index[name] for name in formula.names()]].any(
            axis=0
        )
    is_hidden = is_hidden | structure.unobservable[:, structure.pattern]
    if "state" in situation.groups:
        (coldest, hottest), temperature = places.temperature_range, at(values, places.temperature)
        is_lost = (
            (at(is_hidden, places.enthalpy) > 0)
            | (temperature <= coldest)
            | (temperature >= hottest)
        )
        for rows in (places.temperature, places.enthalpy, places.quality):
            is_own = np.isfinite(at(situation.known, rows))
            is_hidden[rows[rows >= 0]] |= (is_lost & ~is_own)[rows >= 0]
    structure.unobservable[:, structure.pattern] = is_hidden


def structure_at_start(samples: Samples) -> Structure:
    """What the readings determine, found without solving: so even where there is no solution."""
    engine = samples.network.engine
    with np.errstate(all="ignore"):
        task, _, values, is_assumed, _ = prepare(samples, bounded=False)
        structure = _structure_in_motion(task, engine, values)
    structure.unobservable[:, structure.pattern] |= is_assumed
    return structure
