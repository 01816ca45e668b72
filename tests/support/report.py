"""Reads report.html without a browser."""

import base64
import json
import re
import zlib
from html import unescape

import numpy as np


def _text(markup):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", markup)).replace("−", "-").split())


class Page:
    def __init__(self, result):
        self.source = (result.folder / "report.html").read_text(encoding="utf-8")
        self.data = json.loads(
            self._all(r'<script type="application/json" id="data">', "</script>")[0]
        )

    def _all(self, start, end, within=None):
        return re.findall(f"{start}(.*?){end}", within or self.source, re.DOTALL)

    def section(self, name):
        """Its text, or None if the page has no such section."""
        return next(map(_text, self._all(f'<section id="{name}"[^>]*>', "</section>")), None)

    def rows(self, name):
        """The cells of the tables in a section."""
        (section,) = self._all(f'<section id="{name}">', "</section>")
        rows = [self._all("<td[^>]*>", "</td>", row) for row in self._all("<tr", "</tr>", section)]
        return [[_text(cell) for cell in row] for row in rows if row]

    @property
    def answers(self):
        (section,) = self._all('<section id="answers"', "</section>")
        return [_text(answer) for answer in self._all("<strong>", "</strong>", section)]

    @property
    def findings(self):
        """Each with its `title`, its `stake` as a number or None, and its facts by their label."""
        findings = []
        for item in self._all('<li class="finding">', "</li>"):
            facts = zip(self._all("<dt>", "</dt>", item), self._all("<dd>", "</dd>", item))
            stakes = [_text(stake).split()[0] for stake in self._all("<strong>", "</strong>", item)]
            findings.append(
                {
                    "title": _text(self._all("<h3>", "</h3>", item)[0]),
                    "stake": float(stakes[0].replace(",", "")) if stakes else None,
                    **{label: _text(fact) for label, fact in facts},
                }
            )
        return findings

    def series(self, instrument):
        """What the instrument's charts draw."""
        (packed,) = [own["series"] for own in self.data["instruments"] if own["name"] == instrument]
        planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["rows"])), np.uint8)
        high, middle, low = planes.reshape(3, len(packed["names"]), -1).astype(np.uint32)
        return dict(zip(packed["names"], (high << 24 | middle << 16 | low << 8).view(np.float32)))
