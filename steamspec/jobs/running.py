"""The main job, and the fit of a reference period."""

from __future__ import annotations

import os
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

from steamspec.errors import ConnectorError, InputError
from steamspec.jobs.collectors import extra_collectors
from steamspec.network.network import Network
from steamspec.pipeline.chain import prepare
from steamspec.pipeline.executors import open_executor
from steamspec.pipeline.history import Progress
from steamspec.pipeline.model import Model, identity_of, with_provenance
from steamspec.readings.opening import DataSource, open_readings
from steamspec.results.finishing import STANDARD_TABLES, Gathering, write_results
from steamspec.results.folder import SUMMARY, staged
from steamspec.results.result import Result
from steamspec.results.summary import begin_summary
from steamspec.results.write_back import WriteBack
from steamspec.results.writing import Format
from steamspec.spec.loading import SpecSource, load

PathLike = str | os.PathLike[str]


def run(
    spec: SpecSource,
    data: DataSource = None,
    out: PathLike | None = None,
    *,
    format: Format = "csv",
    model: Model | PathLike | None = None,
    report: bool = True,
    xlsx: bool = False,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    write_back: bool = False,
) -> Result:
    """Validate the spec, take the data through its chain, and return the results.

    `data` is a path, a pandas or polars frame, or a list of them; without it, the spec's `data:`
    section names the source. With `out` the results go to that folder; without, they stay in
    memory and there is no report. With `write_back` they also go where the spec's
    `data.write_back` says. Raises InputError for a bad spec, data or argument.
    """
    network = Network(load(spec))
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"chunk_size is {chunk_size}, but must be at least 1")
    stored = model if model is None or isinstance(model, Model) else Model.load(model)
    if stored is not None:
        stored.check_against(network.spec)
    writer = WriteBack(network) if write_back else None
    with ExitStack() as stack:
        staging = stage_results(stack, out, format)
        executor = stack.enter_context(open_executor(workers, scheduler))
        readings = stack.enter_context(closing(open_readings(network.spec, data, start, end)))
        if writer is not None and readings.times is None:
            raise InputError("the data has no times, so its results cannot be written back")
        chain = prepare(
            network, readings, stored, executor=executor, chunk_size=chunk_size, progress=progress
        )
        summary = begin_summary(network, readings)
        if stored is not None:
            summary["model"] = identity_of(stored)
        has_folder = out is not None
        extras = extra_collectors(report=report and has_folder, xlsx=xlsx and has_folder)
        tables = write_results(Gathering(chain, extras), summary, staging, format)
    result = Result(summary, None if out is None else Path(out), tables)
    if writer is not None:
        try:
            writer.write_past(result)
        except ConnectorError as error:
            kept = "" if out is None else f" The results are in {out}."
            error.args = (f"{str(error).rstrip('.')}.{kept} To run it again doubles nothing.",)
            raise
    return result


def stage_results(stack: ExitStack, out: PathLike | None, file_format: str) -> Path | None:
    if file_format not in ("csv", "parquet"):
        raise InputError(f'the format is "{file_format}", but must be csv or parquet')
    expected = [SUMMARY, *(f"{name}.{file_format}" for name in STANDARD_TABLES)]
    return None if out is None else stack.enter_context(staged(Path(out), expected))


def fit(
    spec: SpecSource,
    data: DataSource = None,
    out: PathLike | None = None,
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    progress: Progress | None = None,
) -> Model:
    """Let each step of the chain learn from a good period. With `out`, store the model there."""
    network = Network(load(spec))
    with (
        closing(open_readings(network.spec, data, start, end)) as readings,
        open_executor() as executor,
    ):
        chain = prepare(network, readings, executor=executor, progress=progress, is_reference=True)
    notes = [
        *readings.notes,
        *(f"{name}: {note}" for name, findings in chain.findings for note in findings.notes),
    ]
    model = with_provenance(chain.model, readings.sources, notes)
    if out is not None:
        model.save(out)
    return model
