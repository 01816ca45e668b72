"""What the columns of a pipe list are called."""

from __future__ import annotations

import re

from steamspec.readings.header_units import looks_like_unit
from steamspec.readings.headers import folded, split_unit

# Each key of a stream, and its usual headers without case, blanks and dots. Earlier ones win.
_SPELLINGS = {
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
    "loss_coefficient": "losscoefficient minorloss zeta ζ",
    "resistance": "resistance",
    "closed": "closed status state",
    "description": "description comment comments remark remarks note notes beschreibung 备注",
}
KEYS = tuple(_SPELLINGS)
#: The kind of unit that each key with a quantity takes.
KINDS = {
    **dict.fromkeys(("length", "diameter", "outer_diameter", "wall"), "length"),
    **dict.fromkeys(("roughness", "insulation"), "length"),
    "insulation_conductivity": "conductivity",
    "resistance": "resistance",
}
_RANKED = {
    folded(word): (key, rank)
    for key, words in _SPELLINGS.items()
    for rank, word in enumerate(words.split())
}


def name_and_unit(header: str) -> tuple[str, str]:
    """Of `Length [m]`, `Length (m)`, `length_m` or `Length in m`."""
    name, unit = split_unit(header)
    parts = re.fullmatch(r"(.+?)(?: in |[ _,/]+)([A-Za-z]+)", header)
    if not unit and parts and folded(header) not in _RANKED and looks_like_unit(parts[2]):
        return parts[1], parts[2]
    return name, unit


def key_of(header: str) -> tuple[str, int] | None:
    """The key that a header names, and how far down the list of its spellings."""
    name, unit = name_and_unit(header)
    name = folded(name).replace(".", "")
    if name == "k" and unit:
        return "roughness", len(_RANKED)
    # An ID in millimetres is an inner diameter.
    return ("diameter", len(_RANKED)) if name == "id" and unit else _RANKED.get(name)
