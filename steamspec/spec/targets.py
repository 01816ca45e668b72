"""What a tag in the historian gets written to it."""

from __future__ import annotations

from typing import Annotated, ClassVar

from pydantic import AfterValidator, model_validator

from steamspec.errors import Mistake
from steamspec.spec.fields import InstrumentName, Name, Options
from steamspec.spec.units import parse_unit


class Target(Options):
    """One result for one tag. A bare name stands for `value`."""

    shorthand: ClassVar[str] = "value"

    value: Name | None = None
    """A variable or total, whose reconciled value it gets."""
    sigma: Name | None = None
    """A variable or total, whose standard deviation it gets."""
    flag: InstrumentName | None = None
    """An instrument, whose flag it gets as a number: 0 is `ok`."""
    unit: Annotated[Name, AfterValidator(lambda text: parse_unit(text).text)] | None = None
    """If left out: the unit that the historian states for the tag, or else that of the results."""

    @model_validator(mode="after")
    def _check(self) -> Target:
        if [self.value, self.sigma, self.flag].count(None) != 2:
            raise Mistake("a tag gets one result", "Give one of value, sigma and flag.")
        if self.flag and self.unit:
            raise Mistake("a flag has no unit", "Remove unit.")
        return self
