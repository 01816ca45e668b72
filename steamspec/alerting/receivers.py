"""Hands a message to a mail server, a webhook or a chat, through Apprise."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple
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
    #: By the clock, in seconds since 1970.
    raised: float


class Receiver:
    def __init__(self, name: str, service: Any) -> None:
        import apprise

        self.name, self._service = name, apprise.Apprise(service, service.asset)

    def send(self, message: Message) -> None:
        """Raises ConnectorError unless the message was taken."""
        # Declared as text, it is escaped for a service that would read markup.
        result = self._service.notify(message.body, message.title, message.tone, body_format="text")
        if not result:
            causes = [entry.message for entry in result.logs() if entry.level != "DEBUG"]
            raise ConnectorError(causes[0] if causes else "it did not take the message", True)


def receivers(options: AlertOptions) -> list[Receiver]:
    """One for each recipient of an address, or one that is refused would have the others get the
    same message again and again. The second of `shift` is called `shift#2`.
    """
    found = []
    for name, address in options.to.items():
        service = _service(name, address)
        recipients = getattr(service, "targets", None)
        if not isinstance(recipients, list) or len(recipients) < 2:
            found.append(Receiver(name, service))
            continue
        for number, recipient in enumerate(recipients, 1):
            own = _service(name, address)
            own.targets = [recipient]
            if number > 1 and hasattr(own, "cc"):
                own.cc, own.bcc = set(), set()
            found.append(Receiver(name if number == 1 else f"{name}#{number}", own))
    return found


def _service(name: str, address: str | Secret) -> Any:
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
    for spelling in (url, _as_webhook(url)):
        if (service := apprise.Apprise.instantiate(spelling, asset)) is not None:
            return service
    raise InputError(
        f"alerts.to.{name}: Apprise cannot use this address. Its manual gives the form for each "
        "service."
    )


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
