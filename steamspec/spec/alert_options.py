"""The `alerts:` section of a spec."""

from __future__ import annotations

from typing import Annotated, Any
from urllib.parse import unquote_plus, urlsplit

from pydantic import Field

from steamspec.errors import Mistake
from steamspec.spec.fields import Duration, Name, Options, Quantity
from steamspec.spec.secrets import address_or_secret, holds_secret

# The address of a chat is its token, whatever it looks like.
_OPEN_SCHEMES = ("mailto", "mailtos", "http", "https", "json", "jsons")
_CHAT_HOOKS = ("hooks.slack.com", "discord.com", "webhook.office.com", "chat.googleapis.com")
_IN_ENVIRONMENT = "Put the whole address in an environment variable, and write {env: NAME}."


def _address(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if not (parts.scheme and parts.netloc):
        mend = "Write it like mailtos://mail.example?from=a@plant.example&to=b@plant.example."
        raise Mistake("this is no address of a mail server, a webhook or a chat", mend)
    is_chat = parts.scheme not in _OPEN_SCHEMES or (parts.hostname or "").endswith(_CHAT_HOOKS)
    is_signed = any(key in unquote_plus(parts.query).lower() for key in ("authorization=", "sig="))
    if is_chat or is_signed or holds_secret(url):
        raise Mistake("the address holds a secret, and a spec cannot", _IN_ENVIRONMENT)
    return url


_Address: Any = address_or_secret(_address)


class AlertOptions(Options):
    """Whom `watch` tells when a finding opens or ends, or the source goes silent."""

    to: Annotated[dict[Name, _Address], Field(min_length=1)]
    """Each receiver's name and address, or `{env: NAME}` for an address that holds a secret."""
    silent_after: Duration | None = None
    """How long the source may give nothing new. If left out: 15 min, or five samples' time."""
    ends_after: Duration = Quantity(3600.0, "1 h")
    """For how much of the data a finding must be gone before its end is reported."""
