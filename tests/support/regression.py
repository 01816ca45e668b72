"""Records what every shipped spec gives: `python -m support.regression`, from the tests folder.

Record again only when a result was wrong. Readings that are already there are kept.
"""

import json

import polars as pl

import steamspec
from support import PUBLISHED, ROOT

FOLDER = ROOT / "tests" / "regression"
SPECS = {path.parent.name: path for path in sorted(ROOT.glob("specs/**/spec.yaml"))}
# The demo as it was released, with mass balances alone. Today's has a test of its own.
SPECS["steelworks"] = FOLDER / "steelworks.yaml"
# It has only third-party readings, and a test of its own on those.
del SPECS["coal_unit"]
SPECS["starter"] = ROOT / "steamspec" / "starter" / "site.yaml"
_ROWS_KEPT = 6


def readings_of(name):
    """The published readings, or else simulated ones."""
    published, simulated = PUBLISHED / name / "data.csv", FOLDER / f"{name}.csv"
    if published.exists():
        return published
    if not simulated.exists():
        readings = steamspec.synthesize(SPECS[name], samples=60, dropouts=0.02).readings
        rounded = readings.with_columns(pl.col(pl.Float64).round_sig_figs(6))
        rounded.write_csv(simulated, datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    return simulated


def results_of(name):
    result = steamspec.run(SPECS[name], readings_of(name))
    step = -(-len(result.values) // _ROWS_KEPT)
    tables = {
        "values": result.values[:, 1:],
        "sigmas": result.sigmas[:, 1:],
        "checks": result.checks.select("chi2", "dof", "converged"),
        "redundant": result["redundant"][:, 1:],
    }
    found = {
        key: table.gather_every(step)
        .with_columns(pl.col(pl.Float64).round_sig_figs(10))
        .to_dict(as_series=False)
        for key, table in tables.items()
    }
    return found | {"verdicts": dict(result.meters.select("instrument", "verdict").rows())}


if __name__ == "__main__":
    for name in SPECS:
        text = json.dumps(results_of(name)).replace("], ", "],\n").replace("}, ", "},\n")
        (FOLDER / f"{name}.json").write_text(text + "\n")
