"""What several test modules share."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from steamspec.cli.app import main

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "specs" / "published"
THIRD_PARTY = ROOT.parent / "shared" / "data"
PLANT_DATA = THIRD_PARTY / "power_plant" / "data_small.csv"
needs_third_party_data = pytest.mark.skipif(
    not THIRD_PARTY.is_dir(), reason="the third-party data is not beside the checkout"
)


def expected(case):
    return json.loads((PUBLISHED / case / "expected.json").read_text())


def published_spec(case, **changes):
    """A published case's spec as a mapping, with some top-level keys replaced."""
    from steamspec.spec.document import read_document

    return {**read_document(PUBLISHED / case / "spec.yaml").data, **changes}


def minutes(columns, start=datetime(2024, 1, 1, tzinfo=UTC)):
    """A frame of these columns, one sample a minute."""
    frame = pl.DataFrame(
        {name: np.asarray(cells, float) for name, cells in columns.items()}, nan_to_null=True
    )
    last = start + timedelta(minutes=len(frame) - 1)
    return frame.insert_column(0, pl.datetime_range(start, last, "1m", eager=True).alias("time"))


def column(table, name):
    """A result column by its name without the unit, with NaN for empty cells."""
    (found,) = [header for header in table.columns if header.partition(" [")[0] == name]
    return table[found].to_numpy()


def matrix(table, names):
    """A row per name, a column per sample."""
    return np.array([column(table, name) for name in names], float)


def cli(capsys, *arguments):
    """Run a command in this process. Returns its exit status, output and errors."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0, *capsys.readouterr()
