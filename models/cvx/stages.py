"""From a stated stage to its matrices, with every number that depends on the scenario marked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ..convex import QUADRATIC, ConicStage
from ..layout import Layout, distinct, entry_names, split
from ..stage import ENTRY, Kind, Stage
from .algebra import Algebra
from .canonical import Canonical
from .coefficients import SIGNS, Coefficients
from .columns import INFINITE, Columns, cone_constraints, limits, symmetry_constraints
from .copying import text
from .rows import Rows, rows_of
from .statement import StatedStage, Statement
from .terms import ONE, Terms


@dataclass(frozen=True, eq=False)
class Compiled:
    stages: tuple[Stage, ...]
    layouts: tuple[Layout, ...]
    #: As `LinearModel.completion`.
    completion: Stage | None


def compiled(statement: Statement, *, quadratic: bool = True) -> Compiled:
    """Raises `Unreadable` if some part of the model has no parametrised conic form.

    Without `quadratic`, squares in the cost become cones, and every cost is linear.
    """
    places = split(statement.random, np.arange(len(statement.names)))
    random = {leaf.id: place for leaf, place in zip(statement.random, places, strict=True)}
    signed = [leaf for leaf in statement.random if leaf.is_nonneg() or leaf.is_nonpos()]
    readers: list[_Reader] = []
    earlier: Mapping[int, Array] = {}
    start = 0
    for stated in statement.stages:
        checked = {int(d.columns.min()) for d in stated.domains if d.attribute in SIGNS}
        unchecked = [leaf for leaf in signed if random[leaf.id].min() not in checked]
        canonical = Canonical(stated, earlier, unchecked, quadratic)
        columns = Columns(earlier, start, canonical.origins)
        reader = _Reader(stated, canonical, columns, random, statement.names, first=not readers)
        readers.append(reader)
        earlier, start = reader.columns.of, start + len(reader.stage.columns)
    stages, layouts = tuple(r.stage for r in readers), tuple(r.layout() for r in readers)
    return Compiled(stages, layouts, readers[0].completion())


class _Reader:
    """Equalities come first, then inequalities, the row `direct`, and the cones."""

    def __init__(
        self,
        stated: StatedStage,
        canonical: Canonical,
        columns: Columns,
        random: Mapping[int, Array],
        names: tuple[str, ...],
        first: bool,
    ) -> None:
        self.stated, self.canonical, self.columns, self.names = stated, canonical, columns, names
        self._constraints = {
            c.id: (c, name) for c, name in zip(stated.constraints, stated.texts, strict=True)
        }
        self.algebra = Algebra(self.columns, random, len(names))
        for variable in stated.variables:
            self.columns.add(variable, variable.name(), every_entry=first)
        self.cost = self.algebra(self.canonical.cost)
        blocks = [rows_of(constraint, self.algebra) for constraint in self.canonical.constraints]
        implied = [one for leaf in self.columns.variables for one in cone_constraints(leaf)]
        implied += [one for leaf in stated.variables if first for one in symmetry_constraints(leaf)]
        blocks += [rows_of(constraint, self.algebra) for constraint in implied]
        self.blocks = sorted(blocks, key=lambda rows: (bool(rows.cones), not rows.equal))
        if not first:
            self._pass_on_direct_cost()
        self.starts = np.cumsum([0] + [rows.count for rows in self.blocks])
        self.stage = self._stage()

    def _pass_on_direct_cost(self) -> None:
        """Terms of the cost in earlier columns go through one more column, and a row."""
        direct = (self.cost.column >= 0) & (self.cost.column < self.columns.start)
        if self.columns.names and not direct.any():
            return
        self.columns.add(variable := cp.Variable(), "direct")
        column = self.algebra(variable)
        row = Rows(None, Terms.joined([self.cost[direct], column.times(-1)]), 1, (), equal=True)
        self.blocks.insert(sum(not rows.cones for rows in self.blocks), row)
        self.cost = Terms.joined([self.cost[~direct], column])

    def _stage(self) -> Stage:
        start, n, m = self.columns.start, len(self.columns.names), int(self.starts[-1])
        placed = zip(self.blocks, self.starts, strict=False)
        terms = Terms.joined([rows.terms.at(rows.terms.entry + at) for rows, at in placed])
        counts = [rows.count for rows in self.blocks]
        equal = np.repeat(np.array([rows.equal for rows in self.blocks], dtype=bool), counts)
        conic = np.repeat(np.array([bool(rows.cones) for rows in self.blocks], dtype=bool), counts)
        rows = distinct([name for block in self.blocks for name in self._row_names(block)])

        fixed, cost = terms[terms.datum == ONE], self.cost[self.cost.column >= 0]
        rhs = 0.0 - fixed[fixed.column == ONE].totals(m)
        rhs[~equal & ~conic & (rhs >= INFINITE)] = np.inf
        self._check_finite(terms, rhs, equal | conic, rows)
        cells = fixed[fixed.column != ONE]
        whole = sparse.csr_array((cells.factor, (cells.entry, cells.column)), shape=(m, start + n))
        cost, constant = cost.at(cost.column - start), self.cost[self.cost.column == ONE]
        lower, upper, integer = self.columns.limits()
        bounds = self._bounds(0, lower), self._bounds(1, upper)
        stage = Stage.of(
            self.columns.names,
            cost[cost.datum == ONE].totals(n),
            rows,
            whole[:, start:],
            link=whole[:, :start],
            row_lower=np.where(equal, rhs, -np.inf),
            row_upper=rhs,
            lower=np.where(lower <= -INFINITE, -np.inf, lower),
            upper=np.where(upper >= INFINITE, np.inf, upper),
            integer=integer,
            constant=float(constant[constant.datum == ONE].factor.sum()),
        )
        limited = terms[np.isfinite(rhs[terms.entry])]
        own, linked = limited[limited.column >= start], limited[limited.column < start]
        shifts, linked = linked[linked.column == ONE], linked[linked.column != ONE]
        random = [
            _entries(Kind.RHS, shifts.times(-1), shifts.entry, 0),
            _entries(Kind.LOWER, bounds[0], 0, bounds[0].entry),
            _entries(Kind.UPPER, bounds[1], 0, bounds[1].entry),
            _entries(Kind.COST, cost, 0, cost.entry),
            _entries(Kind.MATRIX, own, own.entry, own.column - start),
            _entries(Kind.LINK, linked, linked.entry, linked.column),
            _entries(Kind.CONSTANT, constant, 0, 0),
        ]
        return self._with_data(stage, np.concatenate(random))

    def _with_data(self, stage: Stage, random: Array) -> Stage:
        """Adds the cones, and numbers the derived coefficients that turned out to be used."""
        products = self.cost[self.cost.column < ONE]
        quadratic = np.empty(len(products), dtype=QUADRATIC)
        pairs = self.algebra.pairs[-2 - products.column] - self.columns.start
        quadratic["row"], quadratic["column"] = pairs.T
        quadratic["variable"], quadratic["factor"] = products.datum, products.factor
        count, used = len(self.names), np.union1d(random["variable"], quadratic["variable"])
        outputs = used[used >= count]
        for data in (random["variable"], quadratic["variable"]):
            data[data >= count] = count + np.searchsorted(outputs, data[data >= count])
        derived = None
        if len(outputs) or self.stated.domains:
            steps = tuple(self.algebra.steps) if len(outputs) else ()
            derived = Coefficients(self.names, steps, outputs, self.stated.domains)
        stage = replace(stage, random=random, derived=derived)
        cones = tuple(cone for rows in self.blocks for cone in rows.cones)
        return ConicStage.around(stage, cones, quadratic) if cones or len(quadratic) else stage

    def _bounds(self, side: int, fixed: Array) -> Terms:
        """Puts the bounds that are expressions into `fixed`, and returns their terms."""
        found, tighter = [], (cp.maximum, cp.minimum)[side]
        for variable in self.columns.variables:
            if not variable.bounds or not isinstance(variable.bounds[side], cp.Expression):
                continue
            bound, other = variable.bounds[side], limits(variable)[side].reshape(variable.shape)
            columns = np.ravel(self.columns(variable)) - self.columns.start
            if len(np.unique(columns)) < len(columns) and not bound.is_scalar():
                bound = tighter(bound, cp.swapaxes(bound, -2, -1))
            bound = tighter(bound, other) if np.isfinite(other).any() else bound
            columns, entries = np.unique(columns, return_index=True)
            terms = self.algebra.broadcast(bound, variable.shape).gathered(entries)
            fixed[columns] = terms[terms.datum == ONE].totals(len(columns))
            found.append(terms.at(columns[terms.entry]))
        terms = Terms.joined(found)
        return terms[np.abs(fixed[terms.entry]) < INFINITE]

    def _check_finite(self, terms: Terms, rhs: Array, tight: Array, rows: list[str]) -> None:
        """Only a limit that cannot bind may be infinite."""
        broken = ~np.isfinite(rhs) & (tight | (rhs != np.inf))
        coefficients = terms[(terms.column != ONE) | (terms.datum != ONE)]
        broken[coefficients.entry[~np.isfinite(coefficients.factor)]] = True
        if broken.any() or not np.isfinite(self.cost.factor).all():
            place = f"'{rows[int(np.argmax(broken))]}'" if broken.any() else "an objective"
            raise InputError(f"There is an infinite or undefined number in {place}.")

    def _row_names(self, rows: Rows) -> list[str]:
        constraint = rows.constraint
        if constraint is None:
            return ["direct"]
        stated, name = self._constraints.get(constraint.id, (constraint, ""))
        name = self.canonical.origins.get(constraint.id) or name or text(stated)
        if rows.count == 1:
            return [name]
        if rows.cones:
            return entry_names(f"{name} ", (rows.count,))
        names = entry_names(name if stated.label else f"{name} ", constraint.shape)
        return [names[entry] for entry in np.argsort(rows.duals[0][0], axis=None)]

    def layout(self) -> Layout:
        variables, start = self.stated.variables, self.columns.start
        names = distinct([variable.name() for variable in variables])
        ids = dict(zip((c.id for c in self.stated.constraints), self.stated.ids, strict=True))
        return Layout(
            {name: self.columns(v) - start for name, v in zip(names, variables, strict=True)},
            {
                ids[rows.constraint.id]: tuple((at + place, by) for place, by in rows.duals)
                for rows, at in zip(self.blocks, self.starts, strict=False)
                if rows.constraint is not None and rows.constraint.id in ids
            },
            self.stated.labels,
            dict(zip(self.stated.keys, names, strict=True)),
        )

    def completion(self) -> Stage | None:
        """For a linear first stage: the program that finds its added columns from the user's."""
        stage, width = self.stage, sum(variable.size for variable in self.stated.variables)
        if len(stage.columns) == width or isinstance(stage, ConicStage):
            return None
        own: set[Any] = {c.id for c in self.stated.constraints if not isinstance(c, cp.FiniteSet)}
        added = [rows.constraint.id not in own for rows in self.blocks]
        defining = np.repeat(added, [rows.count for rows in self.blocks])
        rows = np.flatnonzero(defining & (np.diff(stage.matrix[:, width:].indptr) > 0))
        slack = Terms.joined([self.algebra(one) for one in self.canonical.slacks])
        slack = slack[slack.column >= width]
        return Stage.of(
            stage.columns[width:],
            slack.at(slack.column - width).totals(len(stage.columns) - width),
            [stage.rows[row] for row in rows],
            stage.matrix[rows][:, width:],
            link=stage.matrix[rows][:, :width],
            row_lower=stage.row_lower[rows],
            row_upper=stage.row_upper[rows],
            lower=stage.lower[width:],
            upper=stage.upper[width:],
            integer=stage.integer[width:],
        )


def _entries(kind: Kind, terms: Terms, row: Array | int, column: Array | int) -> Array:
    found = np.empty(len(terms), dtype=ENTRY)
    found["kind"], found["row"], found["column"] = kind, row, column
    found["variable"], found["factor"] = terms.datum, terms.factor
    return found[terms.datum != ONE]
