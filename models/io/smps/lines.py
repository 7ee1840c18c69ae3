"""The sections and fields that the three SMPS files have in common."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import TypeVar

from ....core.errors import InputError
from ....core.progress import checkpoint

T = TypeVar("T")

INFINITE = 1e20
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


class FormatError(InputError):
    """A mistake at a known line."""

    line = 0


@dataclass(slots=True)
class Line:
    file: str
    number: int
    text: str
    fields: list[str]
    is_header: bool

    @property
    def keyword(self) -> str:
        return self.fields[0].upper()

    def error(self, cause: str) -> FormatError:
        shown = " ".join(self.text.split())[:80]
        error = FormatError(f'{self.file}, line {self.number}: {cause}, in "{shown}".')
        error.line = self.number
        return error

    def expect(self, what: str, *counts: int) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {what}")

    def value(self, text: str, *, may_be_infinite: bool = False) -> float:
        try:
            number = float(text.replace("D", "E").replace("d", "e").replace("_", "?"))
        except ValueError:
            number = math.nan
        if abs(number) >= INFINITE and may_be_infinite:
            return math.copysign(math.inf, number)
        if not abs(number) < math.inf:
            raise self.error(f"'{text[:30]}' is not a number")
        return number

    def pairs(self, start: int, *, may_be_infinite: bool = False) -> list[tuple[str, float]]:
        """The one or two (name, number) pairs from field `start` on."""
        self.expect("one or two pairs of a row and a number", start + 2, start + 4)
        return [
            (self.fields[at], self.value(self.fields[at + 1], may_be_infinite=may_be_infinite))
            for at in range(start, len(self.fields), 2)
        ]


def parse(
    file: str,
    text: str,
    sections: Collection[str],
    reader: Callable[[Iterator[Line]], T],
    is_name: Callable[[str], bool],
) -> T:
    """Read in free format, and failing that in fixed format, where names may hold spaces.

    A word that starts with `$` opens a comment, unless `is_name` knows it as a row or a column.
    """
    try:
        return reader(_lines(file, text, sections, is_name, fixed=False))
    except FormatError as free_error:
        try:
            return reader(_lines(file, text, sections, is_name, fixed=True))
        except FormatError as fixed_error:
            raise (fixed_error if fixed_error.line > free_error.line else free_error) from None


def _lines(
    file: str, text: str, sections: Collection[str], is_name: Callable[[str], bool], fixed: bool
) -> Iterator[Line]:
    """The lines up to and including ENDATA, which some published files leave out."""
    margin, section = None, ""
    for number, raw in enumerate(text.split("\n"), 1):
        code = _without_comment(raw, section, is_name) if "$" in raw else raw
        fields = code.split()
        if not fields or fields[0].startswith("*"):
            continue
        if number % 20_000 == 0:
            checkpoint()
        # Some files indent every line, headers too.
        indent = len(raw) - len(raw.lstrip())
        margin = indent if margin is None else margin
        line = Line(file, number, raw, fields, is_header=False)
        if line.keyword == "ENDATA":
            line.is_header = True
            yield line
            return
        if indent <= margin:
            is_data = len(fields) > 2 and fields[-1][-1] in "0123456789." and line.keyword == "RHS"
            line.is_header = line.keyword in sections and not is_data
            if line.keyword not in sections and _looks_like_header(fields):
                raise line.error(f"the section {fields[0][:30]} is not supported")
        if line.is_header:
            section = line.keyword
        elif fixed:
            line.fields = _fixed_fields(code[margin:])
        yield line
    if margin is None:
        raise InputError(f"{file} is empty.")


def _looks_like_header(fields: list[str]) -> bool:
    word = fields[0].upper()
    return len(fields) <= 2 and len(word) > 2 and not word.startswith(("MAX", "MIN"))


def _without_comment(text: str, section: str, is_name: Callable[[str], bool]) -> str:
    for at, word in enumerate(re.finditer(r"\S+", text)):
        # Where a row or a set gets its name, that name may start with a dollar too.
        defines = word[0] != "$" and at == 1 and section in ("ROWS", "BOUNDS")
        if word[0].startswith("$") and not defines and not is_name(word[0]):
            return text[: word.start()]
    return text


def _fixed_fields(text: str) -> list[str]:
    fields = [field for start, stop in _FIXED_FIELDS if (field := text[start:stop].strip())]
    # A line that strays from the fixed columns is read freely, never cut up.
    aligned = " ".join(fields).split() == text[:61].split() and "\t" not in text
    return fields if aligned and fields else text.split()
