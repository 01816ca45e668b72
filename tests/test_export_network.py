"""`export`, without pandapipes. test_pandapipes.py solves the exported networks in it."""

import json
import math

import pytest

import steamspec
from steamspec.pipeline.model import Model
from support import ROOT, cli

PIPE = {"length": "500 m", "diameter": "100 mm", "roughness": "0.1 mm"}
SPEC = {
    "steamspec": 1,
    "fluid": {"name": "liquid", "density": "980 kg/m3"},
    "balances": ["mass", "momentum"],
    "nodes": {
        "works": {"kind": "source", "pressure": "6 bara", "coordinates": [10, 20]},
        "hill": {"elevation": "5 m"},
        "mill": {},
    },
    "streams": {
        "main": {"from": "works", "to": "hill", **PIPE, "heat_loss": "0.3 W/(m*K)"},
        "lane": {"from": "hill", "to": "mill", **PIPE},
        "spare": {"from": "works", "to": "mill", **PIPE, "closed": True},
        "use": {"from": "mill", "flow": "36 t/h"},
    },
}


def rows(text, table):
    content = json.loads(json.loads(text)["_object"][table]["_object"])
    return [dict(zip(content["columns"], cells)) for cells in content["data"]]


def test_an_exported_network_imports_to_the_same_pressures(tmp_path):
    text = steamspec.export_network(SPEC, tmp_path / "net.json").text
    assert [pipe["in_service"] for pipe in rows(text, "pipe")] == [True, True, False]
    steamspec.import_network(tmp_path / "net.json", tmp_path / "spec.yaml", set_points=True)
    back = steamspec.load(tmp_path / "spec.yaml")
    assert back.streams["main"].heat_loss == pytest.approx(0.3)
    assert back.nodes["works"].coordinates == (10, 20)
    before, after = (steamspec.simulate(s).values["mill.pressure [bara]"][0] for s in (SPEC, back))
    assert after == pytest.approx(before, rel=1e-6)


def test_identified_resistances_replace_the_friction():
    model = Model.begin(steamspec.load(SPEC), [])
    cells = {
        "main": {"resistance": 2e6},
        "lane": {"resistance": None, "run_resistance": 4e6, "run_share": 0.25},
        "spare": {"resistance": None},
    }
    model.add("phr_fit", {}, {"pipes": cells})
    exported = steamspec.export_network(SPEC, model=model)
    main, lane, spare = rows(exported.text, "pipe")
    # K = ζ / 2A², and A is 78.54 cm².
    resistances = [pipe["loss_coefficient"] / (2 * 0.007854**2) for pipe in (main, lane)]
    assert resistances == pytest.approx([2e6, 1e6], rel=1e-4)
    assert (main["length_km"], main["laid_length_km"], spare["length_km"]) == (1e-6, 0.5, 0.5)
    assert main["u_w_per_m2k"] * math.pi * 0.1 * 0.001 == pytest.approx(0.3 * 500)
    assert "The model has no resistance for spare." in exported.assumed
    with pytest.raises(steamspec.ModelError, match="does not match"):
        steamspec.export_network({**SPEC, "pipe_defaults": {"fittings": "5 %"}}, model=model)


def test_set_values_that_nothing_gives_are_left_empty_and_listed(tmp_path, capsys):
    spec = ROOT / "tests/equipment_cases/heating_two_pipe/spec.yaml"
    command = "export", spec, "--to", "pandapipes", "--out", tmp_path / "net.json"
    status, _, errors = cli(capsys, *command)
    assert status == 0, errors
    text = (tmp_path / "net.json").read_text()
    assert [(r["name"], r["plift_bar"]) for r in rows(text, "circ_pump_pressure")] == [
        ("pump", None)
    ]
    assert [row["qext_w"] for row in rows(text, "heat_consumer")] == [None] * 5
    for remark in ("Fill in heat_consumer.qext_w", "not carried over: the instruments"):
        assert remark in errors
    status, _, errors = cli(capsys, *command)
    assert (status, "already exists" in errors) == (2, True)


def test_what_pandapipes_cannot_hold_is_refused():
    with pytest.raises(steamspec.InputError, match="only format is pandapipes"):
        steamspec.export_network(SPEC, to="epanet")
    streams = {**SPEC["streams"], "fuel": {"fluid": "methane"}}
    with pytest.raises(steamspec.InputError, match=r"one fluid.*fuel"):
        steamspec.export_network({**SPEC, "streams": streams})
