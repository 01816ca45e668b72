"""Makes a spec's chain ready for a set of readings: each step fitted and surveyed in turn."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.errors import Diagnostic
from steamspec.network.network import Network
from steamspec.pipeline.executors import Executor
from steamspec.pipeline.findings import Findings
from steamspec.pipeline.history import History, Progress, Steps, labelled, steps_of, with_step
from steamspec.pipeline.method import Method
from steamspec.pipeline.model import Model, options_in_force, steps_unused_by
from steamspec.pipeline.storage import StorageStep
from steamspec.pipeline.transport import TransportStep
from steamspec.readings.table import Readings
from steamspec.registry import load_plugin, options_for
from steamspec.spec.models import Step

_USUAL_WINDOWS, _WINDOW = 40, 100


@dataclass
class Chain:
    """The prepared steps. `history` yields blocks that have passed through all of them."""

    history: History
    model: Model
    findings: list[tuple[str, Findings]] = field(default_factory=list)
    #: Steps that learnt from the very data that they judge.
    self_fitted: list[str] = field(default_factory=list)
    methods: list[tuple[str, Method]] = field(default_factory=list)

    @property
    def mistakes(self) -> list[Diagnostic]:
        return [mistake for _, findings in self.findings for mistake in findings.mistakes]


def prepare(
    network: Network,
    readings: Readings,
    model: Model | None = None,
    *,
    executor: Executor = map,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    is_reference: bool = False,
) -> Chain:
    """Fit each step, or take what `model` holds for it, and let it survey the readings."""
    spec = network.spec
    if model is not None:
        model.check_against(spec)
    usual = _usual_readings(network, readings) if model is None else model.usual_readings(spec)
    history = History(readings, Steps(network, usual), executor, chunk_size, progress)
    chain = Chain(replace(history, is_reference=is_reference), Model.begin(spec, usual))
    for name in steps_unused_by(spec, model) if model else ():
        note = "the model holds this step, but the chain does not, so what it learnt is not used."
        chain.findings.append((name, Findings(notes=[note])))
    is_steady = True
    for position, step in enumerate(spec.chain):
        name, method = step.method, _method_of(step, network)
        if is_steady and (method.stage != "screening" or position == len(spec.chain) - 1):
            # What screening takes out must not pass for a change in time.
            chain.history, is_steady = in_time(chain.history), False
        history = labelled(chain.history, name)
        if type(method).fit is not Method.fit:
            if model is None:
                fitted = as_json(method.fit(history))
                chain.self_fitted += [] if fitted is None else [name]
            else:
                fitted = model.fitted_for(spec, position, optional=method.fit_is_optional)
            if fitted is not None or not method.fit_is_optional:
                chain.model.add(name, options_in_force("methods", name, step), fitted)
            method.adopt(fitted)
        if (findings := method.survey(history)) is not None:
            chain.findings.append((name, findings))
        chain.history = with_step(history, name, method)
        chain.methods.append((name, method))
    return chain


def survey_alone(network: Network, readings: Readings, step: Step) -> Findings:
    """What one step that needs no fit finds in the readings as they were read."""
    history = History(readings, Steps(network, _usual_readings(network, readings)))
    return _method_of(step, network).survey(history) or Findings()


def _method_of(step: Step, network: Network) -> Method:
    options = options_for("methods", step.method, step)
    method: Method = load_plugin("methods", step.method)(options, network)
    return method


def _usual_readings(network: Network, readings: Readings) -> Floats:
    return network.meters.usual_readings(spread_sample(readings))


def in_time(history: History) -> History:
    """The same samples, with what the spec's storage and delay add to their balances."""
    network = steps_of(history).network
    topology = network.engine.site.topology
    if history.times is not None and topology.stores:
        history = with_step(history, "storage", StorageStep(network, history))
    if history.times is not None and topology.delayed:
        history = with_step(
            history, "transport", TransportStep(network, labelled(history, "delay"))
        )
    return history


def spread_sample(readings: Readings) -> Floats:
    """Raw readings from all over the run, enough to tell what is usual."""
    if readings.count <= _USUAL_WINDOWS * _WINDOW:
        return readings.read(0, readings.count)[0]
    starts = np.linspace(0, readings.count - _WINDOW, _USUAL_WINDOWS).astype(int)
    return np.hstack([readings.read(start, start + _WINDOW)[0] for start in starts.tolist()])


def as_json(value: Any) -> Any:
    """Plain data, exactly as a stored model would give it back. NaN and infinity become None."""
    text = json.dumps(value, default=lambda item: item.tolist())
    return json.loads(text, parse_constant=lambda _: None)
