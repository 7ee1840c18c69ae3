"""Linear stages as formulas, from their matrices."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..stage import Kind, Stage
from ..story import WrittenStage
from . import tex

# No line has room for more terms than this.
_MOST_TERMS = 24


def written_stages(
    stages: Sequence[Stage], names: Sequence[str], revealed: Array, sign: float
) -> tuple[WrittenStage, ...]:
    """The first two stages and the last. `sign` is −1 for a model that maximises."""
    uses = Counter(name for stage in stages for name in set(stage.columns))
    columns = [
        (name, t + 1 if uses[name] > 1 else None)
        for t, stage in enumerate(stages)
        for name in stage.columns
    ]
    written = []
    for t in tex.shown_stages(len(stages)):
        stage = stages[t]
        writer = _Writer(stage, names, columns, sum(len(s.columns) for s in stages[:t]))
        shown = _shown_rows(stage)
        rows = [(writer.row(row), tex.text(f"({stage.rows[row]})")) for row in shown]
        rows += [(line, "") for line in writer.ranges()]
        known = tex.families(names[at] for at in np.flatnonzero(revealed == t).tolist())
        caption = tex.left_out(len(stage.columns), len(stage.rows), len(shown))
        written.append(
            tex.written_stage(t, len(stages), known, sign < 0, writer.cost(sign), rows, caption)
        )
    return tuple(written)


def _shown_rows(stage: Stage) -> list[int]:
    """The first few, with one that is random and one that an earlier stage enters."""
    random = stage.entries(Kind.RHS, Kind.MATRIX, Kind.LINK)["row"][:1]
    linked = np.flatnonzero(np.diff(stage.link.indptr))[:1]
    wanted = dict.fromkeys(map(int, [*random, *linked, *range(len(stage.rows))]))
    return sorted(list(wanted)[: tex.MOST_ROWS])


class _Writer:
    """`start` is the place of the stage's first column among the `columns` of all stages."""

    def __init__(
        self, stage: Stage, names: Sequence[str], columns: list[tuple[str, int | None]], start: int
    ) -> None:
        self.stage, self.names, self.columns, self.start = stage, names, columns, start

    def _datum(self, constant: float, entries: Array, sign: float = 1) -> list[str]:
        """The terms of one number of the stage's data."""
        terms = [tex.number(sign * constant)] * bool(constant)
        for variable, factor in entries[["variable", "factor"]].tolist():
            name = (
                tex.symbol(self.names[int(variable)]) if variable < len(self.names) else r"f(\xi)"
            )
            terms.append(tex.times(sign * factor, tex.random(name)))
        return terms

    def _terms(self, fixed: dict[int, float], random: Array, start: int, sign: float) -> list[str]:
        used, terms = sorted({*fixed, *random["column"].tolist()}), []
        for column in used if len(used) <= _MOST_TERMS else [*used[:_MOST_TERMS], used[-1]]:
            name, own = tex.symbol(*self.columns[start + column]), random["column"] == column
            if not own.any():
                terms.append(tex.times(sign * fixed[column], name))
                continue
            parts = self._datum(fixed.get(column, 0), random[own], sign)
            factor = parts[0] if len(parts) == 1 else f"({tex.summed(parts, 24)})"
            terms.append(rf"{factor}\cdot {name}")
        return terms

    def cost(self, sign: float) -> list[str]:
        stage = self.stage
        fixed = {int(at): float(stage.cost[at]) for at in np.flatnonzero(stage.cost)}
        terms = self._terms(fixed, stage.entries(Kind.COST), self.start, sign)
        return terms + self._datum(stage.constant, stage.entries(Kind.CONSTANT), sign)

    def row(self, row: int) -> str:
        """With what is known by then on the right."""
        stage, sides = self.stage, []
        for matrix, kind, start, sign in (
            (stage.matrix, Kind.MATRIX, self.start, 1),
            (stage.link, Kind.LINK, 0, -1),
        ):
            own, random = matrix[[row]], stage.entries(kind)
            fixed = dict(zip(own.indices.tolist(), own.data.tolist(), strict=True))
            sides.append(self._terms(fixed, random[random["row"] == row], start, sign))
        shifts = stage.entries(Kind.RHS)

        def bound(value: float) -> str:
            return tex.summed(self._datum(value, shifts[shifts["row"] == row]) + sides[1], 26)

        low, high = float(stage.row_lower[row]), float(stage.row_upper[row])
        left = tex.summed(sides[0], 40)
        if low == high:
            return f"{left} = {bound(low)}"
        if np.isinf(high):
            return rf"{left} \ge {bound(low)}"
        return rf"{bound(low)} \le " * bool(np.isfinite(low)) + rf"{left} \le {bound(high)}"

    def ranges(self) -> list[str]:
        stage = self.stage

        def limits(kind: Kind, values: Array) -> list[str | None]:
            random = stage.entries(kind)
            written = [tex.number(value) if np.isfinite(value) else None for value in values]
            for column in np.unique(random["column"]):
                own = random[random["column"] == column]
                written[column] = tex.summed(self._datum(float(values[column]), own), 20)
            return written

        own = self.columns[self.start : self.start + len(stage.columns)]
        return tex.ranges(
            zip(
                (tex.symbol(*column) for column in own),
                limits(Kind.LOWER, stage.lower),
                limits(Kind.UPPER, stage.upper),
                stage.integer.tolist(),
                strict=True,
            )
        )
