"""How a spec states an instrument's uncertainty."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from steamspec.errors import Mistake
from steamspec.spec.fields import Amount, parsed_by, read_amount

Z95 = 1.96
_PERCENT_OF = re.compile(r"(.*%)\s*(?:of\s+)?(reading|rdg|rate|span|range|full scale|fs)", re.I)


@dataclass(frozen=True)
class Term:
    """One part of an uncertainty. Parts add in quadrature."""

    of: Literal["reading", "span", "fixed", "estimate"]
    amount: Amount | None
    text: str

    def __str__(self) -> str:
        return self.text


def _read_term(value: Any) -> Term:
    text = str(value).strip().removeprefix("±").removeprefix("+/-").strip()
    if text == "estimate":
        return Term("estimate", None, text)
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


_SCHEMA = {"type": ["string", "array"], "items": {"type": "string"}, "minItems": 1}
Uncertainty = Annotated[tuple[Term, ...], parsed_by(_read_terms, _SCHEMA)]
