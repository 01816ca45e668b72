"""Turns a request away, before anything is read, unless it is meant for us and allowed."""

from __future__ import annotations

import ipaddress
import secrets
from base64 import b64decode
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from steamspec.spec.secrets import is_loopback

_LONGEST_ADDRESS = 8000
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"error": cause.encode(errors="replace").decode()}, status, headers)


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    #: The names by which this server may be asked for, in lower case, besides those of loopback.
    hosts: Collection[str]
    token: str | None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "http":
            await (self._refusal(scope) or self.app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not self._is_own(headers.get("Host", "")):
            return refusal(400, "this server has another name. Start it with --allow-host NAME.")
        if self.token is not None and not self._is_admitted(headers.get("Authorization", "")):
            # A browser then asks for a password, and keeps it for the page's own requests.
            challenge = {"WWW-Authenticate": 'Basic realm="steamspec", charset="UTF-8"'}
            return refusal(401, "give the token as a bearer token, or as the password", challenge)
        if scope["method"] not in ("GET", "HEAD"):
            return refusal(405, "this server only reads", {"Allow": "GET, HEAD"})
        if len(scope["path"]) + len(scope["query_string"]) > _LONGEST_ADDRESS:
            return refusal(414, "the address is too long")
        return None

    def _is_own(self, host: str) -> bool:
        """Another site can point its own name at this machine, and read us through a browser.

        It cannot do that with a bare address, so one is as good as our own name.
        """
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if set(host) & set("@/\\?#"):
                return False
            if is_loopback(name) or name in self.hosts:
                return True
            return self.token is not None and bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _is_admitted(self, authorization: str) -> bool:
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode("latin-1")
        if scheme.lower() == "basic":
            try:
                given = b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return self.token is not None and secrets.compare_digest(given, self.token.encode())
