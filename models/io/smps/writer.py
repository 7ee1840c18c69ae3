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

_RESERVED = {"OBJ", "RHS", "RNG", "BND", "MARKER", "UP", "LO", "FX", "BL", "SC"}


def smps_texts(model: Model, scenarios: Array, weights: Array) -> dict[str, str]:
    """The three files by their endings. Beyond two stages, each stage's columns form a block."""
    if not isinstance(model, LinearModel) or not model.stagewise_independent:
        raise InputError("Only a linear model with independent stages can be written as SMPS.")
    layout = _Layout(model)
    sections = {
        ".cor": layout.core(),
        ".tim": layout.time(),
        ".sto": layout.stoch(scenarios, weights),
    }
    return {ending: "\n".join([*lines, "ENDATA", ""]) for ending, lines in sections.items()}


def _legal(names: Sequence[str]) -> list[str]:
    """Names that are one word each, and distinct."""
    taken, legal = set(_RESERVED), []
    for name in names:
        word = base = re.sub(r"[^A-Za-z0-9_.\[\]]", "_", name) or "_"
        copies = itertools.count(2)
        while word.upper() in taken:
            word = f"{base}_{next(copies)}"
        taken.add(word.upper())
        legal.append(word)
    return legal


def _line(*fields: str | float, code: str = "") -> str:
    return (
        f" {code:2} "
        + "  ".join(f"{f:8}" if isinstance(f, str) else repr(float(f)) for f in fields).rstrip()
    )


class _Layout:
    """The model's stages as one linear program, with legal names."""

    def __init__(self, model: LinearModel) -> None:
        self.model, stages = model, model.stages
        self.name = _legal([model.name])[0]
        self.columns = _legal([name for stage in stages for name in stage.columns])
        self.rows = _legal([name for stage in stages for name in stage.rows])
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

    def core(self) -> Iterator[str]:
        sign = self.model.sign
        yield f"NAME          {self.name}"
        yield from ("OBJSENSE", "    MAX") if self.model.maximise else ()
        yield from ("ROWS", _line("OBJ", code="N"))
        for name, low, high in zip(self.rows, self.row_lower, self.row_upper, strict=True):
            yield _line(name, code="E" if low == high else "G" if math.isfinite(low) else "L")
        yield "COLUMNS"
        for j, name in enumerate(self.columns):
            held = slice(*self.matrix.indptr[j : j + 2])
            yield from [_line("MARKER", "'MARKER'", "'INTORG'")] * bool(self.integer[j])
            yield _line(name, "OBJ", sign * self.cost[j])
            for i, value in zip(self.matrix.indices[held], self.matrix.data[held], strict=True):
                yield _line(name, self.rows[i], value)
            yield from [_line("MARKER", "'MARKER'", "'INTEND'")] * bool(self.integer[j])
        yield from ("RHS", _line("RHS", "OBJ", -sign * self.constant + 0.0))
        yield from (
            _line("RHS", r, min(v, 1e30)) for r, v in zip(self.rows, self.rhs, strict=True) if v
        )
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
        stages = range(len(self.model.stages))
        yield f"TIME          {self.name}"
        # The implicit form is read everywhere, but cannot say that a later stage has no rows.
        if all(stage.rows for stage in self.model.stages[1:]):
            yield "PERIODS       IMPLICIT"
            for t in stages:
                row = self.rows[self.row_start[t]] if self.model.stages[t].rows else "OBJ"
                yield _line(self.columns[self.column_start[t]], row, f"STAGE{t + 1}")
            return
        yield from ("PERIODS       EXPLICIT", *(_line(f"STAGE{t + 1}") for t in stages))
        for title, names, start in (
            ("ROWS", self.rows, self.row_start),
            ("COLUMNS", self.columns, self.column_start),
        ):
            yield title
            yield from (
                _line(n, f"STAGE{t + 1}") for t in stages for n in names[start[t] : start[t + 1]]
            )

    def stoch(self, scenarios: Array, weights: Array) -> Iterator[str]:
        two_stages = len(self.model.stages) == 2
        yield f"STOCH         {self.name}"
        yield "SCENARIOS     DISCRETE" if two_stages else "BLOCKS        DISCRETE"
        for t in range(1, len(self.model.stages)):
            targets, period = self._random_values(t, scenarios), f"STAGE{t + 1}"
            for s, probability in enumerate(weights / weights.sum()):
                if two_stages:
                    yield _line(f"S{s + 1}", "ROOT", probability, period, code="SC")
                else:
                    yield _line(f"NOISE{t + 1}", period, probability, code="BL")
                for (code, first, second), values in targets.items():
                    yield _line(first, second, values[s], code=code)

    def _random_values(self, t: int, scenarios: Array) -> dict[tuple[str, str, str], Array]:
        """For each random number of a stage, the start of its line and its value by scenario."""
        bases: dict[tuple[str, str, str], float] = {}
        shifts: dict[tuple[str, str, str], Array] = defaultdict(lambda: np.zeros(len(scenarios)))
        for kind, row, column, variable, factor in self.model.stages[t].random.tolist():
            i = self.row_start[t] + row
            j = column + (0 if kind == Kind.LINK else self.column_start[t])
            scale = 1.0
            if kind == Kind.RHS:
                key, base = ("", "RHS", self.rows[i]), self.rhs[i]
            elif kind == Kind.CONSTANT:
                key, base, scale = ("", "RHS", "OBJ"), 0.0, -self.model.sign
            elif kind == Kind.COST:
                key, base, scale = ("", self.columns[j], "OBJ"), self.cost[j], self.model.sign
            elif kind == Kind.LOWER:
                key, base = ("LO", "BND", self.columns[j]), self.lower[j]
            elif kind == Kind.UPPER:
                key, base = ("UP", "BND", self.columns[j]), self.upper[j]
            else:
                key, base = ("", self.columns[j], self.rows[i]), self.matrix[i, j]
            bases[key] = scale * float(self.constant if kind == Kind.CONSTANT else base)
            shifts[key] += scale * factor * scenarios[:, variable]
        return {key: base + shifts[key] for key, base in bases.items() if math.isfinite(base)}
