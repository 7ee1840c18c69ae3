"""Numbers as people write them: either decimal mark, thousands separators, signs and units."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

#: A row's number in its file, and its cells.
Row = tuple[int, Sequence[Any]]

# Full-width forms and dashes only: NFKC would also read 10² as 102.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(map(ord, "−–"), 45)
_SPACES = re.compile(r"[\s'’]+")
_CURRENCY = re.compile(r"^[$€£¥]\s*|\s*[$€£¥]$")
_GAP = re.compile(
    r"[-–—?.*]*|#?n[./]?[adv]\.?|<na>|na[nt]|null|none|nil|missing|unknown|no data|k\. ?a\.|\\n"
    r"|#(div/0|value|ref|num|name|null)[!?]",
    re.IGNORECASE,
)


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def is_gap(text: str) -> bool:
    """Whether the text is one of the ways to say that a value is missing."""
    return _GAP.fullmatch(text.strip()) is not None


def cell_readings(cell: Any) -> dict[str, float]:
    """The same as `readings`, for a cell that may already be a number."""
    if isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool):
        return dict.fromkeys(_PATTERNS, float(cell)) if abs(cell) < 1e308 else {}
    return readings(text_of(cell))


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    # A group of two digits is the Indian style, as in 1,00,000.
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{2,3}})*[{group} ]\d{{3}}"
    return re.compile(rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Three digits after the mark could be thousands.
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(?:([.,])(?:[0-9]{1,2}|[0-9]{4,30}))?")


def readings(text: str) -> dict[str, float]:
    """What the text is worth under each decimal mark that can explain it."""
    if plain := _PLAIN_NUMBER.fullmatch(text):
        # Most cells are of this form, and the general case below is ten times slower.
        return dict.fromkeys(plain[1] or _PATTERNS, float(text.replace(",", ".")))
    body, scale = text.translate(_PLAIN).strip().removeprefix("'"), 1.0
    if body.startswith('="') and body.endswith('"'):
        body = body[2:-1]
    if body.startswith("(") and body.endswith(")"):
        body = "-" + body[1:-1].strip()
    if body.endswith("%"):
        body, scale = body[:-1].rstrip(), 100.0
    body = _CURRENCY.sub("", body)
    if body.endswith("-"):
        body = "-" + body[:-1]
    if body.startswith(("-", "+")):
        body, scale = _CURRENCY.sub("", body[1:].lstrip()), -scale if body[0] == "-" else scale
    body, found = _SPACES.sub(" ", body[:100]) if len(body) <= 100 else "", {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(body):
            digits = body.replace(" ", "").replace("," if mark == "." else ".", "")
            value = float(digits.replace(",", ".")) / scale
            if math.isfinite(value):
                found[mark] = value
    return found
