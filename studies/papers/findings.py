"""Published figures beside measured ones. Every verdict is computed; only its reason is written."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...core.results import BULK, Result, number, record
from ...core.seeds import Seed, child
from ...sampling.estimates import mean_and_error, t_quantile
from ..execution.workers import gather

T = TypeVar("T")
AGREES, DIFFERS, IMPOSSIBLE = "agrees", "differs", "cannot be reproduced"


@record
class Figure:
    title: str
    x_label: str
    y_label: str
    series: dict[str, tuple[list[float], list[float]]]
    log_x: bool = True
    log_y: bool = True


@record
class Reproduction(Result):
    """A paper's figures beside measured ones.

    Attributes
    ----------
    paper : str
        Its authors and year.
    quick : bool
        Whether far fewer replications were used.
    table : DataFrame
        The columns are source, quantity, published, measured, verdict and why.
    figures : tuple
        The data of its plots.
    """

    paper: str
    quick: bool
    table: pd.DataFrame
    figures: tuple[Figure, ...] = field(metadata=BULK)

    tabular = True

    def summary(self) -> str:
        agree, differ, impossible = (
            (self.table["verdict"] == v).sum() for v in (AGREES, DIFFERS, IMPOSSIBLE)
        )
        mode = " (quick mode)" if self.quick else ""
        return (
            f"{self.paper}{mode}: {agree} agree, {differ} differ, {impossible} cannot be "
            "reproduced."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def text(self) -> str:
        """The table, with its reasons as numbered footnotes so that it fits a terminal."""
        reasons = [why for why in dict.fromkeys(self.table["why"]) if why]
        marks = [f" [{reasons.index(why) + 1}]" if why else "" for why in self.table["why"]]
        shown = self.table.drop(columns="why").assign(verdict=self.table["verdict"] + marks)
        footnotes = [f"[{index}] {why}" for index, why in enumerate(reasons, 1)]
        return "\n".join([self.summary(), shown.to_string(index=False), *footnotes])


class Findings:
    def __init__(self, quick: bool, seed: Seed) -> None:
        self.quick, self._seed, self._uses = quick, seed, itertools.count()
        self._rows: list[tuple[str, ...]] = []
        self.figures: list[Figure] = []

    def seed(self) -> np.random.SeedSequence:
        return child(self._seed, next(self._uses))

    def repeat(
        self, text: str, count: int, run: Callable[..., T], *arguments: Any, **options: Any
    ) -> list[T]:
        """`run(*arguments, **options, seed=…)` on independent seeds."""
        seed = self.seed()
        return gather(
            [partial(run, *arguments, **options, seed=child(seed, r)) for r in range(count)], text
        )

    def claim(
        self, source: str, quantity: str, published: str, measured: str, holds: bool, why: str
    ) -> None:
        self._rows.append(
            (source, quantity, published, measured, *((AGREES, "") if holds else (DIFFERS, why)))
        )

    def value(
        self, source: str, quantity: str, published: float, measured: float, within: float, why: str
    ) -> None:
        holds = abs(measured - published) <= within
        self.claim(source, quantity, number(published, 7), number(measured, 4), holds, why)

    def mean(
        self,
        source: str,
        quantity: str,
        published: tuple[float, float],
        sample: Iterable[float],
        why: str,
    ) -> None:
        """Means with 95% half-widths agree if the two intervals overlap."""
        mean, error, freedom = mean_and_error(np.array(list(sample), dtype=float))
        half = t_quantile(freedom) * error
        theirs, ours = [
            f"{number(m, 5 if m > 99 else 2)} ± {number(h, 3 if h > 99 else 2)}"
            for m, h in (published, (mean, half))
        ]
        self.claim(
            source, quantity, theirs, ours, abs(mean - published[0]) <= half + published[1], why
        )

    def impossible(
        self, source: str, quantity: str, published: str, why: str, measured: str = ""
    ) -> None:
        self._rows.append((source, quantity, published, measured, IMPOSSIBLE, why))

    def figure(
        self,
        title: str,
        x_label: str,
        y_label: str,
        x: Sequence[float],
        series: Mapping[str, Sequence[float]],
        **axes: bool,
    ) -> None:
        curves = {name: (list(x), list(y)) for name, y in series.items()}
        self.figures.append(Figure(title, x_label, y_label, curves, **axes))

    def result(self, paper: str) -> Reproduction:
        columns = ["source", "quantity", "published", "measured", "verdict", "why"]
        return Reproduction(
            paper, self.quick, pd.DataFrame(self._rows, columns=columns), tuple(self.figures)
        )
