"""What a tag measures, by its unit, its letters or its description."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from steamspec.arrays import Floats
from steamspec.spec.units import Unit, label_or_unit

_KIND_OF_UNIT = {"pressure": "pressure", "temperature": "temperature", "power": "power"}
_AMOUNTS = ("mass", "volume", "normal_volume", "standard_volume", "scf_volume")
_KIND_OF_LETTER = {"F": "flow", "P": "pressure", "T": "temperature", "L": "level", "J": "power"}
# ISA 5.1: the variable, perhaps a total or a difference, and then indicator, transmitter or such.
_ISA = re.compile(r"(?<![A-Z])([FPTLJ])(?=[A-Z])([QD]?(?:I|R|IR)?[TECQ]?)(?:[-_ .]?\d|-[A-Z])")
_KKS = re.compile(r"[A-Z]{3} ?\d\d ?C([FPTL]) ?\d{3}")
_CONTROL = re.compile(r"(?i)[._ -](SP|OP|OUT|MV|CV)$|set ?point|sollwert")
_WORDS = {
    "temperature": r"temp(erature|eratur)?\b|\btmp\b|温度",
    "pressure": r"press(ure)?\b|druck\b|压力",
    "flow": r"flow ?(rate)?\b|durchflu(ss|ß)|débit|caudal|流量",
    "level": r"\blevel\b|füllstand",
    "power": r"\bpower\b|leistung",
}
_LEAST_COUNTS = 50


@dataclass
class Signal:
    tag: str
    #: As the data or the tag list writes it, or "".
    unit_text: str = ""
    is_unit_in_data: bool = False
    description: str = ""
    #: `flow`, `pressure`, `temperature`, `level`, `power` or `other`; "" if nothing tells.
    kind: str = ""
    kind_evidence: str = ""
    is_counter: bool = False
    #: Readings, or the means of several. A counter has its rise in an hour.
    samples: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def unit(self) -> Unit:
        """Of the samples. One that is not known has the kind `other`."""
        stated = label_or_unit(self.unit_text)
        return (
            label_or_unit(f"{stated}/h") if self.is_counter and stated.kind != "other" else stated
        )

    @property
    def is_usable(self) -> bool:
        """Whether it is read often enough to be compared with others, and ever changes."""
        read = self.samples[np.isfinite(self.samples)]
        return len(read) > len(self.samples) / 3 and bool(np.ptp(read))


def classify(signal: Signal, readings: Floats) -> None:
    """Sets its kind, and whether it is a counter. `readings` are the finite ones, in order."""
    unit, letters = signal.unit, _ISA.search(signal.tag.upper())
    named_kind, named_by = _kind_by_name(signal)
    is_total = unit.kind in _AMOUNTS or bool(letters and "Q" in letters[2])
    may_count = unit.kind in _AMOUNTS or (unit.kind == "other" and named_kind in ("", "flow"))
    if named_kind == "other":
        signal.kind, signal.kind_evidence = named_kind, named_by
    elif may_count and _counts_up(readings, 3 if is_total else _LEAST_COUNTS):
        signal.is_counter = True
        signal.kind = "flow" if is_total else named_kind
        signal.kind_evidence = "its readings, which keep rising as a counter's do"
    elif unit.kind != "other":
        signal.kind = "flow" if unit.is_a("flow") else _KIND_OF_UNIT.get(unit.kind, "other")
        signal.kind_evidence = "its unit"
    elif named_kind or not signal.unit_text:
        signal.kind, signal.kind_evidence = named_kind, named_by
    elif re.search(r"(?i)/ ?(h|hr|s|min|d)$|ph$|pd$", signal.unit_text):
        signal.kind, signal.kind_evidence = "flow", "its unit, which is per time"
    else:
        signal.kind = "other"


def _kind_by_name(signal: Signal) -> tuple[str, str]:
    if _CONTROL.search(signal.tag) or _CONTROL.search(signal.description):
        return "other", "its name, which is that of a controller's set point or output"
    if letters := _KKS.search(signal.tag.upper()):
        return _KIND_OF_LETTER[letters[1]], f"the KKS letters C{letters[1]}"
    if (letters := _ISA.search(signal.tag.upper())) and letters[2]:
        return _KIND_OF_LETTER[letters[1]], f"the ISA letters {letters[1]}{letters[2]}"
    for text, source in ((signal.description, "its description"), (signal.tag, "its name")):
        for kind, pattern in _WORDS.items():
            if re.search(pattern, re.sub(r"[_\d]", " ", text), re.IGNORECASE):
                return kind, source
    return "", ""


def _counts_up(readings: Floats, least_rises: int) -> bool:
    """But for a few rollovers, resets and glitches."""
    steps = np.diff(readings)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= least_rises and falls <= 1 + rises / 50)
