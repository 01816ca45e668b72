"""The folder's own report, with a line of status and the script that follows the folder."""

from __future__ import annotations

import re
from importlib.resources import files

from markupsafe import Markup

from steamspec.results.folder import REPORT
from steamspec.serving.folder import Snapshot

# The report's own policy allows no request at all. The server's header takes its place.
_POLICY = re.compile(rb'<meta http-equiv="Content-Security-Policy"[^>]*>')
_WITHOUT_REPORT = Markup(
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,"><title>{title}</title></head>'
    '<body style="font-family: system-ui, sans-serif"><h1>{title}</h1><p>{text}</p></body></html>'
)
_NO_REPORT = (
    "These results have no report. A watch writes one with its next sample, and a run unless it "
    "is given --no-report. The tables are under /api, such as /api/meters."
)


def page(snapshot: Snapshot) -> bytes:
    def load() -> bytes:
        try:
            report = snapshot.path(REPORT).read_bytes()
        except FileNotFoundError:
            text = _WITHOUT_REPORT.format(title=snapshot.summary["site"], text=_NO_REPORT)
            report = text.encode(errors="replace")
        return _following(_POLICY.sub(b"", report, count=1), snapshot.version)

    content: bytes = snapshot.once("the page", load)
    return content


def waiting_page() -> bytes:
    text = "This page shows them as soon as they are there."
    return _following(_WITHOUT_REPORT.format(title="No results yet", text=text).encode(), "")


def _following(report: bytes, version: str) -> bytes:
    own = files(__package__).joinpath("live.html").read_text(encoding="utf-8")
    addition = own.replace("{version}", version).encode()
    return re.sub(rb"<body[^>]*>", lambda body: body[0] + addition, report, count=1)
