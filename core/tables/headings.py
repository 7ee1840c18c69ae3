"""What the heading of a user's column means: a variable, or how likely each row is."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError, listing

_UNIT = re.compile(r"\s*(\(.*\)|\[\D*\])\s*$")


def words(text: str) -> list[str]:
    """The words of a heading or a label, in lower case and without accents."""
    if text.isascii() and text.islower():
        return re.findall(r"[a-z]+|%", text)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|%", bare.casefold())


def key(title: str) -> str:
    plain = unicodedata.normalize("NFKC", title).casefold().replace("\u200b", "")
    return re.sub(r"[\s_]+", " ", plain).strip(" '\"#")


def columns_of(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Where the variables stand. Exact headings go first; a unit in brackets is allowed."""
    found: dict[str, list[int]] = {}
    for spelling, of_name in ((str.strip, str), (key, key), (bare, key)):
        taken, free = set(itertools.chain(*found.values())), {}
        for at, title in enumerate(header):
            if at not in taken:
                free.setdefault(spelling(title), []).append(at)
        for name in names:
            if name not in found and of_name(name) in free:
                found[name] = free.pop(of_name(name))
    return {name: found[name] for name in names if name in found}


def bare(title: str) -> str:
    return key(_UNIT.sub("", title[:200]))


def positions(header: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Each variable's column, or `None` if the headings leave them to be taken in order."""
    found = {name: columns[0] for name, columns in columns_of(header, names).items()}
    if len(found) == len(names):
        return list(found.values())
    if len(header) == len(names) and any(names[at] != name for name, at in found.items()):
        raise InputError(
            f"The names {listing(header, 6)} match only some of {listing(names, 6)}, and in "
            "another order: rename the rest."
        )
    return None


def in_order(series: pd.Series, names: Sequence[str]) -> pd.Series:
    """By its labels if those are the names, and otherwise as it is."""
    places = positions([str(label) for label in series.index], names)
    return series if places is None or len(series) != len(names) else series.iloc[places]


class Meaning(IntEnum):
    """What a heading suggests. Of two columns that could weight the rows, the lower one does."""

    PROBABILITY = 0
    WEIGHT = 1
    SHARE = 2
    COUNT = 3
    PERHAPS_COUNT = 4
    NOTHING = 5


_HEADINGS = {
    Meaning.PROBABILITY: """probability probabilities prob probs proba prb pmf pdf chance chances
        likelihood wahrscheinlichkeit eintrittswahrscheinlichkeit wahrsch wkt wsk probabilité
        probabilités probabilidad probabilità probabilidade probabilitate kans waarschijnlijkheid
        sannolikhet sannsynlighet sandsynlighed todennäköisyys prawdopodobieństwo pravděpodobnost
        valószínűség olasılık πιθανότητα вероятность ймовірність 概率 機率 確率 확률""",
    Meaning.WEIGHT: """weight weights weighting wt wts wgt wght gewicht gewichtung poids
        pondération peso ponderación waga vikt вес 权重 重み""",
    Meaning.SHARE: """% percent percentage pct perc pc cent share proportion prop fraction frac p pr
        pi π mass density prozent anteil pourcentage porcentaje percentuale percentual porcentagem
        procent процент доля 百分比 割合""",
    Meaning.COUNT: """count counts cnt frequency frequencies freq frq occurrences occurrence occurences tally
        multiplicity häufigkeit haeufigkeit anzahl fréquence effectif effectifs frecuencia recuento
        frequenza conteggio frequência contagem frequentie aantal antal frekvens częstość liczba
        četnost частота 频数 频率 次数 度数 頻度 빈도""",
    Meaning.PERHAPS_COUNT: """n f w obs nobs observations observed times cases hours days weeks months
        years number num nombre tage jours días""",
}
_MEANINGS = {word: meaning for meaning, text in _HEADINGS.items() for word in words(text)}
# Words that leave a heading's meaning alone. Any other may make it the share or count of something.
_NEUTRAL = set(
    words(
        """of the in per no nr de del di du der des scenario scenarios scen szenario escenario s i x
        state outcome case event row sample sampling rel relative relativa abs absolute
        absoluta absolue est estimated estimate assumed subjective prior joint normalised normalized
        historical empirical time total value year month week"""
    )
)


def meaning_of(heading: str, names: Sequence[str]) -> tuple[Meaning, bool]:
    """What a heading suggests, and whether it says nothing else."""
    said = ["probability" if _is_misspelt(word) else word for word in words(heading)]
    meaning = min((_MEANINGS.get(w, Meaning.NOTHING) for w in said), default=Meaning.NOTHING)
    # P(demand) is the chance of a demand, while "demand %" may be its growth.
    of_a_value = meaning in (Meaning.PROBABILITY, Meaning.COUNT) or said[:1] in (["p"], ["pr"])
    rest = {word for word in said if word not in _MEANINGS and word not in _NEUTRAL}
    if rest and of_a_value:
        rest -= {word for name in names for word in words(name)}
    return meaning, not rest


def _is_misspelt(word: str) -> bool:
    return word[:3] == "pro" and difflib.SequenceMatcher(None, word, "probability").ratio() > 0.88


def is_cumulative(values: Array) -> bool:
    return len(values) > 2 and values[-1] in (1, 100) and bool((np.diff(values) > 0).all())
