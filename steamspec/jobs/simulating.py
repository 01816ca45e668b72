"""Solves a network forward from its fixed values and boundary readings."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import ExitStack, closing
from pathlib import Path

from steamspec.errors import InputError
from steamspec.jobs.boundaries import choose_boundaries, may_be_boundary
from steamspec.jobs.running import PathLike, stage_results
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.pipeline.chain import prepare
from steamspec.pipeline.history import Progress
from steamspec.readings.opening import DataSource, open_readings
from steamspec.readings.table import Readings
from steamspec.results.collector import Collector, Outcome
from steamspec.results.finishing import Gathering, write_results
from steamspec.results.result import Result
from steamspec.results.summary import begin_summary
from steamspec.results.writing import Format
from steamspec.spec.equipment import expanded
from steamspec.spec.loading import SpecSource, load, load_changed
from steamspec.spec.models import Spec, law_of
from steamspec.spec.topology import Topology


def simulate(
    spec: SpecSource,
    data: DataSource = None,
    out: PathLike | None = None,
    *,
    format: Format = "csv",
    progress: Progress | None = None,
) -> Result:
    """Every flow, pressure and temperature that follows from the boundaries. Results as `run`'s.

    The boundaries are the spec's fixed values and, with `data`, the readings at sources, at sinks
    and on the streams that reach them. Where those leave something open, as on a closed loop, just
    enough of the other instruments join them. Raises InputError if they are too few or too many.
    """
    whole = load(spec)
    has_pipes = any(law_of(whole, stream) for stream in whole.streams.values())
    laws = tuple(dict.fromkeys([*whole.balances, *(["momentum"] if has_pipes else [])]))
    topology = Topology(expanded(whole))
    candidates = [name for name in whole.instruments if may_be_boundary(topology, laws, name)]
    network = Network(_forward(whole, laws, candidates))
    with ExitStack() as stack:
        staging = stage_results(stack, out, format)
        readings = (
            Readings.unread(len(network.instruments))
            if data is None
            else open_readings(network.spec, data)
        )
        stack.enter_context(closing(readings))
        inputs, notes = choose_boundaries(prepare(network, readings).history.sample(200, window=1))
        if inputs != candidates:
            network = Network(_forward(whole, laws, inputs))
        summary = begin_summary(network, readings)
        summary["notes"] += notes
        chain = prepare(network, readings, progress=progress)
        tables = write_results(Gathering(chain, [_MovedBoundaries]), summary, staging, format)
    return Result(summary, None if out is None else Path(out), tables)


class _MovedBoundaries(Collector):
    """The boundaries are readings with sigmas, so a demand that cannot be met moves them."""

    def digest(self, block: Block) -> None:
        """The meters table counts the samples that fail the global test."""

    def add(self, digest: None) -> None:
        """There is nothing to add up."""

    def finish(self, outcome: Outcome) -> None:
        counts = outcome.summary["counts"]
        if moved := counts["tested"] - counts["passed"]:
            outcome.summary["notes"].append(
                f"In {moved:,} of the samples no state was found that meets all boundary values, "
                "as when a pipe would choke. Their results have other boundary values than those "
                "given, and `passed` is false in checks."
            )


def _forward(spec: Spec, laws: tuple[str, ...], inputs: Collection[str]) -> Spec:
    """The same site under these laws, with no bounds, and its other instruments only monitored."""
    inputs, instruments = set(inputs), {}
    for name, meter in spec.instruments.items():
        if any(term.of == "estimate" for term in meter.sigma or meter.accuracy or ()):
            raise InputError(
                f"simulate needs a stated sigma for {name}, to give the results theirs"
            )
        instruments[name] = meter if name in inputs else meter.model_copy(update={"measures": None})
    return load_changed(
        spec,
        balances=laws,
        streams={
            n: s.model_copy(update={"min": None, "max": None}) for n, s in spec.streams.items()
        },
        instruments=instruments,
        correlations=tuple(c for c in spec.correlations if inputs.issuperset(c.between)),
        chain=({"method": "reconcile"},),
    )
