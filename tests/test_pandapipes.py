"""`import` and `export` against real pandapipes."""

import json
import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from ruamel.yaml import YAML

import steamspec
from support import ROOT, cli

LIBRARIES = [ROOT / ".venvs/pandapipes", ROOT / ".venvs/pandapipes-libraries"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not all(path.is_dir() for path in LIBRARIES),
        reason="pandapipes is not installed; `make test-slow` does it",
    ),
]
EXAMPLES = "delta delta_2sinks heights one_pipe one_source section_variation t_cross two_pipes"
TOWNS = (
    "heat_and_flow heat_and_return heat_and_cooling flow_and_return flow_and_cooling set_flow "
    "booster"
)
RING = ROOT / "tests/equipment_cases/heating_two_pipe"


def pandapipes(action, folder):
    # -P keeps the helpers beside the script from hiding modules of the same name.
    done = subprocess.run(
        [sys.executable, "-P", ROOT / "tests/support/run_pandapipes.py", action, folder],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, LIBRARIES))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def solved(path):
    """Its junctions, with absolute pressures."""
    air = 1.01325 * (1 - 0.0065 * pl.col("height_m") / 288.15) ** 5.255
    table = pl.DataFrame(json.loads(path.read_text()), strict=False)
    return table.with_columns(bara=pl.col("p_bar") + air, celsius=pl.col("t_k") - 273.15)


def at_nodes(row, nodes, column):
    return np.array([row[f"{node}.{column}"] for node in nodes], float)


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pandapipes")
    pandapipes("make", folder)
    return folder


@pytest.mark.parametrize(
    "name", ["schutterwald_heat", *(f"heat_transfer_{n}" for n in EXAMPLES.split()), *TOWNS.split()]
)
def test_a_heat_network_imports_and_simulates_untouched(name, networks, tmp_path, capsys):
    spec, wanted = tmp_path / "spec.yaml", solved(networks / f"{name}.solved")
    assert cli(capsys, "import", networks / f"{name}.json", "--out", spec)[0] == 0
    assert cli(capsys, "simulate", spec, "--out", tmp_path / "out")[0] == 0
    row = steamspec.read_results(tmp_path / "out").values.row(0, named=True)
    nodes = list(steamspec.load(spec).nodes)[: len(wanted)]
    misses = at_nodes(row, nodes, "pressure [bara]") - 1.01325 - wanted["p_bar"].to_numpy()
    assert np.abs(misses).max() < 0.02 * np.ptp(wanted["p_bar"].to_numpy())
    # Where nothing flows, pandapipes gives the air's temperature, and we give none.
    flows = wanted["celsius"].to_numpy() > 0
    misses = (at_nodes(row, nodes, "temperature [degC]") - wanted["celsius"].to_numpy())[flows]
    assert np.abs(misses).max() < 0.2


def mesh(fluid, supply, flow, law, height):
    """A ring with a branch, a shut pipe, and a control valve before its last consumer."""
    pipe = {"length": "900 m", "diameter": "100 mm"}
    return {
        "steamspec": 1,
        "fluid": fluid,
        "balances": ["mass", "momentum"],
        "units": {"pressure": "bara"},
        "pipe_defaults": {"roughness": "0.1 mm", "fittings": "10 %", "law": law},
        "nodes": {
            "works": {"kind": "source", "pressure": f"{supply} bara"},
            "a": {"elevation": f"{height} m"},
            "b": {},
            "c": {},
            "low": {"pressure": f"{supply / 2} bara"},
            "far": "sink",
        },
        "streams": {
            "main": {"from": "works", "to": "a", **pipe, "diameter": "150 mm"},
            "ab": {"from": "a", "to": "b", **pipe, "loss_coefficient": 12},
            "ac": {"from": "a", "to": "c", **pipe},
            "cb": {"from": "c", "to": "b", "resistance": "2e6 1/m4"},
            "spare": {"from": "works", "to": "c", **pipe, "closed": True},
            "mill": {"from": "b", "flow": f"{flow} kg/s"},
            "station": {"from": "c", "to": "low"},
            "last": {"from": "low", "to": "far", **pipe, "flow": f"{flow / 4} kg/s"},
        },
    }


def fouled_ring():
    """The ring with two pipes whose resistances are stated, beside their heat loss."""
    spec = YAML(typ="safe").load(RING / "spec.yaml")
    for side in ("supply", "return"):
        spec["streams"][f"c_e_{side}"]["resistance"] = "1.2e7 1/m4"
    return spec


def forward(spec, resistances, row):
    """With the identified values as they are. Reconciling lets each stray within its sigma."""
    nodes = {**spec["nodes"]}
    nodes["plant"] = {"kind": "source", "pressure": f"{row['plant.pressure [bara]']} bara"}
    streams = {name: dict(stream) for name, stream in spec["streams"].items()}
    for name, value, unit in resistances.select("stream", "resistance", "unit").rows():
        streams[name]["resistance"] = f"{value} {unit}"
        if name.startswith("to_"):
            streams[name]["flow"] = f"{row[f'{name}.flow [t/h]']} t/h"
    return steamspec.simulate({**spec, "nodes": nodes, "streams": streams}).values.row(
        0, named=True
    )


@pytest.fixture(scope="module")
def exports(tmp_path_factory, networks):
    """Our values for each exported network, and the folder with pandapipes' solutions."""
    folder, ours = tmp_path_factory.mktemp("exported"), {}
    gas = {"name": "methane", "temperature": "10 degC"}
    stated = {
        "water": mesh({"name": "water", "temperature": "60 degC"}, 9, 15, "darcy", 12),
        "gas": mesh(gas, 40, 4, "darcy", 120),
        "town gas": mesh(gas, 2.2, 0.15, "compressible", 30),
        "steam": mesh({"name": "steam", "temperature": "250 degC"}, 12, 1, "darcy", 5),
    }
    for name in ("schutterwald_heat", "set_flow", "booster"):
        steamspec.import_network(networks / f"{name}.json", folder / f"{name}.yaml")
        stated[name] = folder / f"{name}.yaml"
    for name, spec in stated.items():
        steamspec.export_network(spec, folder / f"{name}.json")
        ours[name] = steamspec.simulate(spec).values.row(0, named=True)
    points = pl.read_csv(RING / "data.csv")
    measured = {f"ring {at}": (RING / "spec.yaml", points[at], None) for at in range(6)}
    unread = points[0].with_columns(pl.lit(None, pl.Float64).alias("PDT-E"))
    measured["fouled ring"] = fouled_ring(), unread, None
    for method, example in (("phr_fit", "heating_looped"), ("phr_matrix", "heating_branched")):
        spec = YAML(typ="safe").load(ROOT / "specs" / example / "spec.yaml")
        spec["chain"], spec["units"]["pressure"] = [method, "reconcile"], "bara"
        # The true pipes are much rougher than the spec's, so only the model can give the pressures.
        truth = {**spec, "pipe_defaults": {"roughness": "2 mm"}}
        data = folder / f"{method}.csv"
        steamspec.synthesize(truth, data, samples=100, swing=0.4)
        measured[method] = spec, data, steamspec.fit(spec, data)
    for name, (spec, data, model) in measured.items():
        steamspec.export_network(spec, folder / f"{name}.json", model=model, data=data)
        result = steamspec.run(spec, data, model=model)
        ours[name] = result.values.row(-1, named=True)
        if name == "phr_matrix":
            ours[name] = forward(spec, result["resistances"], ours[name])
    pandapipes("solve", folder)
    return ours, folder


@pytest.mark.parametrize(
    "name",
    [
        *("water", "gas", "town gas", "steam", "schutterwald_heat", "set_flow", "booster"),
        *(f"ring {at}" for at in range(6)),
        *("fouled ring", "phr_fit", "phr_matrix"),
    ],
)
def test_an_exported_network_gives_our_pressures(name, exports):
    row, theirs = exports[0][name], solved(exports[1] / f"{name}.solved")
    # The junction within a plant is out of service.
    theirs = theirs.filter(~pl.col("name").str.contains("(?i)pump(_mass_0|_pressure_0)?_outlet"))
    ours = at_nodes(row, theirs["name"], "pressure [bara]")
    miss = np.abs(theirs["bara"].to_numpy() - ours).max() / np.ptp(ours)
    print(f"{name}: {100 * miss:.3f} % of {np.ptp(ours):.2f} bar")
    assert miss < 0.005
    if "ring" in name or name in ("schutterwald_heat", "set_flow", "booster"):
        warm = theirs.filter(pl.col("celsius") > 25)
        misses = at_nodes(row, warm["name"], "temperature [degC]") - warm["celsius"].to_numpy()
        print(f"{name}: {np.nanmax(np.abs(misses)):.3f} K")
        assert np.nanmax(np.abs(misses)) < 0.2
