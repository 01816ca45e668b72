"""`import` of heating networks: from two lists, and from pandapipes."""

import json

import pytest

import steamspec
from support import cli
from support.exports import workbook

PIPES = """\
Pipe,From,To,Length [m],Di [mm],Roughness [mm],Heat loss [W/mK],X1,Y1,X2,Y2
trunk,works,market,600,107.1,0.1,0.3,583000,5105000,583600,5105000
lane,market,hill,250,54.5,0.1,0.2,583600,5105000,583600,5105250.5
"""
CONSUMERS = """\
Name,Node,Heat load [kW],Flow [kg/s],Street
baths,market,400,3,Mill Lane
school,hill,150,1,High Street
"""


def lists(tmp_path, pipes=PIPES, consumers=CONSUMERS):
    (tmp_path / "pipes.csv").write_text(pipes)
    (tmp_path / "users.csv").write_text(consumers)
    return tmp_path / "pipes.csv", tmp_path / "users.csv"


def imported(source, tmp_path, **options):
    result = steamspec.import_network(source, tmp_path / "spec.yaml", **options)
    return steamspec.load(tmp_path / "spec.yaml"), result


def test_two_lists_make_both_sides_and_the_substations(tmp_path, capsys):
    pipes, users = lists(tmp_path)
    warmth = "--supply-temperature", "90 degC", "--ground-temperature", "8 degC"
    options = "--consumers", users, *warmth, "--out", tmp_path / "a.yaml"
    status, _, errors = cli(capsys, "import", pipes, *options)
    assert status == 0, errors
    spec = steamspec.load(tmp_path / "a.yaml")
    assert {name: (s.start, s.end, s.heat_loss) for name, s in spec.streams.items()} == {
        "trunk_supply": ("works_supply", "market_supply", 0.3),
        "trunk_return": ("market_return", "works_return", 0.3),
        "lane_supply": ("market_supply", "hill_supply", 0.2),
        "lane_return": ("hill_return", "market_return", 0.2),
    }
    assert {name: (u.type, u.start, u.end) for name, u in spec.equipment.items()} == {
        "works_pump": ("pump", "works_return", "works_pump_outlet"),
        "works_heater": ("heater", "works_pump_outlet", "works_supply"),
        "baths": ("consumer", "market_supply", "market_return"),
        "school": ("consumer", "hill_supply", "hill_return"),
    }
    for side in ("supply", "return"):
        assert spec.nodes[f"hill_{side}"].coordinates == (583600, 5105250.5)
    assert (spec.fluid.name, spec.balances) == ("water", ("mass", "momentum", "energy"))
    for remark in ("The plant is at works", '"Street" of the consumers', "--set-points keeps"):
        assert remark in errors


def test_set_points_and_a_plants_values_are_enough_to_simulate(tmp_path):
    pipes, users = lists(tmp_path)
    options = {"consumers": users, "set_points": True, "ground_temperature": "8 degC"}
    text = steamspec.import_network(pipes, supply_temperature="90 degC", **options).text
    text = text.replace(
        "works_supply: {", "works_supply: {pressure: 7 bara, temperature: 90 degC, "
    )
    text = text.replace("works_return: {", "works_return: {pressure: 3 bara, ")
    (tmp_path / "spec.yaml").write_text(text)
    row = steamspec.simulate(tmp_path / "spec.yaml").values.row(0, named=True)
    assert row["trunk_return.flow [kg/s]"] == pytest.approx(4)
    # 180 W/K of pipe, 82 K over the ground, cool 4 kg/s by 0.87 K.
    assert row["market_supply.temperature [degC]"] == pytest.approx(90 - 0.87, abs=0.02)


def test_a_law_that_the_lists_cannot_support_stays_off(tmp_path):
    pipes, users = lists(tmp_path, "from,to\nworks,market\nmarket,hill\nmarket,lane")
    spec, result = imported(pipes, tmp_path, consumers=users)
    assert (spec.balances, spec.site.ground_temperature) == (("mass",), None)
    for remark in ("To add momentum", "--ground-temperature", "No water flows to lane"):
        assert remark in " ".join(result.assumed)


def test_one_workbook_may_hold_both_lists_and_name_two_plants(tmp_path):
    sheets = {
        "Users": [["Knoten", "Lon", "Lat"], ["b", -7.25, 46.125]],
        "Pipes": [["From", "To"], ["a", "b"], ["c", "b"]],
    }
    workbook(book := tmp_path / "town.xlsx", sheets)
    with pytest.raises(steamspec.InputError, match=r"pipes only leave a, c.*--plant"):
        imported(book, tmp_path, consumers=book)
    spec, result = imported(book, tmp_path, consumers=book, plants=["a", "c"])
    assert list(spec.equipment) == ["a_pump", "a_heater", "c_pump", "c_heater", "substation_b"]
    assert (spec.nodes["b_return"].coordinates, result.left_out) == ((-7.25, 46.125), [])


def test_a_pipe_list_alone_keeps_heat_loss_and_coordinates(tmp_path):
    text = "from,to,l [m],di [mm],U [W/MK],from x [km],from y [-]\na,b,5,50,0.25,1.5,-2000"
    spec, _ = imported(lists(tmp_path, text)[0], tmp_path)
    assert (spec.streams["a-b"].heat_loss, spec.nodes["a"].coordinates) == (0.25, (1500, -2000))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("school,hill", "school,hil", 'users.csv, line 3, column 2.*ends at "hil".*hill'),
        ("school,hill", "school,", "users.csv, line 3.*school has no node"),
        ("school,", "baths,", "users.csv, line 3.*baths is in line 2 already"),
        ("Node", "Where", "users.csv.*--column node="),
        (",150,", ",-150,", "users.csv, line 3.*duty of -150 is impossible"),
        ("lane,market", "lane,island", "users.csv, line 3.*no pipes lead from a plant to school"),
        ("lane,market", "lane,", 'pipes.csv, line 3.*no "from" node'),
        ("0.2,583600", "0.2,583900", "pipes.csv, line 3.*market is at.*but at.*line 2"),
        (",5105250.5", ",", "pipes.csv, line 3.*no to_north"),
        ("W/mK", "W/m", "pipes.csv, line 2.*--unit heat_loss="),
        ("works,", "Works,", '--plant: no pipe ends at "works"'),
    ],
)
def test_a_mistake_in_a_list_is_named_with_its_place(old, new, message, tmp_path):
    pipes, users = lists(tmp_path, PIPES.replace(old, new), CONSUMERS.replace(old, new))
    with pytest.raises(steamspec.DataError, match=f"(?s){message}"):
        imported(pipes, tmp_path, consumers=users, plants=["works"], set_points=True)
    assert not (tmp_path / "spec.yaml").exists()


def saved_town(tmp_path, **demand):
    def table(*rows):
        data = [list(row.values()) for row in rows]
        content = {"columns": list(rows[0]), "index": list(range(len(rows))), "data": data}
        return {"_class": "DataFrame", "_object": json.dumps(content)}

    pipe = {"length_km": 0.5, "inner_diameter_mm": 80, "k_mm": 0.1, "u_w_per_m2k": 2}
    plant = {"p_flow_bar": 6, "plift_bar": 2, "t_flow_k": 343.15, "type": "pt"}
    net = {
        "fluid": {"name": "water", "all_properties": {"heat_capacity": {"value": 4185}}},
        "junction": table(*({"name": name, "tfluid_k": 283.15} for name in "abcd")),
        "junction_geodata": table(*({"x": x, "y": 5} for x in (0, 500, 500, 0))),
        "pipe": table(
            {"from_junction": 0, "to_junction": 1, **pipe, "text_k": 280},
            {"from_junction": 2, "to_junction": 3, **pipe, "text_k": 284},
        ),
        "heat_consumer": table({"name": "school", "from_junction": 1, "to_junction": 2, **demand}),
        "circ_pump_pressure": table({"return_junction": 3, "flow_junction": 0, **plant}),
    }
    (tmp_path / "net.json").write_text(json.dumps({"_object": net}))
    return tmp_path / "net.json"


def test_a_heat_network_from_pandapipes_simulates_as_it_is(tmp_path):
    spec, result = imported(saved_town(tmp_path, qext_w=1e5, treturn_k=313.15), tmp_path)
    assert (spec.fluid.temperature, spec.nodes["b"].coordinates) == ("343.15 K", (500, 5))
    assert any("280 to 284 K" in line for line in result.left_out)
    row = steamspec.simulate(spec).values.row(0, named=True)
    assert row["school.duty [kW]"] == pytest.approx(100, rel=1e-3)
    assert [row[f"{node}.temperature [degC]"] for node in "ac"] == pytest.approx([70, 40])
    assert row["a.pressure [bara]"] - row["d.pressure [bara]"] == pytest.approx(2)


def test_without_set_points_a_heat_network_is_ready_for_its_meters(tmp_path, capsys):
    net = saved_town(tmp_path, qext_w=1e5)
    status, _, errors = cli(capsys, "import", net)
    assert (status, "school needs two of" in errors) == (2, True)
    assert cli(capsys, "import", net, "--no-set-points", "--out", tmp_path / "spec.yaml")[0] == 0
    spec = steamspec.load(tmp_path / "spec.yaml")
    assert [unit.type for unit in spec.equipment.values()] == ["consumer", "pump", "heater"]
    assert (list(spec.streams), spec.nodes["a"].pressure) == (["pipe_0", "pipe_1"], None)
    assert not spec.equipment["school"].model_extra
