"""Where the search for a nonlinear solution begins: at the measurements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steamspec.arrays import Floats, Mask
from steamspec.estimation.newton import Task
from steamspec.estimation.samples import Samples
from steamspec.model.model import Equations, Linearisation
from steamspec.network.appraisal import appraise
from steamspec.network.engine import Engine
from steamspec.network.places import at
from steamspec.network.situation import Situation
from steamspec.physics.substance import Phase
from steamspec.physics.tables import HIGHEST_PRESSURE, LOWEST_PRESSURE

# In nominal sizes: the least scale of a variable, and of one that an instrument reads.
_FINEST, _FINEST_MEASURED = 1e-2, 1e-4
# A flow that nothing hints at begins as this share of those near by.
_FIRST_FLOW = 0.1
# Within these kelvin of saturation, as read or as stated, an open state begins at this quality.
NEAR_SATURATION, _AT_SATURATION, _WET = 3.0, 0.1, 0.9


def situation_of(samples: Samples) -> Situation:
    engine, is_off = samples.network.engine, np.isinf(samples.slack_variance)
    return appraise(
        engine, samples.readings, samples.sigmas, samples.conditions, samples.laws, is_off
    )


def first_values(engine: Engine, situation: Situation) -> Floats:
    """The states as the readings give them, and the flows that are known. Any others are 0."""
    site, places, known = engine.site, engine.site.places, situation.known
    values, pressure = np.nan_to_num(known), situation.pressure
    temperature = places.some_temperature(situation.temperature, situation.is_liquid)
    guesses = [(places.pressure, pressure, 1e5), (places.temperature, temperature, 300.0)]
    if "state" in situation.groups:
        is_borrowed = np.isnan(at(known, places.temperature)) & ~situation.is_liquid
        boiling = np.where(is_borrowed, places.boiling_point(pressure), np.nan)
        inside = np.clip(pressure, 2 * LOWEST_PRESSURE, HIGHEST_PRESSURE)
        temperature = np.fmax(temperature, boiling)
        state = site.states.at_temperature(inside, temperature, situation.is_liquid, thermal=True)
        own = at(known, places.enthalpy)
        guesses[1] = places.temperature, state.temperature, 300.0
        guesses.append((places.enthalpy, np.where(np.isnan(own), state.enthalpy, own), 0.0))
        own = at(known, places.quality)
        guesses.append((places.quality, np.where(np.isnan(own), ~situation.is_liquid, own), 1.0))
    rows = site.ports.rows_in(engine.model.index)
    guesses.append(
        (rows, np.where(np.isnan(at(known, rows)), site.ports.guesses, at(known, rows)), 0.0)
    )
    for rows, guess, otherwise in guesses:
        values[rows[rows >= 0]] = np.nan_to_num(guess[rows >= 0], nan=otherwise)
    fixed = engine.fixed(situation.conditions)
    return np.where(np.isnan(fixed), values, fixed)


def with_open_phases(engine: Engine, situation: Situation, values: Floats) -> Floats:
    """Where nothing upstream settles the enthalpy, it begins on the side of its thermometer.

    That is so after a unit, and where spray water is not metered. If the thermometer reads the
    boiling point, the state begins wet, and stays unknown unless something else tells it.
    """
    site, places, inflows = engine.site, engine.site.places, engine.site.inflows
    is_free = np.isinf(situation.flow_sigma[inflows.stream]) & (inflows.pipe < 0)[:, None]
    is_open = inflows.at_any(is_free & situation.given(inflows.counts)) | places.is_outlet
    is_open &= situation.given(site.states.phases) == Phase.ANY
    pressure, read = situation.pressure, at(situation.known, places.temperature)
    boiling_point = places.boiling_point(np.where(is_open, pressure, np.nan))
    # An outlet without a thermometer begins as the water that it runs into.
    beyond, is_forward = np.full(read.shape, np.nan), (inflows.sign > 0) & (inflows.far >= 0)
    beyond[inflows.far[is_forward]] = read[inflows.place[is_forward]]
    is_water = places.is_outlet & ~situation.is_liquid & (beyond < boiling_point - NEAR_SATURATION)
    read = np.where(np.isnan(read) & is_water, beyond, read)
    above = read - boiling_point
    if not (is_open := np.isfinite(above) & situation.has_pressure).any():
        return values
    margin = np.where(places.is_stated, _AT_SATURATION, NEAR_SATURATION)
    quality = np.where(np.abs(above) < margin, _WET, np.nan)
    inside = np.clip(read, *places.temperature_range)
    state = site.states.at_temperature(pressure, inside, above < 0, thermal=True, quality=quality)
    values, has_enthalpy = values.copy(), places.enthalpy >= 0
    is_open &= np.isfinite(state.enthalpy) & np.isnan(at(situation.known, places.enthalpy))
    values[places.enthalpy[has_enthalpy]] = np.where(
        is_open, state.enthalpy, at(values, places.enthalpy)
    )[has_enthalpy]
    return values


def with_mixed_enthalpies(engine: Engine, situation: Situation, values: Floats) -> Floats:
    """A unit's inlet begins as the mixture of what enters it. No reading tells a vessel's."""
    places, inflows = engine.site.places, engine.site.inflows
    rows = np.flatnonzero(places.is_inlet[:, 0] & (places.enthalpy >= 0))
    arriving = np.maximum(situation.flow[inflows.stream] * inflows.sign[:, None], 0.0)
    upstream = at(at(values, places.enthalpy), inflows.far)
    arriving = np.where(situation.given(inflows.counts) & np.isfinite(upstream), arriving, 0.0)
    mixed = inflows.by_place(arriving * np.nan_to_num(upstream)) / inflows.by_place(arriving)
    values, variables = values.copy(), places.enthalpy[rows]
    values[variables] = np.where(np.isnan(mixed[rows]), values[variables], mixed[rows])
    return values


def nominal_sizes(engine: Engine, situation: Situation, values: Floats) -> Floats:
    model = engine.model
    largest = situation.largest_flow * model.trait("per_flow") * model.factors
    return model.nominal_sizes(np.where(model.trait("is_extensive"), largest, values))


def with_sizes_of_formulas(
    engine: Engine, equations: Equations, jacobian: Floats, sizes: Floats
) -> Floats:
    """A formula's nominal size is what those of its variables make of it."""
    if "formula" not in equations.groups or not len(engine.formulas):
        return sizes
    sizes = sizes.copy()
    sizes[engine.formulas] = 0.0
    reach = (equations.sum_rows @ np.abs(jacobian * sizes[equations.columns]))[
        engine.model.spans["formula"]
    ]
    sizes[engine.formulas] = np.where(reach > 0, reach, 1.0)
    return sizes


def task_of(samples: Samples, situation: Situation, values: Floats, *, bounded: bool) -> Task:
    network, engine = samples.network, samples.network.engine
    equations, sizes = (
        engine.model.in_force(situation.groups),
        nominal_sizes(engine, situation, values),
    )
    nothing = Linearisation(np.zeros((0, 1)), *np.zeros((2, equations.count, 1)))
    lower, upper = _domain(engine, situation)
    if bounded:
        lower, upper = np.maximum(lower, network.lower), np.minimum(upper, network.upper)
    pressures, is_gas = engine.site.places.pressure, ~situation.is_liquid
    keeps_sign_above = np.full(values.shape, np.nan)
    keeps_sign_above[pressures[pressures >= 0]] = np.where(is_gas, 0.0, np.nan)[pressures >= 0]
    return Task(
        equations,
        engine.system(equations),
        situation,
        samples.conditions.atmosphere,
        samples.batch(nothing, engine.fixed(samples.conditions), sizes),
        _scale(samples, sizes),
        keeps_sign_above,
        np.repeat(engine.model.trait("largest_step"), values.shape[1], axis=1),
        np.zeros(values.shape),
        values.copy(),
        lower,
        upper,
        np.setdiff1d(engine.formulas, network.sensed),
        np.zeros(values.shape, bool),
    )


def _domain(engine: Engine, situation: Situation) -> tuple[Floats, Floats]:
    """The fluid's range. A state that the readings hardly determine would else wander out of it."""
    places, count = engine.site.places, len(engine.model.variables)
    lower, upper = np.full(count + 1, -np.inf), np.full(count + 1, np.inf)
    if "state" in situation.groups:
        has_state = places.enthalpy >= 0
        rows = places.temperature[has_state]
        lower[rows], upper[rows] = (limit[has_state, 0] for limit in places.temperature_range)
        # A pipe law that needs a pressure below zero has no solution, and must be seen to.
        is_loose = has_state & ~places.is_liquid[:, 0]
        if "momentum" in situation.groups:
            is_loose[engine.site.pipes.start] = is_loose[engine.site.pipes.end] = False
        rows = places.pressure[is_loose]
        lower[rows], upper[rows] = 3 * LOWEST_PRESSURE, HIGHEST_PRESSURE
    return lower[:count], upper[:count]


def _scale(samples: Samples, sizes: Floats) -> Floats:
    """A variable's own sigma, or else its nominal size as finely as any instrument reads."""
    sensed = samples.network.sensed
    sigmas = np.where(np.isnan(samples.readings), np.nan, samples.sigmas) / at(sizes, sensed)
    finest = np.fmin.reduce(sigmas, axis=0, initial=np.inf)
    scale = np.repeat(np.clip(np.nan_to_num(finest, posinf=0.0), _FINEST, 1.0)[None], len(sizes), 0)
    own = np.maximum(sigmas, _FINEST_MEASURED)[sensed >= 0]
    scale[sensed[sensed >= 0]] = np.fmin(own, scale[sensed[sensed >= 0]])
    return scale * sizes


def is_pipe_slope(task: Task, engine: Engine) -> Mask:
    """Per entry of the Jacobian: whether it is a pipe law's derivative by the flow."""
    span, equations = engine.model.spans["momentum"], task.equations
    is_pipe = (equations.rows >= span.start) & (equations.rows < span.stop)
    return is_pipe & engine.is_of("flow")[equations.columns]


def _read_or_usual_flows(engine: Engine, situation: Situation) -> Floats:
    known, usual = situation.known[engine.flows], situation.conditions.usual
    return np.where(np.isnan(known), usual[engine.flows], known) if len(usual) else known


def nearby_flows(engine: Engine, situation: Situation) -> Floats:
    """Per stream: the largest known flow at whichever of its ends has less, or else anywhere.

    A plant's cooling water says nothing of the size of its vents.
    """
    inflows, flows = engine.site.inflows, np.abs(_read_or_usual_flows(engine, situation))
    largest = np.full((len(engine.site.places.names), flows.shape[1]), np.nan)
    np.fmax.at(largest, inflows.place, flows[inflows.stream])
    found = np.full(flows.shape, np.nan)
    np.fmin.at(found, inflows.stream, np.where(largest > 0, largest, np.nan)[inflows.place])
    found[engine.site.pipes.stream] = np.nan
    return np.fmax(
        np.where(np.isnan(found), situation.largest_flow, found), 100 * situation.small_flow
    )


def first_flows(task: Task, engine: Engine, situation: Situation, values: Floats) -> Floats:
    """Reconcile with every drop roughly proportional to its flow, which has one sure solution.

    `task` is without energy balances.
    """
    site, pipes, values = engine.site, engine.site.pipes, values.copy()
    state = site.states.at_temperature(
        situation.pressure, situation.temperature, situation.is_liquid
    )
    usual = site.usual_flows(state.density, situation.is_liquid)
    flows = engine.flows
    guess = _read_or_usual_flows(engine, situation)
    values[flows] = np.where(np.isnan(guess), _FIRST_FLOW * nearby_flows(engine, situation), guess)
    values[flows[pipes.stream]] = np.where(np.isnan(usual), situation.largest_flow / 4, usual)
    batch, anchor = task.linearise(values), values.copy()
    if "momentum" in situation.groups:
        entries = np.flatnonzero(is_pipe_slope(task, engine))
        rows = task.equations.rows[entries]
        # The secant of a quadratic law from zero has half the slope of its tangent.
        batch.jacobian[entries] /= 2
        friction = -batch.jacobian[entries] * values[task.equations.columns[entries]]
        batch.target[rows] += friction
        batch.row_variance[rows] += np.nan_to_num(friction / 2) ** 2
        anchor[flows[pipes.stream]] = 0.0
    else:
        # With heat losses alone, start from warm to cold.
        is_backward = situation.temperature[pipes.start] < situation.temperature[pipes.end]
        anchor[flows[pipes.stream]] *= np.where(is_backward, -1.0, 1.0)
    batch.row_variance[~np.isfinite(batch.target)] = np.inf
    batch = batch._replace(anchor=anchor, anchor_weight=batch.anchor_weight / 1e3)
    found = task.system.solve(batch, None, variances=False).values
    is_pressure = engine.is_of("pressure")
    found[is_pressure] = np.clip(
        found[is_pressure], 0.7 * values[is_pressure], 1.5 * values[is_pressure]
    )
    return np.where(np.isnan(task.batch.fixed), found, task.batch.fixed)


def without_energy(situation: Situation) -> Situation:
    return replace(
        situation,
        groups=situation.groups
        - (
            {"energy", "state", "formula", "performance"} if "energy" in situation.groups else set()
        ),
    )
