"""Opens a text file, compressed or not, in the encoding that it turns out to have."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_CODE_PAGES = (
    "cp1252", "gb18030", "cp1251", "cp1250", "cp932", "cp950", "cp949", "cp1254", "cp1253",
    "cp1257", "cp850", "cp866", "mac_roman",
)  # fmt: skip
# What exports in any language tend to hold. It tells code pages apart on a single line.
_TELLTALES = ("°C", "°F", "m³", "℃", "时间", "日期", "Время", "Дата", "Qualität", "März", "日時")
_SAMPLE_BYTES = 1 << 18


def open_file(path: Path, mode: str, **text_options: Any) -> IO[Any]:
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((how for magic, how in _COMPRESSED.items() if start.startswith(magic)), open)
    return opener(path, mode, **text_options)


def find_encoding(path: Path, stated: str | None, expected: Iterable[str]) -> str:
    """`expected` are names that the text should hold."""
    foreign = [name for name in expected if not name.isascii()]
    with open_file(path, "rb") as file:
        sample = file.read(_SAMPLE_BYTES)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if sample.startswith(mark):
                return encoding
        if stated:
            return stated
        even, odd = sample[:2000:2].count(0), sample[1:2000:2].count(0)
        if max(even, odd) > len(sample[:2000]) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        while foreign and sample and sample.isascii():
            sample = file.read(_SAMPLE_BYTES)
        sample += file.readline(_SAMPLE_BYTES)
    try:
        sample.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(sample, foreign)
    return "utf-8"


def _code_page(sample: bytes, expected: list[str]) -> str:
    telling = b"\n".join(line for line in re.split(b"[\r\n]", sample) if not line.isascii())

    def merit(encoding: str) -> tuple[int, int]:
        text = telling.decode(encoding, errors="replace")
        return sum(name in text for name in expected), sum(word in text for word in _TELLTALES)

    best = max(("utf-8", *_CODE_PAGES), key=merit)
    if any(merit(best)):
        return best
    # Only descriptions are at stake now, so a statistical guess will do.
    from charset_normalizer import from_bytes

    guess = from_bytes(telling, cp_isolation=list(_CODE_PAGES)).best()
    return "cp1252" if guess is None or len(telling) < 200 else guess.encoding
