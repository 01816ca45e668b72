"""Passwords and tokens, which a spec names, and addresses, which must not hold one."""

from __future__ import annotations

import ipaddress
import os
import re
from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import quote, unquote, unquote_plus, urlsplit

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from steamspec.errors import ConnectorError, Mistake, keep_secret
from steamspec.spec.fields import Options

# Also inside an ODBC string. Drivers take a password with / or # in it, which urlsplit does not.
_SECRET_KEY = re.compile(r"(?i)(pwd|passw(or)?d\d?|\bpass|passphrase|secret|token|api_?key)\s*=")
_SECRET_BEFORE_HOST = re.compile(r"://[^/:@\[]*:(?!\d+[/?])[^@]+@")


class Secret(Options):
    """A password or token, which a spec names but never holds."""

    env: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")]
    """The environment variable that holds it."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_literal(cls, value: Any) -> Any:
        if not isinstance(value, dict | Secret):
            mend = "Put it in an environment variable, and write {env: NAME}."
            raise Mistake("a spec cannot hold a secret", mend)
        return value

    def reveal(self) -> str:
        """The value. From now on it is blanked out of every ConnectorError."""
        value = os.environ.get(self.env)
        if not value:
            raise ConnectorError(f"the environment variable {self.env} is not set")
        # Of an address, a driver's message may show the password alone.
        password = value.partition("://")[2].rpartition("@")[0].partition(":")[2]
        stated = re.findall(r"(?i)(?:pwd|passw(?:or)?d) *= *\{?([^;&}]+)", unquote(value))
        for secret in filter(None, (value, password, *stated)):
            keep_secret((secret, unquote(secret), quote(secret, safe=""), repr(secret)[1:-1]))
        return value


def is_loopback(host: str | None) -> bool:
    """Whether traffic to this host stays on the machine, and so needs no encryption."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def holds_secret(url: str) -> bool:
    has_key = _SECRET_KEY.search(unquote_plus(unquote_plus(url)))
    return bool(urlsplit(url).password or has_key or _SECRET_BEFORE_HOST.search(url))


def checked_url(url: str, example: str, *schemes: str) -> str:
    """Raises Mistake for an address of the wrong form, or one that holds a password."""
    try:
        parts = urlsplit(url)
    except ValueError:
        raise Mistake("this is no address", f"Write it like {example}.") from None
    if holds_secret(url):
        mend = "Take it out, and add password: {env: NAME}."
        raise Mistake("the address holds a password, and a spec cannot hold a secret", mend)
    if "://" not in url or (schemes and not (parts.scheme in schemes and parts.hostname)):
        raise Mistake("this is no address of the right kind", f"Write it like {example}.")
    return url


def address_or_secret(check: Callable[[str], str]) -> Any:
    """A field type: an address that passes `check`, or a Secret that holds one."""

    def read(value: Any) -> Secret | str:
        if isinstance(value, str):
            return check(value)
        if not isinstance(value, dict) or list(value) != ["env"]:
            mend = "Write one, or {env: NAME} if it holds a password."
            raise Mistake("expected an address", mend)
        return Secret.model_validate(value)

    return Annotated[
        Any,
        PlainValidator(read),
        PlainSerializer(lambda url: url if isinstance(url, str) else url.model_dump()),
        WithJsonSchema({"type": ["string", "object"]}),
    ]
