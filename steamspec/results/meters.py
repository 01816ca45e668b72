"""meters.csv: each instrument's availability, redundancy, VDI 2048 figures and verdict."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import polars as pl

from steamspec.arrays import Floats, Indices
from steamspec.compiled import Rows, compiled, compiled_sums, flat_rows
from steamspec.pipeline.block import Block, ledger_of, total_variances
from steamspec.pipeline.flags import Flag
from steamspec.readings.table import Quality
from steamspec.results.collector import Collector, Outcome
from steamspec.results.episodes import IN_BRIEF_EPISODES, PASSING_KINDS
from steamspec.results.wide import add_checks
from steamspec.spec.uncertainty import Z95

_SUMS = 8
_PAIRED, _MEASURED, _RECONCILED, _SIGMA, _RECONCILED_SIGMA, _CHECKED, _REDUNDANCY, _LOCAL = range(
    _SUMS
)
_FAILED = _SUMS
# What a lasting flag makes of an instrument, the gravest first.
_VERDICTS = {
    "out_of_range": "out_of_range",
    "frozen": "frozen",
    "erratic": "erratic",
    "gross_error": "biased",
    "ambiguous": "ambiguous",
    "pca": "suspect",
    "mismatch": "suspect",
}
_OFTEN, _LEAST_SHARE = 0.02, 0.25
_FAULT_COLUMNS = ("gain_error", "gain_error_sigma", "offset", "offset_sigma")
_CALIBRATION_COLUMNS = (
    "fault_probability", "calibration_error", "calibration_error_sigma", "calibration_limit",
    "noise", "delay",
)  # fmt: skip
# An instrument that reads in a smaller share of the samples is too little known to be called sound.
_LEAST_AVAILABLE = 0.01


def _compare_block(block: Block) -> tuple[Floats, Indices]:
    """Sums per instrument, and each sample's count of failed local tests."""
    estimate = block.estimate
    assert estimate is not None
    sums, failures = np.zeros((len(block.flags), _SUMS + 1)), np.zeros(len(block))
    meters = np.flatnonzero(block.network.measured >= 0)
    own = (block.measured, block.values, block.sigmas, block.excluded, estimate.redundant)
    measured, values, sigmas, excluded, redundant = (flat_rows(array, meters) for array in own)
    stated = flat_rows(ledger_of(block).measured_sigmas, meters)
    # A reading is tested against what its instrument should read, and compared with the flow.
    sensed, measured_rows = block.network.sensed[meters], block.network.measured[meters]
    expected, variances = (flat_rows(a, sensed) for a in (estimate.values, estimate.variances))
    estimates, totals = (
        flat_rows(a, measured_rows) for a in (estimate.values, total_variances(block))
    )
    _compare(
        meters,
        measured,
        values,
        stated,
        sigmas,
        excluded,
        redundant,
        estimates,
        expected,
        variances,
        totals,
        sums,
        failures,
    )
    return sums, failures.astype(np.int64)


@compiled_sums
def _compare(
    meters: Indices,
    measured: Rows,
    values: Rows,
    stated_sigmas: Rows,
    sigmas: Rows,
    excluded: Rows,
    redundant: Rows,
    estimates: Rows,
    expected: Rows,
    variances: Rows,
    total_variances: Rows,
    sums: Floats,
    failures: Floats,
) -> None:
    for i in range(len(meters)):
        as_read, corrected = measured.cells[measured.starts[i] :], values.cells[values.starts[i] :]
        is_out, is_checked = (
            excluded.cells[excluded.starts[i] :],
            redundant.cells[redundant.starts[i] :],
        )
        before, after = sigmas.cells[sigmas.starts[i] :], variances.cells[variances.starts[i] :]
        found, due = estimates.cells[estimates.starts[i] :], expected.cells[expected.starts[i] :]
        stated = stated_sigmas.cells[stated_sigmas.starts[i] :]
        total = total_variances.cells[total_variances.starts[i] :]
        paired = reading = estimate = sigma = estimate_sigma = 0.0
        for t in range(len(failures)):
            value, guess, own, variance = as_read[t], found[t], stated[t], total[t]
            is_paired = value + guess + own == value + guess + own
            paired += 1.0 if is_paired else 0.0
            reading += value if is_paired else 0.0
            estimate += guess if is_paired else 0.0
            sigma += own if is_paired else 0.0
            estimate_sigma += np.sqrt(variance if is_paired else 0.0)
        checked = redundancy = 0.0
        for t in range(len(failures)):
            own, variance, out = before[t] * before[t], after[t], 1.0 * is_out[t]
            # An excluded reading is checked by the estimate that replaced it.
            share = (own - (1 - out) * variance) / (own + out * variance) + 0 * as_read[t]
            counts = (out + is_checked[t]) * (share == share)
            checked += counts
            redundancy += counts * (share if share > 0 else 0.0)
        local = failed = 0.0
        for t in range(len(failures)):
            # The local test of VDI 2048: |v| / √max(S_v, S/10) ≤ 1.96. Doubt about a culprit
            # can make the estimate less sure than the reading, which widens S_v again.
            own = before[t] * before[t]
            test = abs(corrected[t] - due[t]) / np.sqrt(max(abs(own - after[t]), own / 10))
            test = (test if test > 0 else 0.0) * is_checked[t]
            local += test
            failed += 1.0 * (test > Z95)
            failures[t] += 1.0 * (test > Z95)
        totals = (
            paired,
            reading,
            estimate,
            sigma,
            estimate_sigma,
            checked,
            redundancy,
            local,
            failed,
        )
        for column in range(len(totals)):
            sums[meters[i], column] = totals[column]


class MeterTable(Collector):
    """Also gives each block its `checks` table, since the local tests serve both."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sums = np.zeros((len(self.network.instruments), _SUMS + 1))
        self._flags = np.zeros((len(self.network.instruments), len(Flag)), np.int64)
        self._counts: Counter[str] = Counter()
        self._atmosphere = 0.0
        #: How many samples a trouble must take to change a verdict.
        self._lasting = min(20, self.count / 10)

    def digest(self, block: Block) -> Any:
        flags = np.zeros_like(self._flags)
        _count_flags(flat_rows(block.flags, np.arange(len(flags))), len(block), flags)
        sums, local_failures = _compare_block(block)
        add_checks(block, local_failures)
        checks = ledger_of(block).tables["checks"]
        counts = {
            "samples": len(block),
            "tested": checks["passed"].count(),
            "passed": checks["passed"].filled(False).sum(),
            "not_converged": (~checks["converged"]).sum(),
            "not_a_number": np.count_nonzero(block.quality == Quality.NOT_A_NUMBER),
        }
        atmosphere = np.nan_to_num(block.conditions.atmosphere).mean() * len(block)
        return sums, flags, counts, atmosphere

    def add(self, digest: Any) -> None:
        self._sums += digest[0]
        self._flags += digest[1]
        self._counts.update({name: int(count) for name, count in digest[2].items()})
        self._atmosphere += digest[3] / self.count

    def finish(self, outcome: Outcome) -> None:
        flagged: dict[str, Counter[str]] = defaultdict(Counter)
        brief: dict[str, Counter[str]] = defaultdict(Counter)
        alternatives: dict[str, dict[str, None]] = defaultdict(dict)
        for event in outcome.events:
            samples = event.samples or event.stop - event.start
            # One of many rivals takes only a share of the blame.
            share = max(1 / (1 + len(event.alternatives)), _LEAST_SHARE)
            is_brief = samples * share < self._lasting or IN_BRIEF_EPISODES in event.detail
            if is_brief and event.kind in PASSING_KINDS:
                brief[event.subject][event.kind] += round(samples * share)
            else:
                flagged[event.subject][event.kind] += samples
            alternatives[event.subject].update(dict.fromkeys(event.alternatives))
        # A long run gathers brief troubles on any instrument, so they count only in numbers.
        for subject, kinds in brief.items():
            flagged[subject].update(
                {kind: n for kind, n in kinds.items() if n >= _OFTEN * self.count}
            )
        rows = []
        for row, name in enumerate(self.network.instruments):
            cells = self._cells(row)
            cells["verdict"] = self._verdict(row, flagged[name])
            for _, findings in outcome.chain.findings:
                cells.update(findings.meters.get(name, {}))
            if cells["verdict"] == "ambiguous":
                cells["alternatives"] = "; ".join(alternatives[name]) or None
            rows.append({key: _tidy(cell) for key, cell in cells.items()})
        outcome.tables["meters"] = self._table(rows)
        counts = outcome.summary["counts"]
        counts.update(self._counts)
        counts["flags"] = dict(zip((f.label for f in Flag), self._flags.sum(axis=0).tolist()))
        counts["verdicts"] = dict(Counter(cells["verdict"] for cells in rows))

    def _cells(self, row: int) -> dict[str, Any]:
        network, sums, flags = self.network, self._sums[row], self._flags[row]
        unit, name = network.instrument_units[row], network.instruments[row]
        paired, checked = sums[_PAIRED] or np.nan, sums[_CHECKED] or np.nan
        return {
            "instrument": name,
            "measures": network.spec.instruments[name].measures,
            "verdict": None,
            "availability": 1 - flags[Flag.BAD_QUALITY :].sum() / self.count,
            "redundancy": sums[_REDUNDANCY] / paired,
            **dict.fromkeys(_FAULT_COLUMNS),
            "unit": unit.text or None,
            "alternatives": None,
            "flagged": flags[Flag.RED : Flag.BAD_QUALITY].sum() / self.count,
            "mean_measured": unit.from_si(sums[_MEASURED] / paired, self._atmosphere),
            "mean_reconciled": unit.from_si(sums[_RECONCILED] / paired, self._atmosphere),
            "mean_sigma": sums[_SIGMA] / paired / unit.factor,
            "mean_reconciled_sigma": sums[_RECONCILED_SIGMA] / paired / unit.factor,
            "vdi_local": sums[_LOCAL] / checked if sums[_LOCAL] else np.nan,
            "vdi_local_failed": sums[_FAILED] / checked,
            **dict.fromkeys(_CALIBRATION_COLUMNS),
        }

    def _verdict(self, row: int, flagged: Counter[str]) -> str:
        sums, present = self._sums[row], self.count - self._flags[row, Flag.BAD_QUALITY :].sum()
        if present < _LEAST_AVAILABLE * self.count:
            return "missing"
        lasting = [kind for kind in _VERDICTS if flagged[kind] >= self._lasting]
        if flagged["ambiguous"] > flagged["gross_error"] and "gross_error" in lasting:
            lasting.remove("gross_error")
        if lasting:
            return _VERDICTS[lasting[0]]
        if sums[_CHECKED] < present / 10:
            return "uncheckable"
        return "suspect" if sums[_FAILED] > sums[_CHECKED] / 2 and self.count >= 10 else "ok"

    @staticmethod
    def _table(rows: list[dict[str, Any]]) -> pl.DataFrame:
        if not rows:
            return pl.DataFrame(schema={"instrument": pl.String, "verdict": pl.String})
        table = pl.DataFrame(rows, infer_schema_length=None)
        texts = pl.col("measures", "unit", "alternatives").cast(pl.String)
        return table.with_columns(texts).with_columns(pl.col(pl.Null).cast(pl.Float64))


@compiled
def _count_flags(flags: Rows, samples: int, counts: Indices) -> None:
    for i in range(len(counts)):
        row, raised = flags.cells[flags.starts[i] :], 0
        for t in range(samples):
            if row[t]:
                counts[i, row[t]] += 1
                raised += 1
        counts[i, 0] = samples - raised


def _tidy(cell: Any) -> Any:
    """Rounded, so that the order of a sum leaves no trace of where blocks were cut."""
    if isinstance(cell, float):
        return float(f"{cell:.9g}") if np.isfinite(cell) else None
    return cell
