"""The connectors, against SQLite, PostgreSQL, MariaDB, an asyncua server and a stand-in for PI."""

import json
import ssl
import sys
import traceback
from base64 import b64encode
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import sqlalchemy as sa
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import steamspec
from steamspec.plugin import ConnectorError
from steamspec.readings import connector
from steamspec_plugins.connectors.sql import verified
from support import cli, exports
from support.exports import RECORDS, ROWS, TAGS, TIMES, VALUES, read, site
from support.pi_server import pi_server
from support.servers import Line, OpcUaServer, certificate, database, needing_servers, store

DATABASES = needing_servers("sqlite", "postgres", "mariadb")
KINDS = [*DATABASES, "opcua", "pi"]
POINTS = {tag: list(zip(TIMES, values)) for tag, values in zip(TAGS, VALUES.T.tolist())}
START, PASSWORD = TIMES[0], "s3cret/p@ss"


def ramp(count):
    return {"FT-1": [(START + timedelta(seconds=n), float(n)) for n in range(count)]}


@pytest.fixture(scope="module")
def identity(tmp_path_factory):
    return certificate(tmp_path_factory.mktemp("keys"), "server")


@pytest.fixture(scope="module")
def opcua(identity):
    with closing(OpcUaServer(identity)) as server:
        yield server


@pytest.fixture
def serving(request, tmp_path):
    """Puts points on a server of a kind, and gives the spec's `data:` keys for it."""
    with ExitStack() as stack:

        def serve(kind, points):
            if kind == "pi":
                return {"source": stack.enter_context(pi_server(points))}
            if kind == "opcua":
                return {"source": request.getfixturevalue("opcua").serve(points)}
            rows = [(time, tag, value) for tag in points for time, value in points[tag]]
            source = store(stack.enter_context(database(kind, tmp_path)), rows)
            return {"source": source, "timezone": "UTC"}

        yield serve


@pytest.fixture(params=DATABASES)
def engine(request, tmp_path):
    with database(request.param, tmp_path) as engine:
        yield engine


@pytest.mark.parametrize("kind", KINDS)
def test_every_connector_gives_the_results_of_a_file(kind, serving):
    spec = site(**serving(kind, POINTS))
    for period in ({"start": START}, {"start": TIMES[20], "end": TIMES[30]}):
        result, clean = (
            steamspec.run(spec, **period),
            steamspec.run(site(), exports.frame(), **period),
        )
        for table in ("values", "sigmas", "flags", "checks"):
            assert_frame_equal(result[table], clean[table], check_exact=True)
    assert len(result.summary["data"][0]["sha256"]) == 64


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_100000_values_come_back_whole(kind, serving):
    times, values, _, _ = read(site(["FT-1"], **serving(kind, ramp(100_000))), start=START)
    assert_array_equal(values[:, 0], np.arange(100_000))
    assert times[-1] == START + timedelta(seconds=99_999)


@pytest.mark.parametrize("kind", KINDS)
def test_a_value_stored_long_before_the_start_still_holds(kind, serving):
    held = [(START - timedelta(90), 1.0), (START - timedelta(30), 7.0), (TIMES[2], 8.0)]
    spec = site(meter={"stored_on_change": True}, **serving(kind, {**POINTS, "FT-1": held}))
    assert read(spec, start=START, end=TIMES[4])[1][:, 0].tolist() == [7, 7, 8, 8]


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_broken_line_is_retried_and_never_passes_for_the_end(kind, serving):
    keys = serving(kind, ramp(12_000))
    port = sa.make_url(keys["source"]["url"].replace("opc.tcp", "opc")).port
    with closing(Line(port)) as line:
        keys["source"]["url"] = keys["source"]["url"].replace(f":{port}", f":{line.port}")
        line.limit, line.breaks = 100_000, 2
        assert_array_equal(read(site(["FT-1"], **keys), start=START)[1][:, 0], np.arange(12_000))
        assert line.breaks == 0
        line.limit, line.breaks = 10_000, 99
        with pytest.raises(ConnectorError):
            read(site(["FT-1"], **keys), start=START)
        line.is_silent = True
        keys["source"] |= {"timeout": "0.2 s", "retries": 0}
        with pytest.raises(ConnectorError, match=r"no answer within 0\.2 s"):
            read(site(["FT-1"], **keys), start=START)


def test_the_pause_between_retries_doubles(monkeypatch):
    pauses = []
    monkeypatch.setattr(connector.time, "sleep", pauses.append)
    with (
        pi_server(POINTS, lambda request: 503) as source,
        pytest.raises(ConnectorError, match="503"),
    ):
        read(site(source=source | {"retry_pause": "2 s"}), start=START)
    assert pauses == [2, 4, 8]


@pytest.mark.parametrize(
    ("kind", "stamp"),
    [
        (sa.DateTime(), lambda t: t.replace(tzinfo=None)),
        (sa.Text(), lambda t: t.isoformat()),
        (sa.Text(), lambda t: f"{t:%d.%m.%Y %H:%M}"),
        (sa.BigInteger(), lambda t: int(t.timestamp()) * 1000),
    ],
    ids=["local", "ISO text", "other text", "epoch"],
)
def test_sql_time_columns(engine, kind, stamp):
    rows = [(stamp(t), tag, value) for t, tag, value in RECORDS]
    source = store(engine, rows, At=kind, tag=sa.Text, value=sa.Numeric(9, 2))
    times, values, _, _ = read(
        site(source=source | {"time_column": "at"}), None, TIMES[20], TIMES[27]
    )
    assert times == TIMES[20:27]
    assert_array_equal(values, VALUES[20:27])


def test_sql_wide_table(engine):
    rows = [(t.isoformat(), *row) for t, row in ROWS]
    source = store(engine, rows, time=sa.Text, **dict.fromkeys(TAGS, sa.Double))
    assert_array_equal(read(site(source=source | {"layout": "wide"}))[1], VALUES)


def test_sql_takes_odd_names_as_names(engine):
    tags, table = ("FT'1", 'FT "2"; --', "50% :tag"), 'plant "A"; readings'
    rows = [(START.isoformat(), tag, n) for n, tag in enumerate(tags)]
    source = store(engine, rows, table, time=sa.Text, tag=sa.Text, value=sa.Integer)
    assert read(site(tags, source=source))[1].tolist() == [[0, 1, 2]]


def test_sql_quality_and_units(engine):
    rows = [(START.isoformat(), tag, 10, 0, "kg/s") for tag in TAGS]
    types = {"value": sa.Double, "quality": sa.Integer, "unit": sa.Text}
    source = store(engine, rows, time=sa.Text, tag=sa.Text, **types)
    with pytest.raises(steamspec.DataError, match=r"data\.quality"):
        read(site(source=source))
    _, values, quality, _ = read(site(source=source, quality={"good": 192}))
    assert_allclose(values, [[36] * 3])
    assert quality.tolist() == [[2] * 3]


def test_sql_names_what_is_not_there(engine):
    source = store(engine, [])
    for change, message in [
        ({}, "no readings"),
        ({"table": "nothing"}, "nothing"),
        ({"value_column": "valeu"}, 'Did you mean "value"'),
    ]:
        with pytest.raises(steamspec.DataError, match=message):
            read(site(source=source | change))


def test_postgres_elsewhere_is_verified_unless_the_url_says_otherwise():
    def mode(url):
        return verified(sa.make_url(f"postgresql+psycopg://{url}")).query.get("sslmode")

    assert mode("historian.invalid/db") == "verify-full"
    assert mode("historian.invalid/db?sslmode=require") == "require"
    assert mode("127.0.0.1/db") is None


def test_opcua_quality_is_in_the_top_bits(opcua):
    codes = [0x00A30000, 0x40930000, 0x808C0000]
    source = opcua.serve({tag: [(START, 1.0, code)] for tag, code in zip(TAGS, codes)})
    assert read(site(source=source))[2].tolist() == [[0, 1, 2]]


def test_opcua_reports_a_repeating_page_and_an_unknown_node(opcua):
    source = opcua.serve({"FT-1": [(START, 1.0)] * 1500})
    with pytest.raises(ConnectorError, match="FT-1 is incomplete"):
        read(site(["FT-1"], source=source))
    with pytest.raises(ConnectorError, match=r"FT-9.*BadNodeIdUnknown"):
        read(site(["FT-9"], source=source))
    with pytest.raises(ConnectorError, match="Set node_id"):
        read(site(["FT-1"], source=source | {"node_id": "{tag}"}))


def test_opcua_trusts_only_the_stated_server(opcua, identity, tmp_path):
    own, key = certificate(tmp_path, "client")
    security = {"certificate": own, "private_key": key, "server_certificate": identity[0]}
    source = opcua.serve(POINTS) | {"security": security, "retries": 0}
    assert_array_equal(read(site(source=source))[1], VALUES)
    security["server_certificate"], source["timeout"] = own, "1 s"
    with pytest.raises(ConnectorError):
        read(site(source=source))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("meter", [{}, {"stored_on_change": True}])
def test_a_tag_that_the_source_lacks_counts_as_missing(kind, meter, serving):
    keys = serving(kind, POINTS)
    _, values, _, notes = read(site(["PT-77", *TAGS[1:]], meter, **keys), start=START)
    assert_array_equal(values, np.where([0, 1, 1], VALUES, np.nan))
    assert notes == ["The data has no tag PT-77: it counts as missing."]


def answering(server, monkeypatch, status_for):
    """Lets `status_for(parameters)` give a status in place of the history."""
    from asyncua import ua

    real = server.histories.read_history

    async def read_history(parameters):
        if name := status_for(parameters):
            return [ua.HistoryReadResult(ua.StatusCode(getattr(ua.StatusCodes, name)))]
        return await real(parameters)

    monkeypatch.setattr(server.histories, "read_history", read_history)


def test_opcua_may_say_that_a_node_has_no_data(opcua, monkeypatch):
    answering(opcua, monkeypatch, lambda p: "FT-1" in str(p.NodesToRead[0].NodeId) and "BadNoData")
    values = read(site(source=opcua.serve(POINTS)))[1]
    assert_array_equal(values, np.where([0, 1, 1], VALUES, np.nan))


def test_opcua_may_keep_only_the_sources_stamps(opcua, monkeypatch):
    def status_for(parameters):
        return parameters.TimestampsToReturn.name != "Source" and "BadTimestampNotSupported"

    answering(opcua, monkeypatch, status_for)
    assert read(site(source=opcua.serve(POINTS)))[0] == TIMES


def test_pi_states_quality_and_units():
    state = {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}
    points = {
        "FT-1": [(START, state, {"Good": False})],
        "FT-2": [(START, 1.234, {"Questionable": True})],
        "FT-3": [(START, 5, {"Substituted": True})],
    }
    with pi_server(points, unit="kg/s") as source:
        _, values, quality, _ = read(site(source=source), start=START)
        with pytest.raises(ConnectorError, match=r"FT-9: 404"):
            read(site(["FT-9"], source=source), start=START)
        with pytest.raises(ConnectorError, match="--start"):
            read(site(source=source))
    assert_allclose(values, [[np.nan, 1.234 * 3.6, 18]])
    assert quality.tolist() == [[3, 1, 0]]


@pytest.mark.parametrize("fault", [429, 503, "cut", "errors"])
def test_pi_faults_are_retried_or_reported(fault):
    with pi_server(ramp(3500), lambda request: fault if request % 2 else None) as source:
        assert len(read(site(["FT-1"], source=source), start=START)[0]) == 3500
    lasting = pi_server(ramp(3500), lambda request: fault if request > 2 else None)
    with lasting as source, pytest.raises(ConnectorError):
        read(site(["FT-1"], source=source), start=START)


def test_pi_reports_a_page_that_gets_no_further():
    points = {"FT-1": [(START, 1.0)] * 1500 + [(TIMES[1], 2.0)]}
    with pi_server(points) as source, pytest.raises(ConnectorError, match="incomplete"):
        read(site(["FT-1"], source=source), start=START)


def test_pi_verifies_tls(identity):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*identity)
    with pi_server(POINTS, tls=tls) as source:
        with pytest.raises(ConnectorError, match=r"not trusted.*ca_file"):
            read(site(source=source), start=START)
        trusting = site(source=source | {"ca_file": str(identity[0])})
        assert_array_equal(read(trusting, start=START)[1], VALUES)


def test_a_secret_reaches_the_server_and_nothing_else(tmp_path, capsys, monkeypatch):
    login = b64encode(f"reader:{PASSWORD}".encode()).decode()
    spec, out = tmp_path / "spec.yaml", tmp_path / "out"
    with pi_server(POINTS, login=f"Basic {login}") as source:
        source |= {"username": "reader", "password": {"env": "PLANT_PASSWORD"}}
        spec.write_text(json.dumps(site(source=source)))
        runs = []
        for password in ("", PASSWORD + "!", PASSWORD):
            monkeypatch.setenv("PLANT_PASSWORD", password)
            runs.append(
                cli(capsys, "run", spec, "--out", out, "--start", "2024-10-26", "--no-report")
            )
    assert [status for status, _, _ in runs] == [2, 2, 0]
    assert "PLANT_PASSWORD is not set" in runs[0][2]
    written = repr(runs) + "".join(path.read_text() for path in out.iterdir())
    assert PASSWORD not in written
    assert login[:16] not in written


@pytest.mark.parametrize("url", ["sqlite://u:hunter2@/x", "hunter2", "nodialect://u:hunter2@/x"])
def test_an_address_from_the_environment_is_not_repeated(url, monkeypatch):
    monkeypatch.setenv("PLANT_URL", url)
    source = {"connector": "sql", "url": {"env": "PLANT_URL"}, "table": "t", "retries": 0}
    with pytest.raises(ConnectorError) as caught:
        read(site(source=source))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("{connector: sql, url: 'postgresql://u:hunter2@db.invalid/x'}", "holds a password"),
        ("{connector: sql, url: 'postgresql://db.invalid/x?password=hunter2'}", "holds a password"),
        *(
            (f"{{connector: sql, url: '{url}'}}", "holds a password")
            for url in (
                "mssql+pyodbc:///?odbc_connect=DRIVER={ODBC};SERVER=db.invalid;UID=u;PWD=hunter2",
                "mssql+pyodbc:///?odbc_connect=UID=u;Password = {hunter2}",
                "mssql+pyodbc:///?odbc_connect=UID%3Du%3BPassword%3Dhunter2",
                "mysql://u@db.invalid/x?passwd=hunter2",
                "postgresql://u@db.invalid/x?sslpassword=hunter2",
                "postgresql://u:hunter2#1@db.invalid/x",
                "postgresql://u:a/hunter2@db.invalid/x",
            )
        ),
        ("{connector: sql, url: 'postgresql://u@db.invalid/x', password: hunter2}", "env: NAME"),
        ("{connector: pi_web_api, url: 'http://pi.invalid', server: a}", "Use https"),
        (
            "{connector: opcua, url: 'opc.tcp://ua.invalid', username: u, password: {env: P}}",
            "security",
        ),
    ],
)
def test_validate_refuses_an_unsafe_source(tmp_path, source, message):
    spec = tmp_path / "spec.yaml"
    spec.write_text(f"steamspec: 1\nchain: [reconcile]\ndata:\n  source: {source}\n")
    text = "\n".join(map(str, steamspec.validate(spec)))
    assert "spec.yaml:4:" in text
    assert message in text
    assert "hunter2" not in text


@pytest.mark.parametrize(
    ("module", "extra", "source"),
    [
        ("sqlalchemy", "sql", {"connector": "sql", "url": "sqlite://"}),
        ("asyncua", "opcua", {"connector": "opcua", "url": "opc.tcp://127.0.0.1:0"}),
        ("httpx", "pi", {"connector": "pi_web_api", "url": "http://127.0.0.1:0", "server": "a"}),
    ],
)
def test_a_missing_extra_names_its_install_command(module, extra, source, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConnectorError, match=rf'pip install "\.\[{extra}\]"'):
        read(site(source=source), start=datetime(2024, 1, 1, tzinfo=UTC))
