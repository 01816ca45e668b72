"""How a spec states an instrument's uncertainty."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from steamspec.errors import Mistake
from steamspec.spec.fields import Amount, parsed_by, read_amount

Z95 = 1.96
_AT_LOW_FLOW = {1: 0.01, 2: 0.02, 3: 0.05}
_PERCENT_OF = re.compile(r"(.*%)\s*(?:of\s+)?(reading|rdg|rate|span|range|full scale|fs)", re.I)


@dataclass(frozen=True)
class Term:
    """One part of an uncertainty. Parts add in quadrature."""

    #: A `class` of EN 1434 has its number as a percentage.
    of: Literal["reading", "span", "fixed", "estimate", "class"]
    amount: Amount | None
    text: str

    def __str__(self) -> str:
        return self.text


def _read_term(value: Any) -> Term:
    text = str(value).strip().removeprefix("±").removeprefix("+/-").strip()
    if text == "estimate":
        return Term("estimate", None, text)
    if re.match(r"(?i)(DIN |BS )?EN[ -]?1434", text):
        if not (found := re.fullmatch(r"(?i).*1434(?:-1)?,? *class *([123])", text)):
            raise Mistake(f'"{text[:40]}" is no class of EN 1434', "Write it like EN 1434 class 2.")
        return Term("class", read_amount(f"{found[1]} %", None), text)
    percent_of = _PERCENT_OF.fullmatch(text)
    amount = read_amount(percent_of[1] if percent_of else text, None, "positive")
    if amount.unit.kind != "fraction":
        return Term("fixed", amount, text)
    of_span = percent_of and percent_of[2].lower() not in ("reading", "rdg", "rate")
    return Term("span" if of_span else "reading", amount, text)


def _read_terms(value: Any) -> tuple[Term, ...]:
    terms = tuple(map(_read_term, value if isinstance(value, list | tuple) else [value]))
    if not terms:
        raise Mistake("the list is empty", "Give at least one part, such as 1 %.")
    if len(terms) > 1 and any(term.of == "estimate" for term in terms):
        raise Mistake('"estimate" cannot be one part of a list', "Write sigma: estimate alone.")
    return terms


def class_limits(term: Term, *, of_heat: bool) -> tuple[float, float]:
    """The limit of error by EN 1434: a share of the reading, and one of the span.

        flow: (class + k·qp/q) %        heat: that + (1 + 4·Δθmin/Δθ) %

    The span is taken as twice the permanent flow qp, Δθmin as 3 K and the cooling Δθ as 20 K.
    """
    assert term.amount is not None
    share = term.amount.number + of_heat * (1 + 4 * 3 / 20)
    return share / 100, _AT_LOW_FLOW[int(term.amount.number)] / 100 / 2


_SCHEMA = {"type": ["string", "array"], "items": {"type": "string"}, "minItems": 1}
Uncertainty = Annotated[tuple[Term, ...], parsed_by(_read_terms, _SCHEMA)]
