"""Logging in to a source, and never trying a refused login again."""

import sqlite3
import subprocess
import threading
import uuid
from contextlib import closing

import pytest
import sqlalchemy as sa
from numpy.testing import assert_array_equal

import steamspec
from steamspec.plugin import ConnectorError, LoginError
from support import kerberos
from support.exports import RECORDS, TAGS, TIMES, VALUES, read, site
from support.pi_server import pi_server
from support.servers import OpcUaServer, certificate, database, store

POINTS = {tag: list(zip(TIMES, values)) for tag, values in zip(TAGS, VALUES.T.tolist())}
LOGIN = {"username": kerberos.USER, "password": {"env": "PLANT_PASSWORD"}}


def follow(spec, out):
    """Watch until the source is waited for. A refused login must end it before that."""
    stop = threading.Event()
    options = {"poll": "1 ms", "start": TIMES[0], "stop": stop, "history": "3000 d"}
    steamspec.watch(spec, out=out, log=lambda line: "waiting" in line and stop.set(), **options)


def failing_connections(monkeypatch, message):
    tries = []

    def connect(*arguments, **keys):
        tries.append(arguments)
        raise sqlite3.OperationalError(*message)

    monkeypatch.setattr(sqlite3.dbapi2, "connect", connect)
    return tries


@pytest.mark.parametrize(
    "message",
    [
        ("28000", "[28000] [SQL Server]Login failed for user 'reader'. (18456) (SQLDriverConnect)"),
        ("28000", "[28000] [SQL Server]Fehler bei der Anmeldung für den Benutzer. (18456)"),
        ((18456, b"DB-Lib error message 20018, severity 14"),),
        ('connection failed: FATAL:  password authentication failed for user "reader"',),
        ("ORA-01017: invalid credential or not authorized; logon denied",),
    ],
)
def test_a_database_that_refuses_the_login_is_asked_once(message, tmp_path, monkeypatch):
    with database("sqlite", tmp_path) as engine:
        spec = site(source=store(engine, RECORDS))
    steamspec.watch(spec, out=tmp_path / "out", once=True)
    tries = failing_connections(monkeypatch, message)
    with pytest.raises(LoginError, match="not tried again"):
        follow(spec, tmp_path / "out")
    assert len(tries) == 1


def test_a_database_that_is_away_is_asked_again(tmp_path, monkeypatch):
    with database("sqlite", tmp_path) as engine:
        spec = site(source=store(engine, RECORDS))
    tries = failing_connections(monkeypatch, ["server at port 28000 failed: Connection refused"])
    follow(spec, tmp_path / "out")
    assert len(tries) == 4


@pytest.mark.slow
def test_mariadb_takes_the_right_password_and_sees_a_wrong_one_once(tmp_path, monkeypatch):
    user = f"u{uuid.uuid4().hex[:12]}"
    with database("mariadb", tmp_path) as engine, engine.connect() as admin:
        source = store(engine, RECORDS) | {"password": LOGIN["password"]}
        source["url"] = str(engine.url.set(username=user))
        grant = f"grant select on {engine.url.database}.* to {user}@localhost identified by 'right'"
        admin.exec_driver_sql(grant)
        monkeypatch.setenv("PLANT_PASSWORD", "right")
        assert_array_equal(read(site(source=source))[1], VALUES)
        monkeypatch.setenv("PLANT_PASSWORD", "wrong")
        tries = []

        def count(*arguments):
            tries.append(arguments)

        sa.event.listen(sa.Engine, "do_connect", count)
        try:
            with pytest.raises(LoginError, match="Access denied"):
                follow(site(source=source), tmp_path / "out")
        finally:
            sa.event.remove(sa.Engine, "do_connect", count)
    assert len(tries) == 1


def test_watch_ends_at_the_first_401_of_pi(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", "expires")
    refusals, has_expired = [], False

    def login(header):
        refusals.extend([header] * has_expired)
        return not has_expired, 'Negotiate, Basic realm="pi"'

    with pi_server(POINTS, login=login) as source:
        spec = site(source=source | LOGIN)
        steamspec.watch(spec, out=tmp_path, start=TIMES[0], end=TIMES[9])
        has_expired = True
        with pytest.raises(LoginError, match="401"):
            follow(spec, tmp_path)
    assert len(refusals) == 1


@pytest.mark.slow
def test_opcua_login_by_user_name(tmp_path, monkeypatch):
    identity, (own, key) = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    security = {"certificate": own, "private_key": key, "server_certificate": identity[0]}
    with closing(OpcUaServer(identity, {kerberos.USER: "right"})) as server:
        spec = site(source=server.serve(POINTS) | LOGIN | {"security": security})
        monkeypatch.setenv("PLANT_PASSWORD", "right")
        assert_array_equal(read(spec)[1], VALUES)
        steamspec.watch(spec, out=tmp_path / "out", start=TIMES[0], end=TIMES[9])
        monkeypatch.setenv("PLANT_PASSWORD", "wrong")
        server.logins.clear()
        with pytest.raises(LoginError, match="refused the login"):
            follow(spec, tmp_path / "out")
        assert server.logins.count(kerberos.USER) == 1


@pytest.fixture
def kerberised(tmp_path, monkeypatch):
    server = pi_server(POINTS, login=kerberos.kerberos_only)
    with kerberos.realm(tmp_path, monkeypatch), server as source:
        yield source


@pytest.mark.slow
def test_pi_takes_the_ticket_of_the_account_that_runs_it(kerberised):
    with pytest.raises(ConnectorError, match="Run kinit"):
        read(site(source=kerberised), start=TIMES[0])
    subprocess.run(["kinit", kerberos.USER], input=kerberos.PASSWORD, text=True, check=True)
    assert_array_equal(read(site(source=kerberised), start=TIMES[0])[1], VALUES)


@pytest.mark.slow
@pytest.mark.parametrize("authentication", ["auto", "kerberos"])
def test_pi_gets_a_ticket_with_a_password(kerberised, authentication, tmp_path, monkeypatch):
    spec = site(source=kerberised | LOGIN | {"authentication": authentication})
    monkeypatch.setenv("PLANT_PASSWORD", kerberos.PASSWORD)
    assert_array_equal(read(spec, start=TIMES[0])[1], VALUES)
    monkeypatch.setenv("PLANT_PASSWORD", "mistyped")
    with pytest.raises(LoginError, match="Kerberos gave no ticket"):
        follow(spec, tmp_path / "out")
    assert (tmp_path / "kdc.log").read_text().count("PREAUTH_FAILED") == 1
