"""Result tables whose columns follow what a method finds, and so change from poll to poll."""

import io
import os
import shutil
import threading
from contextlib import suppress

import numpy as np
import polars as pl
import pytest

import steamspec
from steamspec.watching.columns import widen
from steamspec_plugins.methods.reconcile import Reconcile
from support import ROOT
from support.exports import site
from support.locks import opened_elsewhere
from support.watcher import assert_same, simulated

FRAME = simulated(200)
A, B, C = "a.loss [t/h]", '=b, "east".loss [t/h]', "c.is_open"


@pytest.fixture
def poll(tmp_path, monkeypatch):
    """Watches up to a sample, while the chain records these columns in the table `found`."""
    found, real = {}, Reconcile.apply

    def apply(self, block):
        real(self, block)
        for name, value in found.items():
            block.record("found", name, np.full(len(block), value))

    def up_to(count, columns, context=0, **options):
        found.clear()
        found.update(columns)
        monkeypatch.setattr(Reconcile, "context", context)
        FRAME[:count].write_csv(tmp_path / "a.csv")
        options = options or {"once": True}
        steamspec.watch(site(), tmp_path / "a.csv", out=tmp_path / "out", **options)
        return steamspec.read_results(tmp_path / "out")

    monkeypatch.setattr(Reconcile, "apply", apply)
    return up_to


def test_columns_and_tables_come_and_go_without_loss(poll):
    assert "found" not in poll(2, {})
    poll(3, {A: 1.0})
    poll(4, {B: 2.0, A: 3.0})
    poll(5, {C: True})
    table = poll(6, {})["found"]
    assert table.drop("time").to_dict(as_series=False) == {
        A: [1, 3, None],
        B: [None, 2, None],
        C: [None, None, True],
    }
    assert table["time"].dt.epoch().to_list() == FRAME["time"][2:5].dt.epoch().to_list()
    assert poll(7, {B: 4.0})["found"].row(-1)[1:] == (None, 4, None)


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.slow
def test_a_crash_at_any_step_of_adding_a_column_loses_nothing(call, poll, tmp_path, monkeypatch):
    left, real = [0], getattr(os, call)

    def dying(*arguments):
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt
        return real(*arguments) if call == "replace" else None

    monkeypatch.setattr(os, call, dying)
    poll(1, {"0": 0.0})
    step = 0
    while left[0] <= 0:
        step += 1
        left[0] = step
        with suppress(KeyboardInterrupt):
            poll(step + 1, {str(step): float(step)})
        spare, left[0] = left[0], 0
        table = poll(step + 1, {str(step): float(step)})["found"]
        left[0] = spare
    assert step > 8
    expected = np.where(np.eye(step + 1), np.arange(step + 1), np.nan)
    np.testing.assert_array_equal(table.drop("time").to_numpy(), expected)
    assert len(list((tmp_path / "out" / ".watch").iterdir())) == 3


def test_a_column_is_added_once_the_file_is_free(poll, tmp_path):
    poll(1, {A: 1.0})
    with opened_elsewhere(tmp_path / "out" / "found.csv"), pytest.raises(steamspec.InputError):
        poll(2, {B: 2.0})
    assert poll(2, {B: 2.0})["found"].drop("time").rows() == [(1, None), (None, 2)]


def test_a_context_that_changes_between_polls_skips_no_sample(poll, tmp_path):
    for stop, context in [(30, 5), (33, 0), (60, 12), (70, 3), (100, 25)]:
        done = threading.Event()
        options = {"stop": done, "log": lambda _, done=done: done.set(), "history": "4 min"}
        poll(stop, {}, context, **options)
    poll(200, {}, 2)
    assert_same(tmp_path / "out", site(), FRAME)


def test_a_released_folder_goes_on_with_a_second_loss(tmp_path):
    stored = ROOT / "tests" / "stored_watch" / "format_1"
    out = shutil.copytree(stored / "live", tmp_path / "live")
    before = steamspec.read_results(out)["losses"]
    spec = steamspec.load(stored / "spec.yaml")._document.data
    spec["nodes"]["header"] = spec["nodes"]["mill"]
    assert steamspec.watch(spec, stored / "data.csv", out=out, once=True) == 3
    losses = steamspec.read_results(out)["losses"]
    assert losses[:3].select(before.columns).equals(before)
    assert losses["header.loss [t/h]"].is_null().to_list() == [True] * 3 + [False] * 3
    assert not losses["mill.loss [t/h]"].has_nulls()


def test_widening_leaves_line_ends_inside_cells_alone():
    first, target = b'n,"two\nlines"\n1,"a\n""b"""\n', io.BytesIO()
    length = widen(io.BytesIO(first + b"2,c\n"), target, ["new"], len(first))
    assert pl.read_csv(target.getvalue()[:length]).rows() == [(1, 'a\n"b"', None)]
    assert target.getvalue()[length:] == b"2,c,\n"
