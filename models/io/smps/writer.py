"""Writing a sampled problem as SMPS, for other solvers."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ....core.arrays import Array
from ....core.errors import InputError
from ...base import Model
from ...linear import LinearModel
from ...stage import Kind
from .portable import portable

_RESERVED = {"OBJ", "RHS", "RNG", "BND", "MARKER", "UP", "LO", "FX", "BL", "SC", "RIGHT"}
_LONGEST_NAME = 200


def smps_texts(model: Model, scenarios: Array, weights: Array) -> dict[str, str]:
    """The three files by their endings. Beyond two stages, each stage's columns form a block."""
    if not isinstance(model, LinearModel) or not model.stagewise_independent:
        raise InputError("Only a linear model with independent stages can be written as SMPS.")
    layout = _Layout(model, scenarios, weights)
    sections = {".cor": layout.core(), ".tim": layout.time(), ".sto": layout.stoch()}
    return {ending: "\n".join([*lines, "ENDATA", ""]) for ending, lines in sections.items()}


def _legal(names: Sequence[str]) -> list[str]:
    """Names that are one word each, and distinct."""
    taken, legal = set(_RESERVED), []
    for name in names:
        word = base = re.sub(r"[^A-Za-z0-9_.\[\]]", "_", name[:_LONGEST_NAME]) or "_"
        copies = itertools.count(2)
        while word.upper() in taken:
            word = f"{base}_{next(copies)}"
        taken.add(word.upper())
        legal.append(word)
    return legal


def _unmistakable(names: Sequence[str], keywords: str) -> list[str]:
    """Legal names that SCIP takes for nothing else.

    It knows the objective and the right-hand side by `keywords` inside a name, and it calls the
    copy of y for a stage and a scenario y_1_0.
    """
    legal = _legal([re.sub(keywords, lambda word: word[0].title(), name) for name in names])
    stems, taken = [re.sub(r"_\d+_\d+$", "", name) for name in legal], set(legal)
    clashes = [stem != name and stem in taken for stem, name in zip(stems, legal, strict=True)]
    return _legal([name + "." * clash for name, clash in zip(legal, clashes, strict=True)])


def _line(*fields: str | float, code: str = "") -> str:
    return (
        f" {code:2} "
        + "  ".join(f"{f:8}" if isinstance(f, str) else repr(float(f)) for f in fields).rstrip()
    )


class _Layout:
    """The model's stages as one linear program, with legal names."""

    def __init__(self, model: LinearModel, scenarios: Array, weights: Array) -> None:
        self.stages = stages = portable(model.stages)
        self.name, self.sign = _legal([model.name])[0], model.sign
        self.weights = weights / weights.sum()
        self.columns = _unmistakable([name for s in stages for name in s.columns], "^(RHS|rhs)")
        self.rows = _unmistakable([name for s in stages for name in s.rows], "OBJ|obj|MINI")
        self.column_start = np.cumsum([0, *(len(stage.columns) for stage in stages)])
        self.row_start = np.cumsum([0, *(len(stage.rows) for stage in stages)])
        bands = [sparse.hstack([stage.link, stage.matrix], format="csr") for stage in stages]
        for band, stage in zip(bands, stages, strict=True):
            band.resize((len(stage.rows), len(self.columns)))
        self.matrix = sparse.csc_array(sparse.vstack(bands))
        self.cost, self.lower, self.upper, self.integer, self.row_lower, self.row_upper = (
            np.concatenate([getattr(stage, name) for stage in stages])
            for name in ("cost", "lower", "upper", "integer", "row_lower", "row_upper")
        )
        self.rhs = np.where(np.isfinite(self.row_lower), self.row_lower, self.row_upper)
        self.constant = sum(stage.constant for stage in stages)
        self.random = [self._random_values(t, s.data(scenarios)) for t, s in enumerate(stages)]

    def core(self) -> Iterator[str]:
        # Readers expect a place in the core for every random number. It holds the mean.
        means: dict[str, dict[str, float]] = defaultdict(dict)
        for targets in self.random:
            for (column, row), values in targets.items():
                means[column][row] = float(self.weights @ values)
        yield f"NAME          {self.name}"
        yield from ("OBJSENSE", "    MAX") if self.sign < 0 else ()
        yield from ("ROWS", _line("OBJ", code="N"))
        for name, low, high in zip(self.rows, self.row_lower, self.row_upper, strict=True):
            yield _line(name, code="E" if low == high else "G" if math.isfinite(low) else "L")
        yield "COLUMNS"
        for j, name in enumerate(self.columns):
            held = slice(*self.matrix.indptr[j : j + 2])
            pairs = zip(self.matrix.indices[held], self.matrix.data[held], strict=True)
            cells = {"OBJ": self.sign * self.cost[j]} | {self.rows[i]: value for i, value in pairs}
            yield from [_line("MARKER", "'MARKER'", "'INTORG'")] * bool(self.integer[j])
            yield from (_line(name, row, value) for row, value in (cells | means[name]).items())
            yield from [_line("MARKER", "'MARKER'", "'INTEND'")] * bool(self.integer[j])
        yield from ("RHS", _line("RHS", "OBJ", -self.sign * self.constant + 0.0))
        for row, value in zip(self.rows, self.rhs, strict=True):
            if value or row in means["RHS"]:
                yield _line("RHS", row, means["RHS"].get(row, float(value)))
        yield "RANGES"
        for name, width in zip(self.rows, self.row_upper - self.row_lower, strict=True):
            yield from [_line("RNG", name, width)] if 0 < width < math.inf else ()
        yield "BOUNDS"
        for name, low, high in zip(self.columns, self.lower, self.upper, strict=True):
            yield (
                _line("BND", name, code="MI")
                if math.isinf(low)
                else _line("BND", name, low, code="LO")
            )
            yield (
                _line("BND", name, code="PL")
                if math.isinf(high)
                else _line("BND", name, high, code="UP")
            )

    def time(self) -> Iterator[str]:
        yield from (f"TIME          {self.name}", "PERIODS       IMPLICIT")
        for t in range(len(self.stages)):
            first = self.columns[self.column_start[t]], self.rows[self.row_start[t]]
            yield _line(*first, f"STAGE{t + 1}")

    def stoch(self) -> Iterator[str]:
        two_stages = len(self.stages) == 2
        yield f"STOCH         {self.name}"
        yield "SCENARIOS     DISCRETE" if two_stages else "BLOCKS        DISCRETE"
        for t, targets in enumerate(self.random[1:], 2):
            for s, probability in enumerate(self.weights if targets or two_stages else ()):
                if two_stages:
                    yield _line(f"S{s + 1}", "ROOT", probability, f"STAGE{t}", code="SC")
                else:
                    yield _line(f"NOISE{t}", f"STAGE{t}", probability, code="BL")
                for (column, row), values in targets.items():
                    yield _line(column, row, values[s])

    def _random_values(self, t: int, data: Array) -> dict[tuple[str, str], Array]:
        """For each random number of a stage, its column and row, and its value by scenario."""
        values: dict[tuple[str, str], Array] = {}
        for kind, row, column, variable, factor in self.stages[t].random.tolist():
            i = self.row_start[t] + row
            j = column + (0 if kind == Kind.LINK else self.column_start[t])
            if kind == Kind.RHS:
                key, base = ("RHS", self.rows[i]), self.rhs[i]
            elif kind == Kind.COST:
                key, base = (self.columns[j], "OBJ"), self.sign * self.cost[j]
                factor *= self.sign
            else:
                key, base = (self.columns[j], self.rows[i]), self.matrix[i, j]
            values[key] = values.get(key, base) + factor * data[:, variable]
        return values
