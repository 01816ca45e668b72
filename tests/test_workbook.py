"""summary.xlsx, read back by another library."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

import steamspec
from steamspec.results import workbook
from support import minutes

NAMES = ["=1+1", "<r><t>markup</t></r>", "http://example.invalid/", "{=SUM(1)}"]


def run_to_workbook(folder):
    spec = {
        "steamspec": 1,
        "name": "=TODAY()",
        "site": {"timezone": "Europe/Berlin"},
        "nodes": {"header": "junction"},
        "streams": {name: {"from" if name != NAMES[0] else "to": "header"} for name in NAMES},
        "instruments": {
            name: {"measures": f"{name}.flow", "unit": "t/h", "sigma": "1 %"} for name in NAMES
        },
        "chain": ["reconcile"],
    }
    data = minutes({name: np.full(1500, flow) for name, flow in zip(NAMES, (61, 10, 20, 30))})
    result = steamspec.run(spec, data, folder, xlsx=True, report=False)
    return result, openpyxl.load_workbook(folder / "summary.xlsx")


def test_the_sheets_hold_the_tables_and_names_stay_text(tmp_path):
    result, book = run_to_workbook(tmp_path)
    assert book.sheetnames == ["months", "days", "events", "meters", "run"]
    header, *rows = book["days"].values
    days = dict(zip(header, zip(*rows)))
    accounts = result["accounts"].filter(period="day")
    assert days["reconciled [t]"] == pytest.approx(accounts["reconciled [t]"].to_list())
    assert days["start"][::4] == (datetime(2024, 1, 1), datetime(2024, 1, 2))
    assert list(days["name"]) == NAMES * 2
    assert set(days["cost"]) == {None}
    assert book["run"]["B2"].value == "=TODAY()"
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    _, book = run_to_workbook(tmp_path)
    assert [book[name].max_row - 1 for name in ("days", "days 2")] == [5, 3]
