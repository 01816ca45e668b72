"""Tells the tags in an export's header and titles from all else that stands there."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from steamspec.readings import headers
from steamspec.readings.header_units import looks_like_unit
from steamspec.readings.headers import Tags, plain_name
from steamspec.readings.quality_names import is_quality_name
from steamspec.readings.row_kinds import USUAL_NAMES
from steamspec.spec.units import label_or_unit

_TAG_FORM = re.compile(r"(?=.*[^\W\d_])(?=.*[\d_\\])[\w$\\][\w.:/\\$#-]*")
_CUT = re.compile(r"\s*[\[({【（,/\n]|[\s._:|-]+")
_UNIT_FORM = re.compile(r"\w{1,9}/\w{1,6}")
_TITLE = re.compile(
    r"(?i)\b(?:history|tag ?(?:name)?|point ?(?:name)?|signal|trend|messstelle|name)"
    r"\s*(?:[:=,]|\b(?:of|for)\b)[\s,]*/?([^,;]*[^,;\s])"
)
_KEY = re.compile(r"(?i)(point|pen|ch|channel|trend|col|column)[ _]?\d+[:= ]*")
_NO_TAGS = {"", "millitm", "ms", "marker", "id", "record", *USUAL_NAMES, *headers.SAMPLE_NAMES}


def looks_like_tag(text: str) -> bool:
    return _TAG_FORM.fullmatch(headers.split_unit(text)[0]) is not None


def is_name(text: str) -> bool:
    """Whether a cell of a header could name a signal, and not only its role or its unit."""
    is_unit = len(text) > 1 and looks_like_unit(text) and not looks_like_tag(text)
    return plain_name(text) not in _NO_TAGS and not (is_unit and _is_measuring(text))


def _is_measuring(unit: str) -> bool:
    """Words such as `in` and `min` are units too, but seldom in a tag."""
    return label_or_unit(unit.strip("[]()")).kind not in ("other", "length", "duration")


def tag_in(header: str) -> str:
    """The header without a unit, a server's path or a word such as Value."""
    text = header.rpartition("\\")[2] if header.startswith("\\\\") else header
    for cut in _CUT.finditer(text[:300]):
        tag = text[: cut.start()]
        match = Tags([tag]).in_header(header) if tag else None
        if match is None or match.role != "value":
            continue
        is_enclosed = text.endswith(f"[{match.unit}]") or _UNIT_FORM.fullmatch(match.unit)
        is_ambiguous = looks_like_unit(match.unit) and label_or_unit(match.unit).kind == "other"
        if not match.unit or is_enclosed or _is_measuring(match.unit) or is_ambiguous:
            return tag
    return text or header


def tags_in(names: Sequence[str]) -> list[str]:
    """Headers that would give the same tag stay whole. Those about another's quality give none."""
    short = {name: tag_in(name) for name in names}
    counts = Counter(tag.casefold() for tag in short.values())
    tags = [tag if counts[tag.casefold()] == 1 else name for name, tag in short.items()]
    known = Tags(tags)
    return [tag for tag in tags if not _is_about_another(tag, known)]


def _is_about_another(name: str, tags: Tags) -> bool:
    for cut in _CUT.finditer(name[:300]):
        before, after = name[: cut.start()], name[cut.end() :].rstrip(")]")
        for tag, rest in ((before, after), (after, before)):
            is_role = is_quality_name(rest) or plain_name(rest) in headers.UNIT_NAMES
            if is_role and tags.named(tag):
                return True
    return False


def tag_in_titles(rows: Sequence[list[str]]) -> str | None:
    """As in `history:Campus/SteamFlow`, or else the one word that looks like a tag."""
    lines = [",".join(filter(None, row)) for row in rows]
    for line in lines:
        if labelled := _TITLE.search(line):
            return tag_in(labelled[1])
    words = {word for line in lines for word in re.split(r"[\s,;=]+", line) if looks_like_tag(word)}
    return words.pop() if len(words) == 1 else None


def keyed_tags(rows: Sequence[list[str]]) -> dict[str, str]:
    """What rows such as `Point_1:,FT-1` or `CH1 = FT-1` say that a column's name stands for."""
    found = {}
    for row in rows:
        cells = list(filter(None, row))
        cells = re.split(r"\s*[:=]\s*", cells[0], maxsplit=1) if len(cells) == 1 else cells
        keys = [cell for cell in cells[:2] if _KEY.fullmatch(cell)]
        tags = [cell for cell in cells[:2] if cell not in keys and is_name(cell)]
        if keys and tags:
            found[plain_name(keys[0].rstrip(":= "))] = tag_in(tags[0])
    return found
