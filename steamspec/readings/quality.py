"""Translates the quality codes of historians. The same number means good here and bad there."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import polars as pl

from steamspec.errors import DataError, listing
from steamspec.readings.table import Quality
from steamspec.spec.data_options import QualityCodes

GOOD, UNCERTAIN, BAD = Quality.GOOD, Quality.UNCERTAIN, Quality.BAD
_Rule = Callable[[int], Quality]
_WORDS = {
    GOOD: r"good.*|ok|valid|normal|true|gut|g|substituted",
    UNCERTAIN: r"uncertain.*|doubtful|suspect|questionable|unsicher|u",
    BAD: r"bad.*|invalid|false|error.*|fail.*|fault.*|schlecht|stale|no ?data|b|"
    r"(comm|sensor|device) ?fail.*|not ?connected|out ?of ?service|i/o timeout",
}


def _opc_classic(code: int) -> Quality:
    return (BAD, UNCERTAIN, BAD, GOOD)[code >> 6 & 3]


def opc_ua(code: int) -> Quality:
    return (GOOD, UNCERTAIN, BAD, BAD)[code >> 30 & 3]


def _wonderware(code: int) -> Quality:
    return {0: GOOD, 133: GOOD, 16: UNCERTAIN}.get(code, BAD)


def _one_is_good(code: int) -> Quality:
    return GOOD if code == 1 else BAD


_RULE_BY_NAME: dict[str, _Rule] = {
    "opcquality": _opc_classic,
    "qualitydetail": lambda code: GOOD if code >= 192 else UNCERTAIN if code >= 44 else BAD,
    "validity": _one_is_good,
    "good": _one_is_good,
    "isgood": _one_is_good,
    "questionable": lambda code: UNCERTAIN if code else GOOD,
    "dataintegrity": lambda code: GOOD if 192 <= code < 256 else BAD,
    "iptrendqlevel": lambda code: (GOOD, UNCERTAIN, BAD, BAD)[code & 3],
    "statuscode": opc_ua,
}


def as_codes(cells: pl.Series) -> pl.Series:
    """Text in one spelling, so that 192, 192.0 and "192" are the same code."""
    cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
    return cells.cast(pl.String).str.to_lowercase().str.replace(r"^(\d+)[.,]0*$", "$1")


def is_quality_word(text: str) -> bool:
    return _of_word(text.lower()) is not None


def _of_word(word: str) -> Quality | None:
    return next((meaning for meaning, words in _WORDS.items() if re.fullmatch(words, word)), None)


def _number(code: str) -> int | None:
    if re.fullmatch(r"-?\d{1,12}", code):
        return int(code)
    return int(code, 16) if re.fullmatch(r"0x[0-9a-f]{1,8}", code) else None


def translate(
    columns: Sequence[pl.Series],
    name: str,
    beside: Collection[str],
    stated: QualityCodes | None,
    place: str,
    *,
    is_whole: bool = True,
) -> list[Any]:
    """A Quality per cell, for columns that share one name and so one set of codes.

    `beside` are the table's other column names. What is not `is_whole` is a stretch of a live
    source, which may well be bad throughout.
    """
    columns = [as_codes(column) for column in columns]
    codes = sorted({code for column in columns for code in column.unique().drop_nulls()})
    meanings: dict[str, Quality | None] = {}
    if stated is not None:
        for meaning, listed in ((UNCERTAIN, stated.uncertain), (GOOD, stated.good)):
            meanings |= dict.fromkeys(as_codes(pl.Series(listed, dtype=pl.String)), meaning)
        meanings = {code: meanings.get(code, BAD) for code in codes}
    else:
        numbers = {code: number for code in codes if (number := _number(code)) is not None}
        rule = _rule_for(name, beside, set(numbers.values()), is_whole)
        for code in codes:
            if name == "questionable" and code in ("true", "false"):
                numbers[code] = code == "true"
            meanings[code] = (rule and rule(numbers[code])) if code in numbers else _of_word(code)
    if unknown := [code for code, meaning in meanings.items() if meaning is None]:
        raise DataError(
            f"{place}: cannot tell whether the quality {listing(unknown)} is good or bad. List "
            "the good codes in data.quality: {good: [...]}, or set data.quality_column: none."
        )
    table = {code: int(meaning or 0) for code, meaning in meanings.items()}
    return [
        column.replace_strict(table, default=0, return_dtype=pl.UInt8).fill_null(0).to_numpy()
        if table
        else np.zeros(len(column), np.uint8)
        for column in columns
    ]


def _rule_for(name: str, beside: Collection[str], codes: set[int], is_whole: bool) -> _Rule | None:
    if name in _RULE_BY_NAME:
        return _RULE_BY_NAME[name]
    if "qualitydetail" in beside or "opcquality" in beside:
        return _wonderware
    if any(code >= 1 << 30 or code < -(1 << 29) for code in codes):
        return opc_ua
    if codes & {192, 216}:
        return _opc_classic
    if {"datetime", "tagname"} <= set(beside) and codes <= {0, 1, 16, 133}:
        return _wonderware
    if is_whole and codes in ({0}, {1}):
        # Nobody exports a history in which not one reading is good.
        return lambda code: GOOD
    return None
