"""`fit`, and `run` with its model."""

import json

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import steamspec
from support import cli, minutes
from support.monitoring import header, metered, swings

CHAIN = ["screen", "spc", "pca", "variance", "loss", "reconcile"]


def site(**changes):
    return header(CHAIN, sigma="estimate") | changes


def data(seed, count=600):
    return minutes(metered(np.random.default_rng(seed), *swings(count)))


@pytest.fixture(scope="module")
def model():
    return steamspec.fit(site(), data(0))


def learnt_from_itself(summary):
    return [note for note in summary["notes"] if "own data" in note]


def test_a_stored_model_gives_the_same_results(model, tmp_path):
    model.save(tmp_path / "model.json")
    held = steamspec.run(site(), data(1), model=model)
    stored = steamspec.run(site(), data(1), model=tmp_path / "model.json")
    for table in held.tables:
        assert_frame_equal(held[table], stored[table], check_exact=True)
    assert not learnt_from_itself(stored.summary)


def test_a_model_serves_a_single_sample(model):
    result = steamspec.run(site(), data(1, count=1), model=model)
    assert result.checks["converged"].all() and result["pca"]["spe"].is_not_null().all()


def test_without_a_model_the_run_says_which_steps_learnt():
    (note,) = learnt_from_itself(steamspec.run(site(), data(1)).summary)
    assert "spc, pca, variance, loss learnt" in note


def test_the_commands(capsys, tmp_path):
    spec, readings, stored = (tmp_path / name for name in ("site.yaml", "data.csv", "model.json"))
    spec.write_text(json.dumps(site()))
    data(0).write_csv(readings)
    status, out, errors = cli(capsys, "fit", spec, readings, "--out", stored)
    assert status == 0 and "spc, pca, variance, loss" in out and "absorbs any" in errors
    assert json.loads(stored.read_text())["format_version"] == 1
    run = ("run", spec, readings, "--model", stored, "--no-report", "--out", tmp_path / "out")
    assert cli(capsys, *run)[0] == 0
    first = (tmp_path / "out" / "pca.csv").read_text().replace('"', "").splitlines()
    assert first[0].startswith("time,state,t2,t2_limit,spe,spe_limit,suspect")
    assert first[1].split(",")[1] == "1"
    spec.write_text(json.dumps(site(equations=["s1.flow = s2.flow"])))
    status, _, errors = cli(capsys, *run)
    assert status == 2 and "does not match the spec" in errors


def changed_instrument(name, **keys):
    spec = site()
    spec["instruments"][name] = spec["instruments"].get(name, {}) | keys
    return spec


@pytest.mark.parametrize(
    ("spec", "difference"),
    [
        (changed_instrument("F9"), "instrument only in the spec: F9"),
        (changed_instrument("F1", unit="kg/s"), "instrument F1 is .*kg/s.* but was .*t/h"),
        (site(site={"atmosphere": "0.8 bar"}), "only in the spec: atmosphere"),
        (
            site(chain=[{"method": "pca", "components": 1}, "variance"]),
            "pca option components is 1",
        ),
        (site(chain=["spc", "spc", "variance"]), "fitted without the step spc"),
    ],
)
def test_a_model_of_another_spec_is_refused_with_the_difference(model, spec, difference):
    with pytest.raises(steamspec.ModelError, match=difference):
        steamspec.run(spec, data(1).with_columns(F9=1.0), model=model)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "not 2"), ({"steps": []}, "damaged"), ({"kind": "x"}, "not a model")],
)
def test_a_foreign_or_edited_file_is_refused(model, tmp_path, change, message):
    (tmp_path / "model.json").write_text(json.dumps(model.to_json() | change))
    with pytest.raises(steamspec.ModelError, match=message):
        steamspec.run(site(), data(1), model=tmp_path / "model.json")


def test_fit_overwrites_no_other_file(model, tmp_path):
    (tmp_path / "notes.json").write_text("mine")
    with pytest.raises(steamspec.InputError):
        model.save(tmp_path / "notes.json")
    assert (tmp_path / "notes.json").read_text() == "mine"
