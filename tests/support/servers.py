"""Servers on loopback for the connectors: databases, OPC UA, and a line that can be cut."""

import asyncio
import ipaddress
import os
import socket
import threading
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa


def needing_servers(*kinds):
    """Test parameters, of which the database servers are marked slow."""
    servers = ("postgres", "mariadb")
    return [pytest.param(k, marks=[pytest.mark.slow] if k in servers else []) for k in kinds]


@contextmanager
def database(kind, folder):
    """An engine on an empty database of its own."""
    if kind == "sqlite":
        yield sa.create_engine(f"sqlite:///{folder}/plant.db", poolclass=sa.NullPool)
        return
    if not (url := os.environ.get(f"STEAMSPEC_TEST_{kind.upper()}")):
        pytest.skip(f"no {kind} server: run make test-slow")
    name = f"test_{uuid.uuid4().hex}"
    with sa.create_engine(
        url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool
    ).connect() as admin:
        admin.exec_driver_sql(f"create database {name}")
        try:
            yield sa.create_engine(sa.make_url(url).set(database=name), poolclass=sa.NullPool)
        finally:
            force = " with (force)" if kind == "postgres" else ""
            admin.exec_driver_sql(f"drop database {name}{force}")


def store(engine, rows, table="readings", **columns):
    """Append rows. Returns the spec's source."""
    columns = columns or {"time": sa.DateTime(timezone=True), "tag": sa.Text, "value": sa.Double}
    target = sa.Table(table, sa.MetaData(), *(sa.Column(*column) for column in columns.items()))
    with engine.begin() as connection:
        target.create(connection, checkfirst=True)
        if rows:
            connection.execute(target.insert(), [dict(zip(columns, row)) for row in rows])
    return {"connector": "sql", "url": str(engine.url), "table": table, "retry_pause": "1 ms"}


class Line:
    """Passes connections on to a port. While `is_silent`, it drops their bytes."""

    def __init__(self, port):
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port, self.is_silent = self._listener.getsockname()[1], False
        #: Each connection breaks after this many bytes, as long as `breaks` are left.
        self.limit, self.breaks = float("inf"), 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._target))
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        passed = 0
        with suppress(OSError):
            while data := source.recv(65536):
                passed += len(data)
                if passed > self.limit and self.breaks:
                    self.breaks -= 1
                    break
                if not self.is_silent:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def certificate(folder, name):
    """A self-signed certificate for loopback. Returns its path and that of its key."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [
        x509.IPAddress(ipaddress.ip_address("127.0.0.1")),
        x509.UniformResourceIdentifier(f"urn:steamspec:{name}"),
    ]
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    signed = builder.add_extension(x509.SubjectAlternativeName(names), False).sign(
        key, hashes.SHA256()
    )
    pem, paths = serialization.Encoding.PEM, (folder / f"{name}.pem", folder / f"{name}-key.pem")
    paths[0].write_bytes(signed.public_bytes(pem))
    paths[1].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return paths


class OpcUaServer:
    """A real asyncua server, whose history comes in pages of 1,000."""

    def __init__(self, identity, users=None):
        """`users` has each user's password. With it, nobody else may log in."""
        self._users, self.logins = users, []
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._call(self._start(identity))
        self.port = self._server.bserver.port

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def _start(self, identity):
        from asyncua import Server, ua
        from asyncua.server.history import HistoryDict

        self._server = Server(user_manager=self if self._users else None)
        self._history = HistoryDict(max_history_data_response_size=1000)
        self.histories = self._server.iserver.history_manager
        self._server.iserver.history_manager.set_storage(self._history)
        await self._server.init()
        self._server.set_endpoint("opc.tcp://127.0.0.1:0")
        await self._server.load_certificate(identity[0])
        await self._server.load_private_key(identity[1])
        kinds = ua.SecurityPolicyType
        self._server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
        await self._server.start()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        self.logins.append(username)
        is_known = username in self._users and self._users[username] == password
        return User(role=UserRole.User) if is_known else None

    def serve(self, points):
        """`points` has each tag's (time, value[, status code]). Returns the spec's source."""
        prefix = f"ns=1;s={uuid.uuid4().hex}."
        self._call(self._add(prefix, points))
        url = f"opc.tcp://127.0.0.1:{self.port}"
        return {
            "connector": "opcua",
            "url": url,
            "node_id": prefix + "{tag}",
            "retry_pause": "1 ms",
        }

    async def _add(self, prefix, points):
        from asyncua import ua

        for tag, values in points.items():
            node = ua.NodeId.from_string(prefix + tag)
            await self._server.nodes.objects.add_variable(node, f"1:{tag}", 0.0)
            await self._history.new_historized_node(node, None)
            for time, value, *status in values:
                stored = ua.DataValue(
                    ua.Variant(value), ua.StatusCode(*status), SourceTimestamp=time
                )
                await self._history.save_node_value(node, stored)

    def targets(self, kinds, has_history=True):
        """Writable nodes of these types, which the server records. Returns `write_back`."""
        from asyncua import ua

        prefix = f"ns=1;s={uuid.uuid4().hex}."

        async def add():
            for tag, kind in kinds.items():
                name = ua.NodeId.from_string(prefix + tag)
                first = ua.Variant(0, ua.VariantType[kind])
                node = await self._server.nodes.objects.add_variable(name, f"1:{tag}", first)
                await node.set_writable()
                if has_history:
                    await self._server.historize_node_data_change(node, period=None)

        self._call(add())
        return self.serve({}) | {"node_id": prefix + "{tag}"}

    def node(self, source, tag):
        """Its present value, and its history. The server records a moment after a write."""

        async def read():
            await asyncio.sleep(0.1)
            node = self._server.get_node(source["node_id"].format(tag=tag))
            present = await node.read_data_value(raise_on_bad_status=False)
            return present, await node.read_raw_history(datetime(2000, 1, 1, tzinfo=UTC))

        return self._call(read())

    def take_history_updates(self, monkeypatch):
        """asyncua's server lacks this service, so it is added as OPC 10000-11 describes it."""
        from asyncua import ua
        from asyncua.server.uaprocessor import UaProcessor
        from asyncua.ua.ua_binary import struct_from_binary

        others, stored = UaProcessor._process_message, self._history._datachanges

        async def process(processor, kind, header, sequence, body):
            if kind != ua.NodeId(ua.ObjectIds.HistoryUpdateRequest_Encoding_DefaultBinary):
                return await others(processor, kind, header, sequence, body)
            response = ua.HistoryUpdateResponse()
            for own in struct_from_binary(ua.HistoryUpdateParameters, body).HistoryUpdateDetails:
                assert own.PerformInsertReplace == ua.PerformUpdateType.Update
                values = [*stored.get(own.NodeId, ()), *own.UpdateValues]
                by_time = {value.SourceTimestamp: value for value in values}
                stored[own.NodeId] = [by_time[time] for time in sorted(by_time)]
                response.Results.append(ua.HistoryUpdateResult())
            processor.send_response(header.RequestHandle, sequence, response)
            return True

        monkeypatch.setattr(UaProcessor, "_process_message", process)

    def close(self):
        self._call(self._server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
