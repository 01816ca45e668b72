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
from steamspec_plugins.pipe_laws._friction import colebrook

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Network, Spec
    from steamspec_plugins.methods._identifiability import Identifiability

_IN_RESISTANCE_UNITS = ("resistance", "sigma", "design", "combination_value", "combination_sigma")
_COLUMNS = (
    "resistance", "sigma", "identifiable", "unit", "design", "ratio", "roughness [mm]",
    "combination", "combination_value", "combination_sigma", "note",
)  # fmt: skip
# A flow within this many sigmas of zero in every condition is no flow.
_IDLE = 4.0


class IdentificationOptions(Options):
    streams: tuple[StreamName, ...] = ()
    """The pipes to identify. If left out: those with `resistance: unknown`, or else all."""
    max_conditions: Annotated[int, Field(ge=2)] = 20_000
    """Of a longer history, this many evenly spread samples are used."""
    write_spec: bool = False
    """Write identified.yaml to the results: the spec with the values filled in."""


class Identification(Method):
    """`fit` returns `pipes` (cells of the table in SI units, by stream), `offsets` and `notes`."""

    Options: ClassVar[Any] = IdentificationOptions
    stage = "identification"

    @classmethod
    def laws(cls, options: Any) -> list[Any]:
        return ["momentum"]

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        pipes = [
            n
            for n, s in spec.streams.items()
            if s.start and s.end and (s.has_geometry or s.resistance)
        ]
        mend = "Give a stream between two nodes resistance: unknown."
        if not pipes:
            yield Mistake("there is no pipe to identify", mend)
        if others := [name for name in options.streams if name not in pipes]:
            yield Mistake(f"no pressure law holds for {listing(others)}", mend)

    def __init__(self, options: Any, network: Network) -> None:
        super().__init__(options, network)
        pipes = network.pipes
        is_chosen = np.isin(pipes.names, options.streams) if options.streams else pipes.is_unknown
        #: Rows of `network.pipes`.
        self.targets = np.flatnonzero(is_chosen if is_chosen.any() else ~is_chosen)
        self.found: dict[str, Any] = {}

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
        values: Floats,
        sigmas: Floats,
        known: Identifiability,
        flow: Floats,
        viscosity: Floats,
    ) -> dict[str, dict[str, Any]]:
        """The table's cells. `sigmas` is NaN where a value is not to be given."""
        pipes, count = self.network.pipes, len(self.targets)
        names = [pipes.names[row] for row in self.targets]
        given = np.where(np.isnan(sigmas), np.nan, values)[:count]
        design, roughness = self.design(flow, viscosity), self.roughness(given, flow, viscosity)
        combinations, remedies, cells = known.combinations(), self.remedies(block, known), {}
        for at, name in enumerate(names):
            cells[name] = {
                "resistance": given[at],
                "sigma": sigmas[at],
                "identifiable": bool(known.is_known[at]),
                "design": design[at],
                "ratio": given[at] / design[at],
                "roughness [mm]": 1e3 * roughness[at],
                "note": remedies.get(at),
            }
            weights = combinations.get(at)
            if weights is not None and not weights[count:].any():
                terms = [f"{w:.3g} * {n}".removeprefix("1 * ") for w, n in zip(weights, names) if w]
                cells[name] |= {
                    "combination": " + ".join(terms).replace("+ -", "- "),
                    "combination_value": weights @ values,
                    "combination_sigma": np.sqrt(weights @ known.covariance @ weights),
                }
        return cells

    def remedies(self, block: Block, known: Identifiability) -> dict[int, str]:
        """For each target that is not identifiable, what would settle it."""
        network, pipes = self.network, self.network.pipes
        open_ones = np.flatnonzero(~known.is_known[: len(self.targets)])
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
            ends = [network.nodes[node] for node in (pipes.start[row], pipes.end[row])]
            wanted = [
                f"a pressure reading at {node}" for node in ends if f"{node}.pressure" not in read
            ]
            if np.isnan(flows).all():
                wanted.append("a flow meter on it")
            elif not (np.abs(flows) > _IDLE * sigmas).any():
                remedies[at] = "It never flowed. It needs a condition in which it does."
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

    def survey(self, history: History) -> Findings:
        unit, rows = self.network.units["resistance"], self.found["pipes"]
        table: dict[str, Any] = {"stream": list(rows)}
        for column in _COLUMNS:
            cells = [unit.text if column == "unit" else row.get(column) for row in rows.values()]
            is_text = column in ("unit", "combination", "note")
            table[column] = np.array(
                cells, object if is_text else bool if column == "identifiable" else float
            )
            if column in _IN_RESISTANCE_UNITS:
                table[column] /= unit.factor
        findings = Findings(tables={"resistances": table}, notes=list(self.found["notes"]))
        if unknown := [name for name, row in rows.items() if not row["identifiable"]]:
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


def too_little(method: str, lacking: str) -> DataError:
    return DataError(f"{method} cannot identify anything: {lacking}.")


def root_mean_square(cells: Floats) -> Floats:
    return np.sqrt(np.nansum(cells**2, axis=1) / np.maximum(np.isfinite(cells).sum(axis=1), 1))
