"""What the identification methods share: their options, their table, and passing the values on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

import steamspec.plugin as plugin
from steamspec.plugin import (
    DataError,
    Findings,
    InputError,
    Method,
    Mistake,
    Options,
    StreamName,
    listing,
)
from steamspec_plugins.methods._identification_checks import has_pressure_difference
from steamspec_plugins.methods._runs import Runs, find_runs
from steamspec_plugins.methods._split_variance import split_variance
from steamspec_plugins.pipe_laws._friction import colebrook

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Mask, Network, Spec
    from steamspec_plugins.methods._identifiability import Identifiability

_IN_RESISTANCE_UNITS = (
    "resistance", "sigma", "design", "combination_value", "combination_sigma",
    "run_resistance", "run_sigma", "run_design",
)  # fmt: skip
_COLUMNS = (
    "resistance", "sigma", "identifiable", "unit", "design", "ratio", "roughness [mm]",
    "combination", "combination_value", "combination_sigma", "note",
    "run", "run_resistance", "run_sigma", "run_design", "run_ratio",
)  # fmt: skip
# A flow within this many sigmas of zero in every condition is no flow.
_IDLE = 4.0
# For later steps, a pipe's share of its run is known to this part of it: by the design, which
# fouling can double, or without one, when any split is about as likely as another.
_SHARE_SIGMA_BY_DESIGN, _SHARE_SIGMA = 0.5, 0.8


class IdentificationOptions(Options):
    streams: tuple[StreamName, ...] = ()
    """The pipes to identify. If left out: those with `resistance: unknown`, or else all."""
    max_conditions: Annotated[int, Field(ge=2)] = 20_000
    """Of a longer history, this many evenly spread samples are used."""
    write_spec: bool = False
    """Write identified.yaml to the results: the spec with the values filled in."""


class Identification(Method):
    """`fit` returns `pipes` (cells of the table in SI units, by stream), `offsets` and `notes`.

    A pipe of a run has the cells `run`, `run_resistance`, `run_sigma` and `run_share`. The last is
    the part of the run's resistance that later steps give it: an assumption, and no result.
    """

    Options: ClassVar[Any] = IdentificationOptions
    stage = "identification"

    @classmethod
    def laws(cls, options: Any) -> list[Any]:
        return ["momentum"]

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        pipes = pipes_of(spec)
        mend = "Give a stream between two nodes resistance: unknown."
        if not pipes:
            yield Mistake("there is no pipe to identify", mend)
        if others := [name for name in options.streams if name not in pipes]:
            yield Mistake(f"no pressure law holds for {listing(others)}", mend)
        if pipes and not has_pressure_difference(spec):
            yield Mistake(
                "no difference of pressure is read or stated, so no resistance can be identified",
                "Add gauges at two nodes, or differential pressures at the plant and a consumer.",
            )

    def __init__(self, options: Any, network: Network) -> None:
        super().__init__(options, network)
        pipes = network.pipes
        is_chosen = np.isin(pipes.names, options.streams) if options.streams else pipes.is_unknown
        #: Rows of `network.pipes`.
        self.targets = np.flatnonzero(is_chosen if is_chosen.any() else ~is_chosen)
        self.found: dict[str, Any] = {}
        #: The pipes whose runs later steps use.
        self.in_runs: list[str] = []

    def conditions(self, history: History) -> tuple[Block, list[str]]:
        block = history.sample(self.options.max_conditions, window=1)
        is_thinned = len(block) < len(history)
        return block, [f"used {len(block):,} of the {len(history):,} samples."] * is_thinned

    def design(self, flow: Floats, viscosity: Floats) -> Floats:
        """Each target's K from its geometry and Colebrook's friction, at these flows."""
        pipes, rows = self.network.pipes, self.targets
        diameter, area = pipes.diameter[rows], np.pi / 4 * pipes.diameter[rows] ** 2
        reynolds = np.maximum(flow * diameter / (area * viscosity), 4000.0)
        lengths = (pipes.length * (1 + pipes.fittings))[rows] / diameter
        friction = colebrook(reynolds, pipes.roughness[rows] / diameter)
        return (friction * lengths + pipes.loss_coefficient[rows]) / (2 * area**2)

    def shared_by_design(self, runs: Runs, design: Floats) -> Runs:
        """Each run is shared as its pipes' geometry says, or their stated values, or evenly."""
        stated = self.network.pipes.parameters.resistance[runs.pipes]
        stated[: len(design)] = np.where(np.isnan(design), stated[: len(design)], design)
        return runs.shared_as(np.where(stated > 0, stated, np.nan))

    def roughness(self, resistance: Floats, flow: Floats, viscosity: Floats) -> Floats:
        """The roughness that would give each target this K. NaN if not even a smooth pipe would."""
        pipes, rows = self.network.pipes, self.targets
        diameter, area = pipes.diameter[rows], np.pi / 4 * pipes.diameter[rows] ** 2
        lengths = (pipes.length * (1 + pipes.fittings))[rows] / diameter
        with np.errstate(invalid="ignore", divide="ignore"):
            root = np.sqrt((2 * area**2 * resistance - pipes.loss_coefficient[rows]) / lengths)
            found = (
                3.7
                * diameter
                * (10 ** (-0.5 / root) - 2.51 * area * viscosity / (flow * diameter * root))
            )
        return np.where(found >= 0, found, np.nan)

    def describe(
        self,
        block: Block,
        runs: Runs,
        values: Floats,
        sigmas: Floats,
        known: Identifiability,
        flow: Floats,
        viscosity: Floats,
    ) -> dict[str, dict[str, Any]]:
        """The table's cells, from the runs' values. `sigmas` is NaN where none is to be given."""
        count, is_alone = len(runs), (runs.sizes == 1)[runs.run]
        names = np.array(self.network.pipes.names, object)[self.targets]
        # A sum that is less than its own sigma is no result, and would mislead later steps.
        is_vague = np.zeros(len(values), bool)
        is_vague[:count] = (runs.sizes > 1) & (sigmas > values)[:count]
        sigmas = np.where(is_vague, np.nan, sigmas)
        sums = np.where(np.isnan(sigmas), np.nan, values)[:count]
        given = np.where(is_alone, sums[runs.run], np.nan)
        design, roughness = self.design(flow, viscosity), self.roughness(given, flow, viscosity)
        run_design = runs.total(design)
        remedies = self.remedies(block, runs, known.is_known & ~is_vague)
        combinations, cells = known.combinations(), {}
        for at, (name, run) in enumerate(zip(names, runs.run)):
            cells[name] = {
                "resistance": given[at],
                "sigma": sigmas[run] if is_alone[at] else np.nan,
                "identifiable": bool(known.is_known[run] and is_alone[at]),
                "design": design[at],
                "ratio": given[at] / design[at],
                "roughness [mm]": 1e3 * roughness[at],
                "note": remedies.get(at),
            }
            weights = combinations.get(run)
            if not is_alone[at]:
                cells[name] |= {
                    "run": " + ".join(names[runs.members(run)]),
                    "run_resistance": sums[run],
                    "run_sigma": sigmas[run],
                    "run_design": run_design[run],
                    "run_ratio": sums[run] / run_design[run],
                    "run_share": runs.share[at],
                }
                if known.is_known[run]:
                    weights = 1.0 * (np.arange(len(values)) == run)
            if weights is not None and not weights[count:].any():
                terms = [
                    f"{w:.3g} * {n}".removeprefix("1 * ")
                    for w, n in zip(weights[runs.run], names)
                    if w
                ]
                cells[name] |= {
                    "combination": " + ".join(terms).replace("+ -", "- "),
                    "combination_value": weights @ values,
                    "combination_sigma": np.sqrt(weights @ known.covariance @ weights),
                }
        return cells

    def remedies(self, block: Block, runs: Runs, is_known: Mask) -> dict[int, str]:
        """For each target that is not identifiable, what would settle it."""
        network, pipes = self.network, self.network.pipes
        is_in_run, has_value = (runs.sizes > 1)[runs.run], is_known[runs.run]
        open_ones = np.flatnonzero(is_in_run | ~has_value)
        if not len(open_ones):
            return {}
        metered = block.problem(["mass"]).solve()
        read = {
            network.variables[v] for v in network.measured[~block.excluded.all(axis=1)] if v >= 0
        }
        read |= {
            f"{n}.pressure" for n, node in network.spec.nodes.items() if node.pressure is not None
        }
        meeting = Counter(end for s in network.spec.streams.values() for end in (s.start, s.end))
        remedies = {}
        for at in open_ones.tolist():
            row = self.targets[at]
            flows, sigmas = (
                metered.values[pipes.stream[row]],
                np.sqrt(metered.variances[pipes.stream[row]]),
            )
            stream = network.spec.streams[pipes.names[row]]
            ends = [str(stream.start), str(stream.end)]
            wanted = [
                f"a pressure reading at {node}" for node in ends if f"{node}.pressure" not in read
            ]
            if is_in_run[at] and has_value[at]:
                needs = " and ".join(wanted) or "pressure readings at the ends of the others"
                remedies[at] = f"Only the sum of its run is known. Alone it needs {needs}."
                continue
            if np.isnan(flows).all():
                wanted.append("a flow meter on it")
            elif not (np.abs(flows) > _IDLE * sigmas).any():
                remedies[at] = "It never flowed. It needs a condition in which it does."
                continue
            if is_in_run[at]:
                remedies[at] = (
                    "Not even the sum of its run is known. That needs the flow, a pressure or a "
                    "differential pressure at each end, and loads that change in different "
                    "proportions."
                )
                continue
            is_enclosed = all(
                network.spec.nodes[node].kind == "junction" or f"{node}.pressure" in read
                for node in ends
            )
            in_series = any(meeting[node] == 2 and f"{node}.pressure" not in read for node in ends)
            remedy = " and ".join(wanted)
            if is_enclosed and not in_series:
                remedy += (
                    ", or " * bool(wanted)
                    + "conditions in which the loads change in different proportions"
                )
            remedies[at] = "It is in series with another pipe. " * in_series + f"It needs {remedy}."
        return remedies

    def adopt(self, fitted: Any) -> None:
        self.found = fitted
        self.in_runs = [
            name
            for name, row in fitted["pipes"].items()
            if np.isfinite(np.array(row.get("run_resistance"), float))
        ]

    def runs_told_apart(self, history: History) -> list[str]:
        """The pipes of runs that this data has readings within, which a wrong share would fault."""
        if not self.in_runs:
            return []
        rows, names = self.found["pipes"], self.network.pipes.names
        now = find_runs(history.sample(window=1).problem(), self.targets, len(self.targets))
        numbers: dict[str, set[int]] = {}
        for target, number in zip(self.targets, now.run):
            numbers.setdefault(rows[names[target]].get("run"), set()).add(number)
        return [name for name in self.in_runs if len(numbers[rows[name]["run"]]) > 1]

    def survey(self, history: History) -> Findings:
        unit, rows = self.network.units["resistance"], self.found["pipes"]
        table: dict[str, Any] = {"stream": list(rows)}
        for column in _COLUMNS:
            cells = [unit.text if column == "unit" else row.get(column) for row in rows.values()]
            is_text = column in ("unit", "combination", "note", "run")
            table[column] = np.array(
                cells, object if is_text else bool if column == "identifiable" else float
            )
            if column in _IN_RESISTANCE_UNITS:
                table[column] /= unit.factor
        findings = Findings(tables={"resistances": table}, notes=list(self.found["notes"]))
        if self.in_runs:
            findings.notes.append(
                f"{listing(self.in_runs)} are known only as the sums of their runs: "
                "see run_resistance in resistances."
            )
        summed = set(self.in_runs)
        if apart := self.runs_told_apart(history):
            self.in_runs = sorted(summed.difference(apart))
            findings.notes.append(
                f"later steps do not use the runs of {listing(apart)}, since an instrument within "
                "them depends on how each sum is shared."
            )
        if unknown := [n for n, row in rows.items() if not row["identifiable"] and n not in summed]:
            findings.notes.append(f"the data cannot determine {listing(unknown)}: see resistances.")
        for name, (offset, sigma) in self.found["offsets"].items():
            factor = self.network.instrument_units[self.network.instrument_index[name]].factor
            findings.meters[name] = {"offset": offset / factor, "offset_sigma": sigma / factor}
        if self.options.write_spec:
            values = {
                n: f"{v:.6g} {unit.text}"
                for n, v in zip(rows, table["resistance"])
                if np.isfinite(v)
            }
            if left := [name for name in rows if name in summed and name not in values]:
                findings.notes.append(
                    f"identified.yaml has no values for {listing(left)}, since a spec cannot "
                    "state the sum of a run. A stored model can."
                )
            try:
                findings.files["identified.yaml"] = plugin.with_stream_values(
                    self.network.spec, "resistance", values
                )
            except InputError as error:
                findings.notes.append(f"no identified.yaml was written: {error}.")
        return findings

    def apply(self, block: Block) -> None:
        pipes, rows = (
            block.conditions.pipes,
            [self.found["pipes"][self.network.pipes.names[t]] for t in self.targets],
        )
        values, sigmas = (
            np.array([row[key] for row in rows], float) for key in ("resistance", "sigma")
        )
        runs, share_sigmas = self.runs_in_use()
        at = np.searchsorted(self.targets, runs.pipes)
        sums, sum_sigmas = (
            np.array([rows[i][key] for i in at], float) for key in ("run_resistance", "run_sigma")
        )
        values[at] = runs.share * sums
        # The pipes' errors count as independent, and must add up to the run's.
        sigmas[at] = runs.share * sum_sigmas / np.sqrt(runs.total(runs.share**2))[runs.run]
        given = np.isfinite(values)
        changed = {
            name: getattr(pipes, name).copy()
            for name in ("resistance", "friction_sigma", "friction_factor")
        }
        changed["resistance"][self.targets[given]] = values[given]
        changed["friction_sigma"][self.targets[given]] = (sigmas / values)[given]
        changed["friction_factor"][self.targets[given]] = 1.0
        block.set_pipes(**changed)
        block.bind("momentum", np.ones(len(block), bool))
        for name, (offset, _) in self.found["offsets"].items():
            block.correct(self.network.instrument_index[name], by=-offset)
        if len(at):
            block.add_lasting_variance(split_variance(block.problem(), runs, share_sigmas))

    def runs_in_use(self) -> tuple[Runs, Floats]:
        """And for each of their pipes, to what part of it its share is known."""
        names, chosen = self.network.pipes.names, set(self.in_runs)
        pipes = np.array([target for target in self.targets if names[target] in chosen], int)
        rows = [self.found["pipes"][names[pipe]] for pipe in pipes]
        numbers: dict[str, int] = {}
        run = np.array([numbers.setdefault(row["run"], len(numbers)) for row in rows], int)
        share, design = (
            np.array([row[key] for row in rows], float) for key in ("run_share", "run_design")
        )
        runs = Runs(pipes, run, np.ones(len(run)), share, np.zeros(len(run), bool))
        return runs, np.where(np.isnan(design), _SHARE_SIGMA, _SHARE_SIGMA_BY_DESIGN)


def pipes_of(spec: Spec) -> list[str]:
    return [
        name
        for name, stream in spec.streams.items()
        if stream.start and stream.end and (stream.has_geometry or stream.resistance)
    ]


def too_little(method: str, lacking: str) -> DataError:
    return DataError(f"{method} cannot identify anything: {lacking}.")


def root_mean_square(cells: Floats) -> Floats:
    return np.sqrt(np.nansum(cells**2, axis=1) / np.maximum(np.isfinite(cells).sum(axis=1), 1))
