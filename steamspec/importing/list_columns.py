"""What the columns of a pipe list and of a list of consumers are called."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from steamspec.readings.header_units import looks_like_unit
from steamspec.readings.headers import folded, split_unit

_AXES = {
    "east": "east easting x longitude lon long rechtswert",
    "north": "north northing y latitude lat hochwert",
}
_ENDS = {"from": ("from", "start", "1", "von"), "to": ("to", "end", "2", "nach")}
# Each key, and its usual headers without case, blanks and dots. Earlier ones win.
_PIPE_HEADERS = {
    "name": "name pipename pipeid pipe stream lineno linenumber lineid line id tag segment section "
    "pipeno no nr leitung rohr bezeichnung 名称 管段 管段编号 编号",
    "from": "from fromnode fromjunction start startnode upstream upstreamnode source inlet node1 "
    "nodefrom von anfang startknoten 起点",
    "to": "to tonode tojunction end endnode downstream downstreamnode target destination outlet "
    "node2 nodeto nach bis ende endknoten 终点",
    "length": "length pipelength len l länge laenge longueur 长度 管长",
    "diameter": "innerdiameter insidediameter internaldiameter innerdia diameterinner di bore "
    "diameter pipediameter dia d innendurchmesser durchmesser 内径 管径",
    "outer_diameter": "outerdiameter outsidediameter externaldiameter od da do außendurchmesser "
    "外径",
    "wall": "wall wallthickness wt wandstärke wanddicke 壁厚",
    "roughness": "roughness absoluteroughness ks rauheit rauigkeit 粗糙度",
    "insulation": "insulation insulationthickness dämmung dämmstärke 保温厚度",
    "insulation_conductivity": "insulationconductivity lambda",
    "heat_loss": "heatloss heatlosscoefficient specificheatloss uvalue u wärmeverlust uwert 热损失",
    "loss_coefficient": "losscoefficient minorloss zeta ζ",
    "resistance": "resistance",
    "closed": "closed status state",
    "description": "description comment comments remark remarks note notes beschreibung 备注",
    **{
        f"{end}_{axis}": " ".join(f"{e}{a} {a}{e}" for a in _AXES[axis].split() for e in words)
        for end, words in _ENDS.items()
        for axis in _AXES
    },
}
_CONSUMER_HEADERS = {
    "consumer": "consumer substation customer name consumerid substationid building id no nr "
    "abnehmer verbraucher kunde station 用户 换热站 名称",
    "node": "node nodeid nodename junction connection connectedto at knoten anschluss 节点",
    "duty": "duty load heatload heatdemand demand power leistung wärmeleistung 热负荷",
    "flow": "flow massflow massenstrom durchfluss 流量",
    "return_temperature": "returntemperature returntemp treturn rücklauftemperatur 回水温度",
    **_AXES,
}


@dataclass(frozen=True)
class ListKind:
    #: What one row is.
    item: str
    headers: dict[str, str]
    required: tuple[str, ...]
    #: The required columns, as a message names them.
    sought: str
    #: The kind of unit that each key with a quantity takes.
    units: dict[str, str]
    positive: tuple[str, ...]
    coordinates: tuple[str, ...]
    #: Headers that tell encodings apart.
    samples: tuple[str, ...]

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.headers)

    @cached_property
    def ranked(self) -> dict[str, tuple[str, int]]:
        return {
            folded(word): (key, rank)
            for key, words in self.headers.items()
            for rank, word in enumerate(words.split())
        }

    def key_of(self, header: str) -> tuple[str, int] | None:
        """The key that a header names, and how far down the list of its spellings."""
        name, unit = name_and_unit(header)
        name = folded(name).replace(".", "")
        # An ID in millimetres is an inner diameter.
        if unit and (key := {"k": "roughness", "id": "diameter"}.get(name)) in self.headers:
            return str(key), len(self.ranked)
        return self.ranked.get(name)


PIPES = ListKind(
    item="pipe",
    headers=_PIPE_HEADERS,
    required=("from", "to"),
    sought="the columns of the nodes that each pipe runs from and to",
    units={
        **dict.fromkeys(("length", "diameter", "outer_diameter", "wall"), "length"),
        **dict.fromkeys(("roughness", "insulation"), "length"),
        **dict.fromkeys(("insulation_conductivity", "heat_loss"), "conductivity"),
        "resistance": "resistance",
    },
    positive=("length", "diameter", "outer_diameter", "insulation_conductivity"),
    coordinates=tuple(f"{end}_{axis}" for end in _ENDS for axis in _AXES),
    samples=("Länge", "起点"),
)
CONSUMERS = ListKind(
    item="consumer",
    headers=_CONSUMER_HEADERS,
    required=("node",),
    sought="the column of the node that each consumer is connected to",
    units={"duty": "power", "flow": "flow", "return_temperature": "temperature"},
    positive=(),
    coordinates=tuple(_AXES),
    samples=("Wärmeleistung", "节点"),
)


def name_and_unit(header: str) -> tuple[str, str]:
    """Of `Length [m]`, `Length (m)`, `length_m` or `Length in m`."""
    name, unit = split_unit(header)
    parts = re.fullmatch(r"(.+?)(?: in |[ _,/]+)([A-Za-z]+)", header)
    is_known = folded(header) in PIPES.ranked or folded(header) in CONSUMERS.ranked
    if not unit and parts and not is_known and looks_like_unit(parts[2]):
        return parts[1], parts[2]
    return name, unit


def usual_unit(key: str, unit: str) -> str:
    """Data sheets write W/mK, which is no watt per millikelvin."""
    is_per_metre = re.fullmatch(r"(?i)W ?/ ?\(?m[ *·./]?K\)?", unit)
    return "W/(m*K)" if is_per_metre and PIPES.units.get(key) == "conductivity" else unit
