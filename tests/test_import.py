"""`import`: pipe lists and pandapipes networks."""

import json

import pytest

import steamspec
from support import cli
from support.exports import saved, workbook

ROWS = [
    ["Pipe", "From", "To", "Length [m]", "Inner diameter (mm)", "roughness_mm", "Material"],
    ["007", "boiler", "NO", 1600.5, 312.7, 0.2, "P235"],
    ["to mill", "NO", "mill", 80, 150, None, "P235"],
]
CSV = "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in ROWS)


def imported(source, tmp_path, **options):
    result = steamspec.import_network(source, tmp_path / "spec.yaml", **options)
    return steamspec.load(tmp_path / "spec.yaml"), result


@pytest.mark.parametrize(
    "shape",
    [
        CSV,
        ("Steam mains\n\n" + CSV + "\nTotal,,,1680.5,,,").encode("utf-16"),
        "Leitung;von;nach;Länge;Di;Rauheit;Material\n;;;km;mm;mm;\n007;boiler;NO;1,6005;312,7;0,2;a\n"
        "to mill;NO;mill;0,08;150;-;a".encode("cp1252"),
        "Line No.,Start,End,L,OD [mm],Wall [mm],k [mm],Material\n"
        "007,boiler,NO,1600.5 m,323.9,5.6,0.2,a\n"
        "to mill,NO,mill,80 m,160,5,,a",
        lambda at: workbook(at / "pipes.xlsx", {"Cover": [["Site"]], "Pipes": [["Title"], *ROWS]}),
    ],
    ids=["plain", "title and total", "German", "outer diameter and wall", "XLSX"],
)
def test_a_pipe_list_becomes_a_valid_spec(shape, tmp_path):
    spec, result = imported(saved(shape, tmp_path), tmp_path)
    main, branch = spec.streams["007"], spec.streams["to mill"]
    assert (main.start, main.end, branch.roughness) == ("boiler", "NO", None)
    assert (main.length, main.diameter, main.roughness) == pytest.approx((1600.5, 0.3127, 2e-4))
    assert (branch.length, branch.diameter) == pytest.approx((80, 0.15))
    assert [node.kind for node in spec.nodes.values()] == ["source", "junction", "sink"]
    assert 'the column "Material"' in result.left_out
    assert steamspec.validate(tmp_path / "spec.yaml") == []


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        ("from,to,length\na,b,5", "line 2, column 3.*--unit length=", {"units": {"length": "m"}}),
        ('from,to,length [m]\na,b,"5,000"', "line 2.*--decimal", {"decimal": "comma"}),
        ("x,y,length [m]\na,b,5", "--column from=", {"columns": {"from": "x", "to": "y"}}),
        ("from,to,length [bar]\na,b,5", "is a pressure", {"units": {"length": "m"}}),
        ("from,to,length [m]\na,b,long", "line 2.*not a number", None),
        ("from,to,length [m]\na,b,-5", "line 2.*impossible", None),
        ("from,to\na,a", "line 2.*starts and ends", None),
        ("from,to,di [mm],od [mm]\na,b,100,50", "outer diameter of a-b", None),
        ("from,to\n", "no pipes", None),
        ('{"pipe": 1}', "no pandapipes network", None),
        ('{"junction": ', "line 1: invalid JSON", None),
    ],
)
def test_a_doubtful_list_is_refused(text, message, options, tmp_path):
    with pytest.raises(steamspec.DataError, match=f"(?s)data.csv.*{message}"):
        imported(saved(text, tmp_path), tmp_path)
    assert not (tmp_path / "spec.yaml").exists()
    if options:
        assert imported(tmp_path / "data.csv", tmp_path, **options)[0].streams["a-b"].length == 5


def test_nothing_is_invented_and_nothing_dropped_in_silence(tmp_path):
    text = "from,to,DN,status\na,Header,200,closed\nheader,c,100,planned\nheader,c,100,open"
    spec, result = imported(saved(text, tmp_path), tmp_path)
    assert list(spec.streams) == ["a-Header", "header-c", "header-c_2"]
    assert [(s.diameter, s.closed) for s in spec.streams.values()] == [
        (None, True),
        *[(None, False)] * 2,
    ]
    for remark in ("nominal size", '"planned"', "spelt alike", "listed again"):
        assert remark in " ".join(result.left_out + result.assumed)


def table(columns, *rows):
    """A data frame as pandapipes saves it."""
    content = {
        "columns": columns.split(),
        "index": [10 + n for n in range(len(rows))],
        "data": rows,
    }
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(content)}


def network(is_old):
    width, size = ("diameter_m", 0.1) if is_old else ("inner_diameter_mm", 100)
    ends = "from_junction to_junction" if is_old else "junction element"
    tables = {
        "name": "Town",
        "fluid": {"_module": "no.such.module", "_object": json.dumps({"name": "water"})},
        "junction": table(
            "name tfluid_k height_m",
            ["plant", 350, 0],
            [None, 350, 12.5],
            ["x", 350, 0],
            ["x", 350, 0],
        ),
        "pipe": table(
            f"name from_junction to_junction length_km {width} k_mm u_w_per_m2k in_service",
            ["main", 10, 11, 0.25, size, 0.1, 1.5, True],
            [None, 10, 12, 0.1, size, 0.1, 0, False],
        ),
        "valve": table(
            f"name {ends} {width} opened loss_coefficient", ["V1", 11, 12, size, True, 2]
        ),
        "pump": table("name from_junction to_junction", [None, 12, 13]),
        "ext_grid": table("name junction p_bar t_k type", [None, 10, 6, 340, "pt"]),
        "sink": table("name junction mdot_kg_per_s scaling", ["school", 13, 4, 0.5]),
        "controller": table("object", [None]),
    }
    return json.dumps({"_class": "pandapipesNet", "_object": tables})


@pytest.mark.parametrize("is_old", [True, False])
def test_a_pandapipes_network(is_old, tmp_path):
    spec, result = imported(saved(network(is_old), tmp_path, "net.json"), tmp_path)
    assert list(spec.nodes) == ["plant", "junction_11", "x_12", "x_13"]
    assert list(spec.streams) == ["main", "pipe_11", "V1", "pump_10", "ext_grid_10", "school"]
    main = spec.streams["main"]
    assert (main.length, main.diameter, main.roughness) == pytest.approx((250, 0.1, 1e-4))
    assert (spec.nodes["junction_11"].elevation, spec.streams["pipe_11"].closed) == (12.5, True)
    # Two velocity heads in 78.54 cm².
    assert spec.streams["V1"].resistance.number == pytest.approx(1 / 0.007854**2, rel=1e-4)
    assert (spec.fluid.name, spec.streams["school"].flow) == ("water", None)
    assert main.heat_loss == pytest.approx(1.5 * 3.14159265 * 0.1)
    for lost in ("pump", "controller", "--set-points"):
        assert any(lost in line for line in result.left_out)


def test_set_points_fix_demands_and_supply_pressures(tmp_path):
    spec, _ = imported(saved(network(False), tmp_path, "net.json"), tmp_path, set_points=True)
    assert (str(spec.streams["school"].flow), str(spec.nodes["plant"].pressure)) == (
        "2 kg/s",
        "6 barg",
    )


def test_the_command_lists_what_is_lost_and_overwrites_nothing(tmp_path, capsys):
    command = ("import", saved(CSV, tmp_path), "--fluid", "water", "--out", tmp_path / "site.yaml")
    status, _, errors = cli(capsys, *command)
    assert (status, 'not carried over: the column "Material"' in errors) == (0, True)
    assert cli(capsys, "validate", tmp_path / "site.yaml")[0] == 0
    assert cli(capsys, *command[:4])[1] == (tmp_path / "site.yaml").read_text()
    assert cli(capsys, *command)[0] == 2
