"""Reads report.html without a browser, and makes a town for its map."""

import base64
import json
import re
import zlib
from html import unescape

import numpy as np

from support import ROOT

EQUIPMENT_CASES = ROOT / "tests" / "equipment_cases"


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
        for item in self._all('<li class="finding[^>]*>', "</li>"):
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

    @property
    def sankey(self):
        """The sizes of what enters and of what leaves, by their labels."""
        band = r'text-anchor="{}"><title>(.*?)</title>.*?<tspan>([\d,.]+)'
        return [
            {unescape(label): float(size.replace(",", "")) for label, size in found}
            for found in (re.findall(band.format(side), self.source) for side in ("end", "start"))
        ]

    def series(self, instrument):
        """What the instrument's charts draw."""
        (packed,) = [own["series"] for own in self.data["instruments"] if own["name"] == instrument]
        planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["rows"])), np.uint8)
        high, middle, low = planes.reshape(3, len(packed["names"]), -1).astype(np.uint32)
        return dict(zip(packed["names"], (high << 24 | middle << 16 | low << 8).view(np.float32)))


def points(page):
    """Each node's east + i·north on the map."""
    drawn, nodes = page.data["map"], page.data["network"]["nodes"]
    return {n["name"]: complex(x, y) for n, x, y in zip(nodes, drawn["east"], drawn["north"])}


def colouring(page, name):
    """Its unit, and the values of the nodes and of the streams by their names."""
    (found,) = [own for own in page.data["map"]["colourings"] if own["name"] == name]
    return found["unit"], *(
        {part["name"]: value for part, value in zip(page.data["network"][parts], found[parts])}
        for parts in ("nodes", "streams")
    )


def town(streets, houses, *, coordinates="metres", samples=3):
    """A simulated two-pipe network as a spec and its readings, without pipe laws that bind.

    Streets leave a main that runs east, and each house in them takes 1 t/h. The gauges and
    thermometers at the plant and at the first house are all that is known of the states.
    """
    random = np.random.default_rng(0)
    points, parents = {"plant": 0j}, {}
    for street in range(streets):
        last = f"main{street}"
        parents[last] = f"main{street - 1}" if street else "plant"
        points[last] = points[parents[last]] + complex(60, random.uniform(-25, 25))
        for house in range(houses):
            name = f"h{street}_{house}"
            step = complex(random.uniform(-12, 12), random.uniform(25, 50) * (-1) ** street)
            parents[name], points[name], last = last, points[last] + step, name
    places = {
        "metres": lambda p: {"coordinates": [583000 + p.real, 5105000 + p.imag]},
        "degrees": lambda p: {"coordinates": [10 + p.real / 55597.5, 60 + p.imag / 111195]},
        None: lambda p: {},
    }
    nodes = {f"{n}_{side}": places[coordinates](p) for n, p in points.items() for side in "sr"}
    streams = {}
    for name, parent in parents.items():
        pipe = {"length": f"{abs(points[name] - points[parent]):.1f} m", "diameter": "200 mm"}
        streams[f"to_{name}"] = {"from": f"{parent}_s", "to": f"{name}_s", **pipe}
        streams[f"from_{name}"] = {"from": f"{name}_r", "to": f"{parent}_r", **pipe}
    homes = [name for name in parents if name.startswith("h")]
    equipment = {n: {"type": "consumer", "from": f"{n}_s", "to": f"{n}_r"} for n in homes}
    equipment["plant"] = {"type": "heater", "from": "plant_r", "to": "plant_s"}
    read = {f"F-{name}": (f"{name}.flow", "t/h", 1.0) for name in homes}
    read["F-plant"] = "plant.flow", "t/h", len(homes)
    for node, pressure, temperature in ("plant_s", 9, 90), ("plant_r", 3, 50), ("h0_0_s", 8, 88):
        read[f"P-{node}"] = f"{node}.pressure", "barg", pressure
        read[f"T-{node}"] = f"{node}.temperature", "degC", temperature
    spec = {
        "steamspec": 1,
        "name": "Simulated town",
        "fluid": "water",
        "site": {"atmosphere": "1 bar"},
        "balances": ["mass"],
        "pipe_defaults": {"roughness": "0.1 mm"},
        "nodes": nodes,
        "streams": streams,
        "equipment": equipment,
        "instruments": {
            name: {
                "measures": variable,
                "unit": unit,
                "sigma": f"0.02 {unit.replace('barg', 'bar')}",
            }
            for name, (variable, unit, _) in read.items()
        },
        "chain": ["reconcile"],
    }
    return spec, {name: np.full(samples, float(level)) for name, (_, _, level) in read.items()}
