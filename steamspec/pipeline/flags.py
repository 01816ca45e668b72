"""What can be said against a reading."""

from enum import IntEnum


class Flag(IntEnum):
    """In order of gravity. A reading shows the gravest flag that any step gave it."""

    OK = 0
    YELLOW = 1
    RED = 2
    PCA = 3
    AMBIGUOUS = 4
    GROSS_ERROR = 5
    ERRATIC = 6
    FROZEN = 7
    OUT_OF_RANGE = 8
    BAD_QUALITY = 9
    MISSING = 10

    @property
    def label(self) -> str:
        return self.name.lower()
