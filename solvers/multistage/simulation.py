"""A policy's decisions and costs along scenarios, and the policy that a solved tree gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, describe
from ...core.results import BULK, Result, number, record
from ...models.base import Model
from ...models.stage import Sparse, Stage
from ..forms.program import Program
from ..forms.tree import Tree
from ..names import Decisions, StageDecisions, own_columns

_INFEASIBLE, _NOT_ON_TREE = -1, -2


class OffTree(InputError):
    """A policy that was solved on a tree meets a scenario that is not on it."""


@record
class Simulation(Result):
    """A policy followed along scenarios.

    Attributes
    ----------
    costs : ndarray
        The total in each scenario.
    stage_costs : ndarray
        A row for each scenario and a column for each stage.
    decisions : tuple of ndarray
        ``decisions[t][s]`` is stage t's decision in scenario s. ``decisions[t][name]`` is one
        variable of it, with a row for each scenario, and ``decisions[name]`` has a second axis
        for the stages if several use that name.
    columns : tuple of tuple of str
        The names of each stage's decisions.

    Notes
    -----
    Stage 0 comes before anything is known, so it is empty if the model's first stage is random.
    """

    costs: Array
    stage_costs: Array
    decisions: Decisions
    columns: tuple[tuple[str, ...], ...]
    _duals: Callable[[Any], Array] | None = field(default=None, metadata=BULK)

    def dual(self, constraint: Any) -> Any:
        """A constraint's dual value in each scenario, given what is known in its stage.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint itself, its label, or the name of a row.

        Returns
        -------
        ndarray
            A row for each scenario, then an axis for the stages if several have the constraint,
            then the constraint's shape. The sign is that of cvxpy's ``dual_value``: for an
            inequality, what one more unit of room would gain, now and under the cuts later.
            It is a list if cvxpy's is.

        Examples
        --------
        >>> import cvxpy as cp
        >>> x, rush, need = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
        >>> met = x + rush >= need
        >>> stages = [cp.Problem(cp.Minimize(x), [x <= 50]), cp.Problem(cp.Minimize(3 * rush), [met])]
        >>> policy = solvers.sddp(models.from_stages(stages, {need: {40: 0.5, 80: 0.5}})).policy
        >>> policy.simulate([[40], [80]]).dual(met)
        array([0., 3.])
        """
        if self._duals is None:
            raise InputError("This simulation has no duals: they need a policy with cuts.")
        return self._duals(constraint)

    def summary(self) -> str:
        return (
            f"The policy costs {number(self.costs.mean())} on average over {len(self.costs):,} "
            "scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        table, stages = {"cost": self.costs}, zip(self.columns, self.decisions, strict=True)
        for t, (names, values) in enumerate(stages, 1 if self.columns[0] else 0):
            for name, column in zip(names, np.asarray(values).T, strict=True):
                table[f"{name} (stage {t})"] = column
        return pd.DataFrame(table)


def by_path(stages: Sequence[Stage], tree: Tree, solution: Array) -> list[Array]:
    """An extensive form's solution as each stage's decisions, of shape (paths, its columns)."""
    ends = np.cumsum(tree.node_counts * [len(stage.columns) for stage in stages], dtype=int)
    parts = zip(np.split(solution, ends), tree.node_counts, tree.nodes.T, strict=False)
    return [own.reshape(count, -1)[nodes] for own, count, nodes in parts]


def simulation(
    model: Model, columns: Sequence[tuple[str, ...]], decisions: Sequence[Array], costs: Array
) -> Simulation:
    """From each stage's decisions and minimised costs, in the user's units."""
    costs = model.sign * costs + 0.0
    columns = [own_columns(model, t, names) for t, names in enumerate(columns)]
    own = (values[:, : len(names)] for values, names in zip(decisions, columns, strict=True))
    named = Decisions.of(model, columns, own)
    return Simulation(costs.sum(axis=1), costs, named, tuple(columns))


def unscaled_simulation(program: Program, decisions: Sequence[Array], costs: Array) -> Simulation:
    """From the program's units. Columns that only pass the state on are left out."""
    columns = [stage.columns for stage in program.stages]
    units = np.split(program.units, np.cumsum([len(names) for names in columns[:-1]]))
    own = [values[:, : len(unit)] * unit for values, unit in zip(decisions, units, strict=False)]
    return simulation(program.model, columns, own, program.cost_unit * costs)


def mixed(paths: Simulation, mixture: Sparse) -> Simulation:
    """Each scenario's mean over the paths that have its values. `mixture` is (scenarios, paths).

    Such paths can differ in their Markov states, or in what is revealed when.
    """
    decisions = [StageDecisions.of(mixture @ np.asarray(d), d.layout) for d in paths.decisions]
    costs = mixture @ paths.stage_costs
    return Simulation(costs.sum(axis=1), costs, Decisions(decisions), paths.columns)


class TreePolicy:
    """The decisions at the nodes of a solved tree. It is defined only on that tree's paths."""

    def __init__(
        self,
        model: Model,
        tree: Tree | None,
        paths: Simulation | None,
        failing: Iterable[Array] = (),
    ) -> None:
        """`failing` are the scenarios of branches that have no feasible decisions."""
        self.model, self.paths = model, paths
        self._known: dict[bytes, int] = {}
        if tree is not None:
            values, which = np.unique(tree.values + 0.0, axis=0, return_inverse=True)
            which = which.ravel()
            shares = tree.weights / np.bincount(which, tree.weights)[which]
            self._mixture: Sparse = sparse.csr_array((shares, (which, np.arange(len(which)))))
            self._known = {row.tobytes(): at for at, row in enumerate(values)}
        self._known |= {(row + 0.0).tobytes(): _INFEASIBLE for row in failing}

    @property
    def columns(self) -> tuple[tuple[str, ...], ...]:
        return self.paths.columns if self.paths else ()

    def simulate(self, scenarios: ArrayLike) -> Simulation:
        """Follow the policy along each scenario."""
        rows = self.model.checked_scenarios(scenarios) + 0.0
        found = [self._known.get(row.tobytes(), _NOT_ON_TREE) for row in rows]
        if (worst := min(found)) >= 0 and self.paths is not None:
            return mixed(self.paths, self._mixture[found])
        where = describe(self.model.names, rows[found.index(worst)])
        if worst == _NOT_ON_TREE:
            raise OffTree(f"The scenario {where} is not on the tree of {self.model.name}.")
        raise Infeasible(
            f"The later stages are infeasible after x, on the branch that has {where}."
        )
