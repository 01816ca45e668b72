"""What the connectors ask of a server's address."""

import ipaddress
from urllib.parse import parse_qsl, urlsplit

from steamspec.plugin import Mistake


def is_loopback(host: str | None) -> bool:
    """Whether traffic to this host stays on the machine, and so needs no encryption."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def checked_url(url: str, example: str, *schemes: str) -> str:
    """Raises Mistake for an address of the wrong form, or one that holds a password."""
    try:
        parts = urlsplit(url)
    except ValueError:
        raise Mistake("this is no address", f"Write it like {example}.") from None
    keys = {key.lower() for key, _ in parse_qsl(parts.query)}
    if parts.password or keys & {"password", "pwd"} or "pwd%3d" in url.lower():
        mend = "Take it out, and add password: {env: NAME}."
        raise Mistake("the address holds a password, and a spec cannot hold a secret", mend)
    if "://" not in url or (schemes and not (parts.scheme in schemes and parts.hostname)):
        raise Mistake("this is no address of the right kind", f"Write it like {example}.")
    return url
