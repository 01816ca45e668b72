"""Reads the raw history of an OPC UA server, and writes results to its nodes."""

import asyncio
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from steamspec.plugin import (
    ConnectorError,
    LoginError,
    Mistake,
    Name,
    Options,
    Quality,
    Records,
    Secret,
    Series,
    TagConnector,
    checked_url,
    is_loopback,
    listing,
    missing_extra,
)

# An open start would mean "newest first" to the server.
_BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
_QUALITY_OF_TOP_BITS = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD)
_TRANSIENT = (
    "Timeout", "Session", "SecureChannel", "Connection", "Communication", "TooBusy", "Shutdown",
    "Halted", "NotConnected", "ContinuationPoint", "TooManyOperations", "ResourceUnavailable",
)  # fmt: skip
_REFUSED_LOGIN = ("UserAccessDenied", "IdentityToken", "UserSignature")
_NODE_ID = re.compile(
    r"(?:ns=(\d+);)?(i=\d+|s=\S(?:(?!; *(?:$|\w+ *=)).)*|g=\w{8}(?:-\w{4}){3}-\w{12}"
    r"|b=(?!0x)[\w+/]+=*)"
)
_UNSUPPORTED_STAMPS = ("BadTimestampNotSupported", "BadTimestampsToReturnInvalid")


class _UnknownNodeError(ConnectorError):
    """The server has no such node."""


class Security(Options):
    """Signs and encrypts with Basic256Sha256. Paths are relative to the spec."""

    certificate: Name
    """This client's, in DER or PEM."""
    private_key: Name
    private_key_password: Secret | None = None
    server_certificate: Name
    """The one server that is trusted."""
    application_uri: Name = "urn:steamspec:client"
    """As the client's certificate states it."""


def _url(url: str) -> str:
    return checked_url(url, "opc.tcp://historian:4840", "opc.tcp")


class OpcUaOptions(TagConnector.Options):
    url: Annotated[str, AfterValidator(_url)]
    node_id: Name = "{tag}"
    """How a tag gives its node, such as `ns=2;s={tag}`."""
    username: Name | None = None
    password: Secret | None = None
    security: Security | None = None

    @model_validator(mode="after")
    def _check(self) -> "OpcUaOptions":
        if "{tag}" not in self.node_id:
            raise Mistake("node_id does not use the tag", 'Write it like "ns=2;s={tag}".')
        if (self.username is None) != (self.password is None):
            raise Mistake("username and password go together", "Give both.")
        if self.password and not self.security and not is_loopback(urlsplit(self.url).hostname):
            raise Mistake("the password would go to a server that is not verified", "Add security.")
        return self


class OpcUa(TagConnector):
    """The raw history of an OPC UA server, with write-back."""

    Options = OpcUaOptions
    options: OpcUaOptions
    _client: Any = None
    _loop: Any = None
    #: The stamps to ask for, without those that the server has turned down.
    _stamps: tuple[str, ...] = ("Both", "Source", "Server")

    def read(
        self, tags: Sequence[str], start: datetime | None, end: datetime | None
    ) -> Iterable[Records]:
        start, end = start or _BEGINNING, end or datetime.now(UTC) + timedelta(days=1)
        unknown = []
        for tag in tags:
            values: list[Any] = []
            try:
                self.retrying(
                    partial(self._guarded, tag, partial(self._extend, values, tag, start, end))
                )
            except _UnknownNodeError as error:
                unknown.append(error)
            yield _records(tag, values)
        if unknown and len(unknown) == len(tags):
            raise ConnectorError(f"{unknown[0]}. No tag is known there: check node_id.")

    def last_before(self, tags: Sequence[str], moment: datetime) -> Iterable[Records]:
        def newest(tag: str) -> list[Any]:
            return next(filter(None, self._pages(tag, moment, _BEGINNING, 1)), [])

        for tag in tags:
            with suppress(_UnknownNodeError):
                values = self.retrying(partial(self._guarded, tag, partial(newest, tag)))
                yield _records(tag, values)

    @classmethod
    def identity(cls, options: Any, tag: str) -> str:
        """Only the standard's own spelling is taken, since another could hide which node it is."""
        node = options.node_id.replace("{tag}", tag)
        if (parts := _NODE_ID.fullmatch(node)) is None:
            mend = 'Write it like ns=2;s=Steam.FT-101, or set node_id: "ns=2;s={tag}".'
            raise Mistake(f'"{node}" is no node id in its usual form', mend)
        name = re.sub(r"^i=0+(?=\d)", "i=", parts[2].strip())
        return f"ns={int(parts[1] or 0)};{name}".casefold()

    def unit_of(self, tag: str) -> str | None:
        from steamspec_plugins.connectors._opcua_writing import stated_unit

        def request() -> Any:
            return self._wait(stated_unit(self._node(tag)))

        return self.retrying(partial(self._guarded, tag, request))

    def write_tags(self, series: Sequence[Series], is_past: bool) -> None:
        from steamspec_plugins.connectors._opcua_writing import NodeWriter

        def recorded(tag: str) -> dict[datetime, Any]:
            # Some servers leave out a value that lies on the period's edge.
            margin, times = timedelta(seconds=1), series[0].times
            pages = self._pages(tag, times[0] - margin, times[-1] + margin, 0)
            return {_stamp(value): value for page in pages for value in page}

        writer = NodeWriter(series, is_past, self._node, recorded, self._wait)
        tags = listing([own.tag for own in series])
        self.retrying(partial(self._guarded, tags, writer.write, "write"))

    def _node(self, tag: str) -> Any:
        return self._connected().get_node(self.options.node_id.replace("{tag}", tag))

    def close(self) -> None:
        if self._loop is not None:
            # The connection may be given up because it has failed.
            with suppress(Exception):
                self._wait(_hang_up(self._client))
            self._loop.close()
        self._client = self._loop = None

    def _extend(self, values: list[Any], tag: str, start: datetime, end: datetime) -> None:
        # A continuation point dies with its session, so a retry goes on from the last stamp.
        for page in self._pages(tag, _stamp(values[-1]) if values else start, end, 0):
            values += page

    def _pages(self, tag: str, start: datetime, end: datetime, most: int) -> Iterator[list[Any]]:
        from asyncua import ua

        node = self._node(tag)
        # Some servers answer with an empty history for a node that they do not have.
        try:
            self._wait(node.read_node_class())
        except ua.uaerrors.BadNodeIdUnknown as error:
            raise _UnknownNodeError(f"cannot read {tag}: {error}") from None
        details = ua.ReadRawModifiedDetails(
            IsReadModified=False,
            StartTime=start,
            EndTime=end,
            NumValuesPerNode=most,
            ReturnBounds=False,
        )
        point, last = None, None
        while True:
            try:
                result = self._history(node, details, point)
            except ua.uaerrors.BadNoData:
                if point:
                    raise
                return
            page = list(getattr(result.HistoryData, "DataValues", None) or ())
            reached = (_stamp(page[-1]) if page else None, result.ContinuationPoint)
            if result.ContinuationPoint and reached == last:
                raise ConnectorError(
                    f"the history of {tag} is incomplete: the server repeats a page"
                )
            yield page
            point, last = result.ContinuationPoint, reached
            if not point:
                return

    def _history(self, node: Any, details: Any, point: bytes | None) -> Any:
        from asyncua import ua

        wanted = ua.HistoryReadValueId(NodeId=node.nodeid, ContinuationPoint=point)
        parameters = ua.HistoryReadParameters(HistoryReadDetails=details, NodesToRead=[wanted])
        while True:
            parameters.TimestampsToReturn = ua.TimestampsToReturn[self._stamps[0]]
            try:
                (result,) = self._wait(self._client.uaclient.history_read(parameters))
                result.StatusCode.check()
            except ua.UaStatusCodeError as error:
                if type(error).__name__ not in _UNSUPPORTED_STAMPS or len(self._stamps) == 1:
                    raise
                self._stamps = self._stamps[1:]
            else:
                return result

    def _guarded(self, tag: str, request: Callable[[], Any], verb: str = "read") -> Any:
        try:
            from asyncua import ua
        except ImportError:
            raise missing_extra("asyncua", "opcua") from None
        try:
            return request()
        except ua.UaStringParsingError:
            cause = f'"{tag}" is no node id. Set node_id, such as "ns=2;s={{tag}}".'
            raise ConnectorError(cause) from None
        except TimeoutError:
            failure = ConnectorError(f"no answer within {self.options.timeout:g} s", True)
        except ua.UaStatusCodeError as error:
            is_transient = any(word in type(error).__name__ for word in _TRANSIENT)
            failure = ConnectorError(f"cannot {verb} {tag}: {error}", is_transient)
            if self._client is None and any(w in type(error).__name__ for w in _REFUSED_LOGIN):
                failure = LoginError(f"{self.options.url} refused the login: {error}")
        except (OSError, ua.UaError) as error:
            failure = ConnectorError(f"cannot {verb} {tag} at {self.options.url}: {error}", True)
        self.close()
        raise failure

    def _wait(self, coroutine: Any) -> Any:
        async def limited() -> Any:
            async with asyncio.timeout(self.options.timeout):
                return await coroutine

        # In a thread, since the caller's own may be running a loop, as a notebook's is.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(self._loop.run_until_complete, limited()).result()

    def _connected(self) -> Any:
        from asyncua import Client
        from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

        if self._client is not None:
            return self._client
        # Its warnings repeat what is raised, and can hold the contents of a request.
        logging.getLogger("asyncua.client").setLevel(logging.CRITICAL)
        options, security = self.options, self.options.security
        client = Client(options.url, timeout=options.timeout)
        self._loop = self._loop or asyncio.new_event_loop()
        if options.password is not None:
            client.set_user(str(options.username))
            client.set_password(options.password.reveal())
        if security is not None:
            files = security.certificate, security.private_key, security.server_certificate
            own, key, server = (self.folder / name for name in files)
            if lacking := [path for path in (own, key, server) if not path.is_file()]:
                raise ConnectorError(f"{lacking[0]}: no such file")
            secret = (
                security.private_key_password.reveal() if security.private_key_password else None
            )
            client.application_uri = security.application_uri
            self._wait(
                client.set_security(SecurityPolicyBasic256Sha256, own, key, secret, str(server))
            )
        self._wait(client.connect())
        self._client = client
        return client


async def _hang_up(client: Any) -> None:
    try:
        if client is not None:
            await client.disconnect()
    finally:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _stamp(value: Any) -> datetime:
    stamp: datetime | None = value.SourceTimestamp or value.ServerTimestamp
    if stamp is None:
        raise ConnectorError("the server gave a value without a time stamp")
    return stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)


def _records(tag: str, values: list[Any]) -> Records:
    cells = [None if value.Value is None else value.Value.Value for value in values]
    return Records(
        tag,
        [_stamp(value) for value in values],
        [float(c) if isinstance(c, int | float) else c if c is None else str(c) for c in cells],
        [_QUALITY_OF_TOP_BITS[getattr(value.StatusCode, "value", 0) >> 30] for value in values],
    )
