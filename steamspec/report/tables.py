"""The rows of the page's tables, taken from the result tables."""

from __future__ import annotations

import math
from typing import Any

import polars as pl

from steamspec.network.network import Network
from steamspec.readings.stamps import SECOND
from steamspec.report.wording import is_known
from steamspec.spec.uncertainty import Z95

Row = dict[str, Any]
_TONES = {
    "ok": "good",
    "uncheckable": "none",
    "missing": "none",
    **dict.fromkeys(("misconfigured", "biased", "frozen", "erratic", "out_of_range"), "bad"),
}
# Any other verdict is in doubt.
_TONE_ORDER = ("bad", "doubt", "good", "none")
# The calibration chart reaches this many accuracies to either side.
_BANDS = 4
FAILS_LOCALLY = "fails the local test"


def without_units(table: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, str]]:
    """The table with bare column names, and each column's unit."""
    parts = {column: column.partition(" [") for column in table.columns}
    first = {name: column for column, (name, _, _) in reversed(parts.items())}
    units = {name: parts[column][2].removesuffix("]") for name, column in first.items()}
    return pl.DataFrame({name: table[column] for name, column in first.items()}), units


def meter_rows(meters: pl.DataFrame, *, is_unexplained: bool) -> list[Row]:
    """Those that need attention first, and then by the local test.

    While the balances fail for no named reason, failing that test must not look like being sound.
    """
    rows = meters.to_dicts()
    for row in rows:
        if is_unexplained and row["verdict"] == "ok" and (row["vdi_local"] or 0) > Z95:
            row["verdict"] = FAILS_LOCALLY
        row["tone"] = _TONES.get(row["verdict"], "doubt")
    return sorted(rows, key=lambda row: (_TONE_ORDER.index(row["tone"]), -(row["vdi_local"] or 0)))


def calibration_rows(meters: list[Row], network: Network) -> list[Row]:
    """The worst first. `bar` places each error and its interval on a scale of 0 to 100."""
    rows, has_gain = [], network.has_gain
    for meter in meters:
        error, limit = meter["calibration_error"], meter["calibration_limit"]
        if not is_known(error) or not limit:
            continue
        sigma = meter["calibration_error_sigma"]
        is_flow = has_gain[network.instrument_index[meter["instrument"]]]
        points = {"low": error - Z95 * sigma, "value": error, "high": error + Z95 * sigma}
        bar: Row = {
            key: min(100, max(0, 50 + 50 * point / limit / _BANDS)) for key, point in points.items()
        }
        bar["band"] = 100 / _BANDS
        bar["beyond"] = "" if abs(error) <= _BANDS * limit else "above" if error > 0 else "below"
        scale = 100 if is_flow else 1
        rows.append(
            {
                "instrument": meter["instrument"],
                "tone": meter["tone"],
                "error": scale * error,
                "sigma": scale * sigma,
                "limit": scale * limit,
                "unit": "%" if is_flow else meter["unit"] or "",
                "probability": meter["fault_probability"],
                "bar": bar,
            }
        )
    return sorted(rows, key=lambda row: -abs(row["error"]) / row["limit"])


def account_rows(accounts: pl.DataFrame | None, accounted: tuple[int, int] | None) -> list[Row]:
    """The months added up: totals first, then losses, then streams by their size."""
    if accounts is None or accounts.is_empty() or accounted is None:
        return []
    months = without_units(accounts)[0].filter(period="month")
    seconds = (pl.col("end") - pl.col("start")).dt.total_seconds()
    span = (accounted[1] - accounted[0]) / SECOND
    power = 1 if months["assumption"][0] == "systematic" else 2

    def total(column: str, power: int = 1) -> pl.Expr:
        cells = pl.col(column)
        return pl.when(cells.count() > 0).then((cells**power).sum() ** (1 / power)).alias(column)

    whole = months.group_by("name", "kind", maintain_order=True).agg(
        *map(total, ("metered", "reconciled", "correction", "cost")),
        total("co2") if "co2" in months else pl.lit(None).alias("co2"),
        total("reconciled_sigma", power),
        *((pl.col(name) * seconds).sum() / span for name in ("coverage", "metered_coverage")),
        pl.col("currency").first(),
    )
    order = {"total": 0, "loss": 1}
    return sorted(
        whole.to_dicts(), key=lambda row: (order.get(row["kind"], 2), -abs(row["reconciled"] or 0))
    )


def control_limits(spc: pl.DataFrame | None) -> dict[str, list[float | None]]:
    """Each instrument's four limits, from the lowest."""
    names = ("red_low", "yellow_low", "yellow_high", "red_high")
    if spc is None or not {"instrument", *names} <= set(spc.columns):
        return {}
    return {
        row["instrument"]: [row[name] if is_known(row[name]) else None for name in names]
        for row in spc.to_dicts()
        if any(is_known(row[name]) for name in names)
    }


def resistance_rows(resistances: pl.DataFrame | None) -> tuple[list[Row], str]:
    """The rows and their unit. `bar` places the value and its interval on a scale of 0 to 100."""
    if resistances is None:
        return [], ""
    table, units = without_units(resistances)
    if not {"stream", "resistance"} <= set(table.columns):
        return [], ""
    optional: Row = dict.fromkeys(("sigma", "design", "note"))
    rows = [{**optional, **row} for row in table.to_dicts()]
    rows = [*filter(None, map(_as_its_run, rows))]
    known = [row for row in rows if is_known(row["resistance"])]
    # Resistances go with the fifth power of the diameter, so each has a scale of its own.
    for row in known:
        value, design = row["resistance"], row["design"]
        spread = Z95 * row["sigma"] if is_known(row["sigma"]) else 0.0
        reference = design if is_known(design) and design > 0 else abs(value) or math.inf
        points = {"low": value - spread, "value": value, "high": value + spread}
        row["bar"] = {k: min(100, max(0, 50 * point / reference)) for k, point in points.items()}
    return rows, units["resistance"] or (table["unit"][0] if "unit" in table and rows else "")


def _as_its_run(row: Row) -> Row | None:
    """Pipes that can only be known together have one row, which takes the place of the first's."""
    if is_known(row["resistance"]) or not is_known(row.get("run_resistance")):
        return row | {"pipes": [row["stream"]]}
    pipes = row["run"].split(" + ")
    of_run = {key: row[f"run_{key}"] for key in ("resistance", "sigma", "design")}
    of_run |= {"stream": row["run"], "pipes": pipes, "note": "the sum of these pipes"}
    return row | of_run if row["stream"] == pipes[0] else None


def substation_rows(substations: pl.DataFrame | None) -> tuple[list[Row], dict[str, str]]:
    """The rows in their own order, and each column's unit."""
    if substations is None:
        return [], {}
    table, units = without_units(substations)
    figures = ("heat", "mass", "supply_temperature", "cooling", "extra_flow", "extra_share")
    return (table.to_dicts(), units) if {"substation", *figures} <= set(units) else ([], {})
