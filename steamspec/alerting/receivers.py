"""Hands a message to a mail server, a webhook or a chat, through Apprise."""

from __future__ import annotations

from typing import Literal, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

from steamspec.errors import ConnectorError, InputError, keep_secret, missing_extra
from steamspec.spec.alert_options import AlertOptions
from steamspec.spec.secrets import Secret

_WEBHOOKS = {"http": "json", "https": "jsons"}
# A part of a secret address that is this long may be its token, and may show in an error.
_SHORTEST_TOKEN = 12


class Message(NamedTuple):
    title: str
    body: str
    tone: Literal["failure", "warning", "success", "info"]


class Receiver:
    def __init__(self, name: str, address: str | Secret) -> None:
        try:
            import apprise
        except ImportError:
            raise missing_extra("apprise", "alerts") from None
        try:
            url = address if isinstance(address, str) else address.reveal()
        except ConnectorError as error:
            raise InputError(f"alerts.to.{name}: {error}") from None
        if isinstance(address, Secret):
            parts = url.translate(str.maketrans("?&=@:", "/////")).split("/")
            keep_secret(part for part in parts if len(part) >= _SHORTEST_TOKEN)
        asset = apprise.AppriseAsset(app_id="steamspec", app_desc="steamspec", async_mode=False)
        # A message must not have its reader's program fetch a logo.
        asset.image_url_mask = asset.image_url_logo = ""
        self.name, self._service = name, apprise.Apprise(asset=asset)
        service = apprise.Apprise.instantiate(url, asset) or apprise.Apprise.instantiate(
            _as_webhook(url), asset
        )
        if not (service and self._service.add(service)):
            raise InputError(
                f"alerts.to.{name}: Apprise cannot use this address. Its manual gives the form "
                "for each service."
            )

    def send(self, message: Message) -> None:
        """Raises ConnectorError unless the message was taken."""
        # Declared as text, it is escaped for a service that would read markup.
        result = self._service.notify(message.body, message.title, message.tone, body_format="text")
        if not result:
            causes = [entry.message for entry in result.logs() if entry.level != "DEBUG"]
            raise ConnectorError(causes[0] if causes else "it did not take the message", True)


def receivers(options: AlertOptions) -> list[Receiver]:
    return [Receiver(name, address) for name, address in options.to.items()]


def _as_webhook(url: str) -> str:
    """Apprise's name for a plain web address that takes JSON. A minus sign passes a key on."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    if parts.scheme not in _WEBHOOKS:
        return ""
    query = urlencode([(f"-{key}", value) for key, value in parse_qsl(parts.query, True)])
    return f"{_WEBHOOKS[parts.scheme]}://{parts.netloc}{parts.path}?{query}".removesuffix("?")
