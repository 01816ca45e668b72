"""Results written to PI points and OPC UA nodes read back equal, once each."""

import json
from datetime import UTC, datetime

import polars as pl
import pytest
import sqlalchemy as sa

import steamspec
from support import cli
from support.exports import site
from support.pi_server import pi_server
from support.servers import Line, OpcUaServer, certificate, database
from support.watcher import simulated

TARGETS = {"A.REC": "a.flow", "A.SIG": {"sigma": "a.flow"}, "F2.FLAG": {"flag": "FT-2"}}
# With two meters silent, sample 7 is unknown.
FRAME = simulated(60).with_columns(
    pl.when(pl.int_range(60) != 7).then(pl.col("FT-1", "FT-2")).name.keep()
)
PI = {"connector": "pi_web_api", "url": "http://127.0.0.1:1", "server": "archive"}
OPCUA = {"connector": "opcua", "url": "opc.tcp://127.0.0.1:1"}


def expected(result):
    times = result.values["time"].dt.convert_time_zone("UTC").to_list()
    columns = {"A.REC": result.values.to_series(1), "A.SIG": result.sigmas.to_series(1)}
    columns["F2.FLAG"] = [{"ok": 0, "missing": 10}[flag] for flag in result.flags["FT-2"]]
    return {tag: list(zip(times, cells)) for tag, cells in columns.items()}


def in_archive(points):
    return {
        tag: [(time, None if isinstance(value, dict) else value) for time, value, *_ in own]
        for tag, own in points.items()
    }


@pytest.mark.parametrize("fault", ["cut", "errors", 503])
def test_pi_has_each_value_once_after_a_failure_in_mid_write(fault, tmp_path, monkeypatch):
    points, out = {tag: [] for tag in TARGETS}, tmp_path / "out"
    FRAME.write_csv(tmp_path / "data.csv")
    # Three requests look the points up, and the second that writes fails.
    with pi_server(points, lambda request: fault if request == 5 else None) as archive:
        spec = site(write_back=archive | {"targets": TARGETS, "page_size": 60, "retries": 0})
        with pytest.raises(steamspec.DataError, match="write_back: cannot"):
            steamspec.watch(spec, tmp_path / "data.csv", out=out, once=True)
        assert 20 <= len(points["A.REC"]) < 60
        assert len(steamspec.read_results(out).values) == 60
        simulated(70).write_csv(tmp_path / "data.csv")
        monkeypatch.setattr("steamspec.watching.live_write_back._SAMPLES_AT_A_TIME", 25)
        assert steamspec.watch(spec, tmp_path / "data.csv", out=out, once=True) == 10
    assert in_archive(points) == expected(steamspec.read_results(out))
    assert points["A.REC"][7][1]["Name"] == "No Data"


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_run_fills_in_a_past_period_and_only_when_asked(file_format, tmp_path, capsys):
    later = (datetime(2025, 1, 1, tzinfo=UTC), 1.0)
    points = {tag: [later] for tag in TARGETS}
    FRAME.write_csv(tmp_path / "data.csv")
    with pi_server(points) as archive:
        spec = site(files="data.csv", write_back=archive | {"targets": TARGETS})
        (tmp_path / "spec.yaml").write_text(json.dumps(spec))
        command = "run", tmp_path / "spec.yaml", "-o", tmp_path / "out", "--format", file_format
        assert cli(capsys, *command, "--no-report")[0] == 0 and points["A.REC"] == [later]
        for _ in range(2):
            assert "Written back" in cli(capsys, *command, "--no-report", "--write-back")[1]
    whole = expected(steamspec.read_results(tmp_path / "out"))
    assert in_archive(points) == {tag: [*own, later] for tag, own in whole.items()}


def test_run_writes_back_to_a_database_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("steamspec.results.write_back._CELLS_AT_A_TIME", 100)
    with database("sqlite", tmp_path) as engine:
        spec = site(write_back={"connector": "sql", "url": str(engine.url)})
        result = steamspec.run(spec, FRAME, write_back=True)
        query = "select value from steamspec_values where variable = 'a.flow' order by time"
        with engine.connect() as connection:
            stored = connection.execute(sa.text(query)).scalars().all()
    assert stored == result.values.to_series(1).to_list()


def test_a_failure_keeps_the_results_and_says_so(tmp_path):
    with pi_server({"A.REC": []}) as archive:
        spec = site(write_back=archive | {"targets": TARGETS})
        with pytest.raises(steamspec.DataError, match=r"A\.SIG: 404.*The results are in"):
            steamspec.run(spec, FRAME, tmp_path, report=False, write_back=True)
        with pytest.raises(steamspec.InputError, match="no times"):
            steamspec.run(spec, FRAME.drop("time"), write_back=True)
    assert len(steamspec.read_results(tmp_path).values) == 60
    with pytest.raises(steamspec.InputError, match=r"Add data\.write_back"):
        steamspec.run(site(), FRAME, write_back=True)


@pytest.mark.parametrize(
    ("unit", "target", "value"),
    [
        ("kg/h", {"value": "a.flow"}, 10_000),
        ("kg/h", {"value": "a.flow", "unit": "t/d"}, 240),
        ("barg", {"value": "header.pressure"}, 9),
        ("kPag", {"sigma": "header.pressure"}, 10),
        ("degF", {"value": "header.temperature"}, 392),
        ("degF", {"value": "superheat"}, 18),
        ("bar", {"value": "header.pressure"}, "gauge or absolute"),
        ("m3/h", {"value": "a.flow"}, "cannot be converted"),
        ("TPH", {"value": "a.flow"}, "ambiguous"),
    ],
)
def test_a_point_gets_its_own_unit_or_nothing(unit, target, value):
    points = {"X": []}
    with pi_server(points, unit=unit) as archive:
        spec = site(write_back=archive | {"targets": {"X": target}})
        spec["site"]["atmosphere"], spec["units"] = "1 bar", {"flow": "t/h", "pressure": "bara"}
        spec["nodes"]["end"], spec["streams"]["b"]["to"] = "sink", "end"
        spec["totals"] = {"superheat": "header.temperature - end.temperature"}
        spec["instruments"] |= {
            "P": {"measures": "header.pressure", "unit": "bara", "sigma": "0.1 bar"},
            "T": {"measures": "header.temperature", "unit": "degC", "sigma": "1 K"},
            "U": {"measures": "end.temperature", "unit": "degC", "sigma": "1 K"},
        }
        readings = {"FT-1": 10.0, "FT-2": 6.0, "FT-3": 4.0, "P": 10.0, "T": 200.0, "U": 190.0}
        data = FRAME[:1].with_columns(**readings)
        if isinstance(value, str):
            with pytest.raises(steamspec.DataError, match=value):
                steamspec.run(spec, data, write_back=True)
            assert points["X"] == []
        else:
            steamspec.run(spec, data, write_back=True)
            assert points["X"][0][1] == pytest.approx(value)


@pytest.mark.parametrize(
    ("source", "write_back", "target", "message"),
    [
        (None, PI, {"ft-1": "a.flow"}, "ft-1 is read as the instrument FT-1"),
        (PI, PI | {"server": "alias"}, {"\\\\archive\\FT-2": "a.flow"}, "is read as"),
        (PI, PI, {"?17": "a.flow"}, "no name of a PI point"),
        (OPCUA | {"node_id": "ns=2;s={tag}"}, OPCUA, {"ns=02;s=FT-3": "a.flow"}, "is read as"),
        (None, OPCUA | {"node_id": "ns=2;s={tag}"}, {"FT-3": "a.flow"}, "is read as"),
        (PI, OPCUA, {"ns=2;s=FT-1": "a.flow"}, "is read as"),
        (OPCUA | {"node_id": "s={tag};ns=2"}, OPCUA, {"ns=2;s=FT-1": "a.flow"}, "usual form"),
        (OPCUA | {"node_id": "ns=2;s={tag}"}, OPCUA, {"ns=2;s=FT-1;": "a.flow"}, "usual form"),
        (PI, OPCUA, {"FT-9": "a.flow"}, "no node id"),
        (None, PI, {"X": "a.flow", "x": "b.flow"}, "the same tag as X"),
        (None, PI, {"X": "FT-1"}, r"Name what it measures, a\.flow"),
        (None, PI, {"X": "aa.flow"}, r'Did you mean "a\.flow"'),
        (None, PI, {"X": {"flag": "FT-9"}}, "FT-9"),
        (None, PI, {"X": {"value": "a.flow", "sigma": "a.flow"}}, "one result"),
        (None, PI, {}, "no targets"),
    ],
)
def test_validate_refuses_a_target_that_is_read_or_wrong(source, write_back, target, message):
    with pytest.raises(steamspec.SpecError, match=message):
        steamspec.load(site(source=source, write_back=write_back | {"targets": target}))


def test_a_node_in_another_folder_may_have_the_name_of_one_that_is_read():
    source, write_back = (OPCUA | {"node_id": f"ns=2;s={own}.{{tag}}"} for own in ("Raw", "Rec"))
    spec = site(source=source, write_back=write_back | {"targets": {"FT-1": "a.flow"}})
    assert steamspec.load(spec).data.write_back.connector == "opcua"


@pytest.fixture(scope="module")
def opcua(tmp_path_factory):
    server = OpcUaServer(certificate(tmp_path_factory.mktemp("opcua"), "server"))
    yield server
    server.close()


KINDS = {"A.REC": "Double", "A.SIG": "Double", "F2.FLAG": "Int32"}


def recorded(opcua, nodes, tag):
    """Without the value that the node was made with."""
    history = opcua.node(nodes, tag)[1]
    return [(v.SourceTimestamp, v.Value.Value) for v in history if v.SourceTimestamp.year == 2024]


@pytest.mark.slow
@pytest.mark.parametrize("takes_updates", [False, True])
@pytest.mark.parametrize("retries", [0, 3])
def test_opcua_has_each_value_once_after_a_failure_in_mid_write(
    takes_updates, retries, opcua, tmp_path, monkeypatch
):
    nodes = opcua.targets(KINDS, has_history=not takes_updates)
    if takes_updates:
        opcua.take_history_updates(monkeypatch)
        monkeypatch.setattr("steamspec_plugins.connectors._opcua_writing._VALUES_PER_UPDATE", 2)
    line, out = Line(opcua.port), tmp_path / "out"
    line.limit, line.breaks = 8000, 1
    options = {"url": f"opc.tcp://127.0.0.1:{line.port}", "retries": retries, "timeout": "3 s"}
    spec = site(write_back=nodes | options | {"targets": TARGETS})
    FRAME.write_csv(tmp_path / "data.csv")
    if not retries:
        with pytest.raises(steamspec.DataError, match="write_back"):
            steamspec.watch(spec, tmp_path / "data.csv", out=out, once=True)
        assert 0 < sum(len(recorded(opcua, nodes, tag)) for tag in ("A.REC", "A.SIG")) < 120
    steamspec.watch(spec, tmp_path / "data.csv", out=out, once=True)
    line.close()
    assert line.breaks == 0
    for tag, values in expected(steamspec.read_results(out)).items():
        present = opcua.node(nodes, tag)[0]
        assert (present.SourceTimestamp, present.Value.Value) == values[-1]
        if tag == "F2.FLAG" and not takes_updates:
            # This server records a value only when it changes.
            values = values[7:9]
        assert recorded(opcua, nodes, tag) == values


@pytest.mark.slow
@pytest.mark.parametrize("takes_updates", [False, True])
def test_the_past_leaves_a_node_its_present_value(takes_updates, opcua, monkeypatch):
    nodes = opcua.targets({"A.REC": "Double"})
    if takes_updates:
        opcua.take_history_updates(monkeypatch)
    spec, before = (
        site(write_back=nodes | {"targets": {"A.REC": "a.flow"}}),
        opcua.node(nodes, "A.REC")[0],
    )
    for _ in range(2):
        result = steamspec.run(spec, FRAME, write_back=True)
        assert recorded(opcua, nodes, "A.REC") == expected(result)["A.REC"]
    after = opcua.node(nodes, "A.REC")[0]
    assert (after.Value, after.SourceTimestamp) == (before.Value, before.SourceTimestamp)
    other = FRAME.with_columns(pl.col("FT-1") * 1.01)
    if takes_updates:
        result = steamspec.run(spec, other, write_back=True)
        assert recorded(opcua, nodes, "A.REC") == expected(result)["A.REC"]
    else:
        with pytest.raises(steamspec.DataError, match="holds another value"):
            steamspec.run(spec, other, write_back=True)


@pytest.mark.slow
def test_a_node_for_whole_numbers_gets_no_flow(opcua):
    nodes = opcua.targets({"A.REC": "Int32"})
    for tag, message in (("A.REC", "of type Int32"), ("B.REC", "BadNodeIdUnknown")):
        with pytest.raises(steamspec.DataError, match=message):
            spec = site(write_back=nodes | {"targets": {tag: "a.flow"}})
            steamspec.run(spec, FRAME, write_back=True)
