"""Checks of a spec's chain: each step's options, and an order that can work."""

from __future__ import annotations

from typing import Any, NamedTuple

from steamspec.errors import listing
from steamspec.spec.document import Key
from steamspec.spec.inspection import Inspection

_PREPARING = ("screening", "estimation", "pipe_model", "gross_errors")
_WEIGHING = ("pipe_model", "gross_errors", "reconciliation", "identification")


class _Step(NamedTuple):
    key: Key
    name: str
    plugin: Any


def check_chain(inspection: Inspection) -> set[str]:
    """Returns the laws that the steps use."""
    steps, laws = [], set()
    for key, step in inspection.items("chain"):
        plugin, options = inspection.plugin("methods", step, key)
        if plugin is not None:
            steps.append(_Step((*key, "method"), step.method, plugin))
        if options is not None:
            laws.update(plugin.laws(options))
            if not inspection.damaged:
                for mistake in plugin.check(options, inspection.spec):
                    inspection.error(steps[-1].key, mistake.cause, mistake.mend)
    if not inspection.spec.chain:
        inspection.lacks(("chain",), "the chain is empty", "Add a step, or remove it.", ("chain",))
    _check_order(inspection, steps)
    if len(steps) == len(inspection.spec.chain):
        _check_estimated_sigmas(inspection, steps)
    return laws


def _check_order(inspection: Inspection, steps: list[_Step]) -> None:
    reconcilers = [at for at, step in enumerate(steps) if step.plugin.stage == "reconciliation"]
    for position, step in enumerate(steps):
        too_early = [
            other.name
            for other in steps[:position]
            if {other.name, other.plugin.stage} & set(step.plugin.precedes)
        ]
        if reconcilers and position > reconcilers[-1] and step.plugin.stage in _PREPARING:
            last = steps[reconcilers[-1]].name
            cause = f"{step.name} comes after {last}, too late for the results to take it in"
            inspection.error(step.key, cause, f"Move it before {last}.")
        elif too_early:
            cause = f"{step.name} comes after {too_early[0]}, which needs its work"
            inspection.error(step.key, cause, f"Move it before {too_early[0]}.")


def _check_estimated_sigmas(inspection: Inspection, steps: list[_Step]) -> None:
    waiting = [
        name
        for name, instrument in inspection.spec.instruments.items()
        if any(term.of == "estimate" for term in instrument.sigma or instrument.accuracy or ())
    ]
    estimator = next((step for step in steps if step.plugin.estimates_sigmas), None)
    if not waiting:
        return
    if estimator is None:
        cause = f"no step estimates the sigma of {listing(waiting)}"
        mend = "Add the method variance to the chain, before any step that uses the balances."
        inspection.lacks(("instruments", waiting[0], "sigma"), cause, mend, ("chain",))
        return
    for step in steps[: steps.index(estimator)]:
        if step.plugin.stage in _WEIGHING:
            cause = f"{step.name} needs the sigma of {listing(waiting)} before it is estimated"
            inspection.error(step.key, cause, f"Move {estimator.name} before it.")
