"""Variables in words and units, for people. The API and addresses keep the short names.

A page puts its model's glossary in force with `speaking`. Anywhere else a name stands for itself.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Glossary:
    #: A pattern for whole names, its words (which may hold the pattern's groups), and its unit.
    terms: tuple[tuple[str, str, str], ...] = ()
    #: What the objective measures, and in what.
    objective: str = "cost"
    unit: str = ""

    def look_up(self, name: str) -> tuple[str, str]:
        for pattern, words, unit in self.terms:
            if match := re.fullmatch(pattern, name):
                return match.expand(words), unit
        return name, ""


_NO_WORDS = Glossary()
_glossary: ContextVar[Glossary] = ContextVar("glossary", default=_NO_WORDS)


@contextmanager
def speaking(glossary: Glossary) -> Iterator[None]:
    token = _glossary.set(glossary)
    try:
        yield
    finally:
        _glossary.reset(token)


def in_words(name: str) -> str:
    """For a sentence, a legend or a tick."""
    return _glossary.get().look_up(name)[0]


def with_unit(name: str) -> str:
    """For an axis or a table."""
    return _labelled(*_glossary.get().look_up(name))


def objective(adjective: str = "", *, unit: bool = True) -> str:
    """The cost, the profit or whatever else is optimised, as in "expected profit ($)"."""
    glossary = _glossary.get()
    return _labelled(f"{adjective} {glossary.objective}".strip(), glossary.unit * unit)


def _labelled(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words
