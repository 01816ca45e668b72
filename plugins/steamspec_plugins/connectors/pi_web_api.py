"""Reads and writes recorded values through the PI Web API."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, Field, model_validator

from steamspec.plugin import (
    ConnectorError,
    LoginError,
    Mistake,
    Name,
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

_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_BEGINNING = "1970-01-01T00:00:00Z"


def _url(url: str) -> str:
    parts = urlsplit(checked_url(url, "https://historian/piwebapi", "https", "http"))
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise Mistake("http is neither encrypted nor verified", "Use https.")
    return url.rstrip("/")


class PiWebApiOptions(TagConnector.Options):
    url: Annotated[str, AfterValidator(_url)]
    """The root of the API, such as `https://historian/piwebapi`."""
    server: Name
    """The PI Data Archive that holds the tags."""
    username: Name | None = None
    password: Secret | None = None
    token: Secret | None = None
    """A bearer token, instead of a username and password."""
    authentication: Literal["auto", "kerberos"] = "auto"
    """`auto` turns to Kerberos if the server asks for it. `kerberos` never sends the password."""
    ca_file: Name | None = None
    """The certificate authority of the server, in PEM. If left out: those of the system."""
    page_size: Annotated[int, Field(ge=2, le=150_000)] = 10_000
    """Values to ask for, or to write, at a time."""

    @model_validator(mode="after")
    def _check(self) -> "PiWebApiOptions":
        if (self.username is None) != (self.password is None):
            raise Mistake("username and password go together", "Give both.")
        if self.token and self.password:
            raise Mistake("there is both a token and a password", "Keep one.")
        if self.token and self.authentication == "kerberos":
            raise Mistake("Kerberos takes no token", "Remove one of the two.")
        return self


class _UnknownPointError(ConnectorError):
    """The archive has no such point."""


class PiWebApi(TagConnector):
    """Recorded values of a PI Data Archive, through the PI Web API."""

    Options = PiWebApiOptions
    options: PiWebApiOptions

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._client: Any = None
        self._points: dict[str, Any] = {}
        self._uses_kerberos = self.options.authentication == "kerberos"

    def read(
        self, tags: Sequence[str], start: datetime | None, end: datetime | None
    ) -> Iterable[Records]:
        if start is None:
            raise ConnectorError("an archive holds years, so say where to begin with --start")
        if not (known := [tag for tag in tags if self._has(tag)]):
            # That is rather a wrong name of the archive.
            self._point(tags[0])
        for tag in known:
            yield from self._pages(tag, _iso(start), _iso(end or datetime.now(UTC)))

    def last_before(self, tags: Sequence[str], moment: datetime) -> Iterable[Records]:
        # With the end before the start, values come newest first.
        for tag in filter(self._has, tags):
            yield self._records(tag, self._recorded(tag, _iso(moment), _BEGINNING, 1))

    @classmethod
    def identity(cls, options: Any, tag: str) -> str:
        """Without the archive, which may go by several names."""
        name = tag.rpartition("\\")[2].strip()
        if set(name) & set("?*"):
            raise Mistake(f'"{tag}" is no name of a PI point', "Give the point's plain name.")
        return name.casefold()

    def unit_of(self, tag: str) -> str | None:
        return self._point(tag).get("EngineeringUnits") or None

    def write_tags(self, series: Sequence[Series], is_past: bool) -> None:
        """An archive's current value is its newest, so the past needs no care of its own."""
        for own in series:
            kind = self._point(own.tag).get("PointType", "Float64")
            if not (kind.startswith("Float") or (own.is_code and kind != "String")):
                raise ConnectorError(f"{own.tag} is a point of type {kind}. Make it a Float64.")
        stamps = list(map(_iso, series[0].times))
        size = max(1, self.options.page_size // len(series))
        for first in range(0, len(stamps), size):
            page = slice(first, first + size)
            streams = [
                {
                    "WebId": self._point(own.tag)["WebId"],
                    "Items": list(map(_item, stamps[page], own.values[page])),
                }
                for own in series
            ]
            self.retrying(partial(self._post, streams, [own.tag for own in series]))

    def _post(self, streams: list[Any], tags: list[str]) -> None:
        # With Replace, a value that comes twice is there once.
        response = self._send("streamsets/recorded", {"updateOption": "Replace"}, streams)
        if response.status_code == 207:
            refused = [(tag, part) for tag, part in zip(tags, _refusals(response)) if part]
            tag, part = refused[0] if refused else (listing(tags), {"Message": response.text[:200]})
            status, cause = part.get("Substatus", 500), part.get("Message") or part.get("Errors")
            raise ConnectorError(f"cannot write {tag}: {status} {cause}", status >= 500)
        if response.status_code not in (202, 204):
            raise self._failure(response, listing(tags), "write")

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _pages(self, tag: str, start: str, end: str) -> Iterator[Records]:
        # A server may cut a page below the size asked for, and does not say so. Only a page that
        # gets no further than its start is the last.
        while items := self._recorded(tag, start, end, self.options.page_size):
            yield self._records(tag, items)
            reached = items[-1]["Timestamp"]
            moment = datetime.fromisoformat(reached)
            if moment <= datetime.fromisoformat(start):
                # More values at one instant than a page holds would hide all that follow.
                just_after = _iso(moment + timedelta(microseconds=1))
                is_crowded = len(items) > 1 and moment < datetime.fromisoformat(end)
                if is_crowded and self._recorded(tag, just_after, end, 1):
                    cause = f"the history of {tag} is incomplete: its pages stop at {reached}"
                    raise ConnectorError(cause)
                return
            start = reached

    def _recorded(self, tag: str, start: str, end: str, most: int) -> list[Any]:
        path = f"streams/{quote(self._point(tag)['WebId'], safe='')}/recorded"
        query = {"startTime": start, "endTime": end, "maxCount": most, "boundaryType": "Inside"}
        return list(self.retrying(partial(self._get, path, query, tag)).get("Items") or ())

    def _has(self, tag: str) -> bool:
        try:
            return bool(self._point(tag))
        except _UnknownPointError:
            return False

    def _point(self, tag: str) -> Any:
        if tag not in self._points:
            path = tag if tag.startswith("\\\\") else f"\\\\{self.options.server}\\{tag}"
            self._points[tag] = self.retrying(partial(self._get, "points", {"path": path}, tag))
        return self._points[tag]

    def _records(self, tag: str, items: list[Any]) -> Records:
        return Records(
            tag,
            [item["Timestamp"] for item in items],
            [_value(item.get("Value")) for item in items],
            [_quality(item) for item in items],
            units=self._point(tag).get("EngineeringUnits") or None,
        )

    def _send(self, path: str, query: dict[str, Any], body: Any = None) -> Any:
        try:
            import httpx
        except ImportError:
            raise missing_extra("httpx", "pi") from None
        try:
            return self._request(f"{self.options.url}/{path}", query, body)
        except httpx.TimeoutException:
            raise ConnectorError(f"no answer within {self.options.timeout:g} s", True) from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                cause = f"the server's certificate is not trusted ({error}). Set ca_file."
                raise ConnectorError(cause) from None
            raise ConnectorError(f"cannot reach {self.options.url}: {error}", True) from None

    def _get(self, path: str, query: dict[str, Any], tag: str) -> Any:
        response = self._send(path, query)
        if response.status_code != 200:
            raise self._failure(response, tag)
        try:
            content = response.json()
            if "WebId" not in content and "Items" not in content:
                raise ValueError
        except (ValueError, TypeError):
            raise ConnectorError(
                f"the answer for {tag} is not that of a PI Web API", True
            ) from None
        # The status is sent before the values, so a failure among them still says 200.
        for part in (content, *(content.get("Items") or ())):
            if problem := part.get("Errors") or part.get("WebException"):
                raise ConnectorError(f"the history of {tag} is incomplete: {problem}", True)
        return content

    def _request(self, url: str, query: dict[str, Any], body: Any) -> Any:
        from steamspec_plugins.connectors._negotiate import offered_schemes

        self._client = self._client or self._open()
        response = self._client.request(
            "GET" if body is None else "POST", url, params=query, json=body
        )
        if response.status_code == 401 and not (self._uses_kerberos or self.options.token):
            # Where the server takes passwords, this one was wrong, and must not be tried twice.
            schemes = offered_schemes(response)
            if "negotiate" in schemes and not (self.options.password and "basic" in schemes):
                self.close()
                self._uses_kerberos = True
                return self._request(url, query, body)
        return response

    def _failure(self, response: Any, tag: str, verb: str = "read") -> ConnectorError:
        status = response.status_code
        cause = f"cannot {verb} {tag}: {status} {response.reason_phrase}"
        # The body of a refused login may echo the credentials.
        if status == 401:
            return LoginError(f"{cause}: check the login")
        if status == 403:
            return ConnectorError(f"{cause}: check the login and its rights")
        # A proxy's 404 says nothing of the point.
        if status == 404 and '"Errors"' in response.text:
            # It may have been deleted since it was looked up.
            self._points.pop(tag, None)
            return _UnknownPointError(f"{cause}: {response.text[:200]}")
        return ConnectorError(f"{cause}: {response.text[:200]}", status in _TRANSIENT_STATUSES)

    def _open(self) -> Any:
        import ssl

        import httpx

        from steamspec_plugins.connectors._negotiate import Negotiate

        # The server's defence against forged requests refuses a POST without the second header.
        headers = {"Accept": "application/json", "X-Requested-With": "steamspec"}
        options, kerberos = self.options, None
        password = options.password.reveal() if options.password else None
        if self._uses_kerberos:
            kerberos = Negotiate(options.username, password)
        elif password is not None:
            login = f"{options.username}:{password}"
            headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        elif options.token is not None:
            headers["Authorization"] = f"Bearer {options.token.reveal()}"
        try:
            trust = ssl.create_default_context(
                cafile=options.ca_file and self.folder / options.ca_file
            )
        except OSError as error:
            raise ConnectorError(f"cannot use ca_file {options.ca_file}: {error}") from None
        # What is meant for this machine must not leave it through a proxy.
        is_remote = not is_loopback(urlsplit(options.url).hostname)
        return httpx.Client(
            headers=headers,
            auth=kerberos,
            verify=trust,
            timeout=options.timeout,
            trust_env=is_remote,
        )


def _iso(moment: datetime) -> str:
    """With its zone, since the server would take a bare time for its own."""
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _item(stamp: str, value: float | None) -> dict[str, Any]:
    """A numeric point takes the name of a system state in place of a number."""
    return {"Timestamp": stamp, "Value": "No Data" if value is None else value}


def _refusals(response: Any) -> list[Any]:
    """For each stream of a request that worked in part: its first refusal, or None."""

    def first(part: Any) -> Any:
        found = next(filter(None, map(first, part.get("Items") or ())), None)
        return found or (part if part.get("Substatus", 0) >= 400 else None)

    try:
        return list(map(first, response.json()["Items"]))
    except (ValueError, KeyError, TypeError, AttributeError):
        return []


def _value(value: Any) -> Any:
    if isinstance(value, dict):
        # The code of a system state, such as 246 for I/O Timeout, is no reading.
        state = value.get("Name") or "system state"
        return state if value.get("IsSystem") else _value(value.get("Value"))
    return float(value) if isinstance(value, int | float) else value


def _quality(item: dict[str, Any]) -> Quality:
    if not item.get("Good", True):
        return Quality.BAD
    return Quality.UNCERTAIN if item.get("Questionable") else Quality.GOOD
