"""Takes a prepared chain over its samples, and gathers the results."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from steamspec.pipeline.block import take_samples
from steamspec.pipeline.chain import Chain
from steamspec.pipeline.history import Piece, Steps, labelled, map_pieces, steps_of
from steamspec.results.collector import Collector, Outcome
from steamspec.results.episodes import Episodes
from steamspec.results.folder import SUMMARY
from steamspec.results.meters import MeterTable
from steamspec.results.plausibility import Plausibility
from steamspec.results.result import column_types
from steamspec.results.wide import as_array, wide_tables
from steamspec.results.writing import Format, TableWriter

STANDARD_TABLES = ("values", "sigmas", "flags", "checks", "redundant", "events", "meters")


@dataclass(frozen=True)
class _Finish:
    """The work on one piece, wherever it runs."""

    steps: Steps
    collectors: Sequence[Collector]
    loses_at: Sequence[str]

    def __call__(self, piece: Piece) -> tuple[dict[str, pa.Table], list[Any]]:
        block = self.steps.process(piece)
        if block.estimate is None:
            block.reconcile()
        block = take_samples(block, piece.core)
        digests = [collector.digest(block) for collector in self.collectors]
        with_readings = any(collector.needs_readings for collector in self.collectors)
        return wide_tables(block, self.loses_at, with_readings), digests


class Gathering:
    """Iterate over `blocks()` to the end, and then ask for the `outcome`."""

    def __init__(self, chain: Chain, extras: Sequence[Callable[..., Collector]] = ()) -> None:
        self._chain, history = chain, chain.history
        arguments = steps_of(history).network, history.times, len(history)
        # The meters table digests first, for it adds the checks; it finishes after the events.
        self._meters, self._episodes = MeterTable(*arguments), Episodes(*arguments)
        self._plausibility = Plausibility(*arguments)
        self._extras = [collector(*arguments) for collector in extras]

    def blocks(self, first: int = 0) -> Iterator[dict[str, pa.Table]]:
        """The wide tables of each block from sample `first` on, in time order."""
        history = labelled(self._chain.history, "results")
        network = steps_of(history).network
        losing = {name for _, method in self._chain.methods for name in method.loses_at}
        losing |= {name for name, node in network.spec.nodes.items() if node.loss is not None}
        collectors = [self._meters, self._plausibility, self._episodes, *self._extras]
        task = _Finish(steps_of(history), collectors, [j for j in network.junctions if j in losing])
        for tables, digests in map_pieces(history, task, first):
            for collector, digest in zip(collectors, digests):
                collector.add(digest)
            yield tables

    def outcome(self, summary: dict[str, Any]) -> Outcome:
        outcome = Outcome(self._chain, summary)
        summary["mistakes"] = [mistake.in_one_line() for mistake in self._chain.mistakes]
        summary["notes"][:0] = summary["mistakes"]
        for name, findings in self._chain.findings:
            summary["notes"] += [f"{name}: {note}" for note in findings.notes]
            outcome.files |= {
                Path(file).name: text.encode() for file, text in findings.files.items()
            }
            for table, columns in findings.tables.items():
                arrays = {header: as_array(cells) for header, cells in columns.items()}
                outcome.tables[table] = pl.DataFrame(pa.table(arrays))
        if self._chain.self_fitted:
            summary["notes"].append(
                f"No model was given, so {', '.join(self._chain.self_fitted)} learnt from this "
                "run's own data. To judge against a good period, use `fit` and `--model`."
            )
        for collector in (self._plausibility, self._episodes, self._meters, *self._extras):
            collector.finish(outcome)
        return outcome


def write_results(
    gathering: Gathering, summary: dict[str, Any], folder: Path | None, file_format: Format
) -> dict[str, Any]:
    """Completes `summary`. Without a folder, returns the tables instead of writing them."""
    writer, types = TableWriter(folder, file_format), {}

    def append(tables: dict[str, pa.Table]) -> None:
        for name, table in tables.items():
            if name not in types:
                types[name] = column_types(table)
            writer.append(name, table)

    try:
        for tables in gathering.blocks():
            append(tables)
        outcome = gathering.outcome(summary)
        append({name: table.to_arrow() for name, table in outcome.tables.items()})
    finally:
        kept = writer.close()
    summary["tables"], summary["files"] = types, []
    if folder is not None:
        for name, content in outcome.files.items():
            (folder / name).write_bytes(content)
        summary["files"] = sorted([SUMMARY, *(path.name for path in folder.iterdir())])
        text = json.dumps(summary, indent=1, ensure_ascii=False) + "\n"
        (folder / SUMMARY).write_text(text, encoding="utf-8")
    return kept
