"""`solve`: choose the scenarios, then the method."""

import math
from dataclasses import field, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError, listing, warn
from ..core.progress import relayed
from ..core.results import BULK, Result, count_text, number, record
from ..core.seeds import Seed, root
from ..models.base import Model
from ..models.io.export import weighted_scenarios
from ..models.layout import Layout
from ..sampling import registry
from ..sampling.base import Sampler
from ..sampling.distributions.scenarios import SampleWeights, ScenarioSet
from ..sampling.enumeration import is_unnamed, is_used_whole
from .backends import backend_for
from .backends.base import Method
from .execution.limits import Limits
from .names import Duals, layout_of
from .policy import Policy, policy_for
from .result import Optimum
from .risk import RiskMeasure


@record
class Solution(Result):
    """The optimum of a problem on its scenarios.

    Attributes
    ----------
    objective : float
        The optimal value. After a lattice, the policy's simulated mean on the true process.
    x : ndarray
        The first-stage decision.
    names : tuple of str
        The names of its entries.
    method : str
        The method that ran.
    scenarios : int
        How many were solved on.
    exact : bool
        Whether those were all there are, and `status` is 'optimal'. It is
        false on a tree that sees its future, whose optimum no policy can reach.
    iterations : int
        Of a cutting-plane method; otherwise 1.
    notes : tuple of str
        What the reader should know about this result.
    outcomes : ScenarioSet or None
        The scenarios' `values` and `weights`, where they were listed.
    bound : float
        No decision does better on these scenarios. It equals `objective` unless the method
        stopped short.
    sampled : bool
        Whether the scenarios were drawn or given, and not the model's whole support.
    decisions : dict of ndarray
        x by name or by cvxpy Variable, in each variable's shape.
    status : {'optimal', 'feasible', 'bound', 'inaccurate'}
        What is known on these scenarios: x is their optimum; x reaches `objective`, but may not be
        the best; only `bound` is known; or the solver's answer failed the check, or
        `objective` is only a lattice's value.
    policy : Policy or None
        Beyond two stages, the policy that starts with x. After the extensive form its cuts are
        trained when it is first used. If the model has no cuts, it knows only its tree's paths.
    """

    objective: float
    x: Array
    names: tuple[str, ...]
    method: str
    scenarios: int
    exact: bool
    iterations: int
    notes: tuple[str, ...] = ()
    outcomes: ScenarioSet | None = field(default=None, metadata=BULK)
    bound: float = math.nan
    sampled: bool = True
    _layout: Layout | None = field(default=None, metadata=BULK)
    status: str = "optimal"
    _duals: Duals | None = field(default=None, metadata=BULK)
    policy: Policy | None = field(default=None, metadata=BULK)
    _approximation: str = field(default="", metadata=BULK)

    @property
    def decisions(self) -> dict[Any, Array]:
        return (self._layout or Layout.of_columns(self.names)).named(self.x)

    def dual(self, constraint: Any) -> Any:
        """A first-stage constraint's dual value.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint itself, its label, or the name of a row.

        Returns
        -------
        ndarray
            With the shape and sign of cvxpy's ``dual_value``: for an inequality, what one more
            unit of room would gain. A list, where that is a list.

        Examples
        --------
        >>> x, need = cp.Variable(nonneg=True), cp.Parameter()
        >>> room = x <= 50
        >>> buy, rush = cp.Problem(cp.Minimize(x), [room]), cp.Problem(cp.Minimize(3 * cp.pos(need - x)))
        >>> best = solvers.solve(models.from_stages([buy, rush], {need: {40: 0.5, 80: 0.5}}))
        >>> float(best.dual(room))
        0.5
        """
        if self._duals is None:
            raise InputError(
                "This solution has no duals: they need a linear or convex model without integers, "
                "solved to its optimum."
            )
        found = self._duals.of(constraint, "first")
        if not isinstance(found, list):
            return found[0]
        parts = [part[0] for part in found]
        # cvxpy gives the dual of a lone second-order cone as one number and a column.
        lone = len(parts) == 2 and parts[0].shape == (1,) and parts[1].ndim == 1
        return [parts[0], parts[1][:, None]] if lone else parts

    def summary(self) -> str:
        count = count_text(self.scenarios)
        over = f"{count} sampled" if self.sampled else f"all {count}"
        shown = [
            f"{name} = {number(value)}" for name, value in zip(self.names, self.x, strict=True)
        ]
        value, at = number(self.objective, 10), f", at {listing(shown, 20)}" if shown else ""
        found = (
            f"Optimal value {value}"
            if self.bound == self.objective
            else f"Best value found {value}"
        )
        if self.bound != self.objective and math.isfinite(self.bound):
            found += f" (bound {number(self.bound, 10)})"
        if self._approximation:
            start = f" It starts with {listing(shown, 20)}." if shown else ""
            return f"{self._approximation}{start}"
        if self.status == "bound" and self.bound == self.objective:
            found = f"A bound of {value} on the optimal value"
        return f"{found} over {over} scenarios ({self.method}){at}."

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values. After a lattice the notes begin with its two values."""
        first = [self._approximation] if self._approximation else []
        return super().to_dict() | {"notes": [*first, *self.notes]}

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"decision": self.names, "value": self.x})


def solve(
    model: Model,
    scenarios: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    sampler: str | Sampler | None = None,
    n: int | None = None,
    seed: Seed = None,
    method: str = "auto",
    solver: str | None = None,
    risk: float = 0.0,
    level: float = 0.95,
    time_limit: float | None = None,
    tolerance: float | None = None,
    **options: Any,
) -> Solution:
    """Solve on given scenarios, on a sample, or with neither on every scenario.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    scenarios : array_like, DataFrame or dict
        One scenario a row, with the columns ``model.names``; a DataFrame in any shape that
        `models.load` reads; or for each Parameter or name an array with a row for each scenario.
    weights : array_like, optional
        The scenarios' probabilities. By default they are equal, or a DataFrame's column of them.
    sampler : str or Sampler, optional
        What draws the scenarios. If only n is given, `sobol` does, unless there are at most n
        scenarios in all: those are used whole.
    n : int, optional
        The sample size, 1,024 by default. Beyond two stages, that of each stage, and the nodes a
        stage of any lattice, up to 64.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    method : {'auto', 'extensive', 'lshaped'}
        Beyond two stages, `lshaped` means SDDP.
    solver : str, optional
        The cvxpy solver of the extensive form.
    risk : float
        The weight of CVaR in the objective, from 0 to 1.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    time_limit : float, optional
        After this many seconds, return the best decision so far and a bound.
    tolerance : float, optional
        Stop once the bound is within this share of the objective.
    **options
        The sampler's options.

    Returns
    -------
    Solution
        The optimal value and the first-stage decision.

    Notes
    -----
    A sampled optimum is optimistic on average. `studies.certify` bounds by how much.

    Noise with a memory in a cost or a coefficient is solved on its tree if that is small, and
    otherwise on a Markov lattice, as in `sddp`. That gives no bound.

    Examples
    --------
    >>> best = solvers.solve(models.load("apl1p"))
    >>> round(best.objective, 2), best.exact
    (24642.32, True)
    """
    how = Method(method, solver, RiskMeasure(risk, level), Limits.from_now(time_limit, tolerance))
    sampled = sampler is not None or n is not None or bool(options)
    if scenarios is not None and sampled:
        raise InputError("Give either scenarios or a sampler, not both.")
    if scenarios is None and weights is not None:
        raise InputError("Weights need the scenarios that they belong to.")
    chosen = solving_sampler(sampler, options) if sampled else None
    size = chosen.checked_size(1024 if n is None else n) if chosen else 0
    backend = backend_for(model)
    by_stage = is_unnamed(sampler, options) and backend.lists_stages(size)
    if by_stage or is_used_whole(model.distribution, size, sampler, options):
        chosen, sampled = None, False
    outcomes = None if scenarios is None else weighted_scenarios(model, scenarios, weights)
    sampled = sampled or scenarios is not None

    def solution(found: Optimum) -> Solution:
        return Solution(
            objective=model.sign * found.value,
            x=found.x + 0.0,
            names=model.decision_names,
            method=found.method,
            scenarios=found.count,
            exact=not sampled and found.optimal and not found.foresight,
            iterations=found.iterations,
            notes=found.notes,
            outcomes=_marked(found.outcomes) if chosen else found.outcomes,
            bound=model.sign * found.bound,
            sampled=sampled or bool(found.approximation),
            _layout=layout_of(model, 0, model.decision_names),
            status=found.status.value,
            _duals=backend.first_stage_duals(found) if found.optimal else None,
            policy=found.policy and policy_for(model, found.policy),
            _approximation=found.approximation,
        )

    with relayed(wrap=lambda so_far: solution(so_far) if isinstance(so_far, Optimum) else so_far):
        best = backend.solve(outcomes, chosen, size, root(seed), how)
    warn([best.foresight] if best.foresight else [])
    return solution(best)


def _marked(sample: ScenarioSet | None) -> ScenarioSet | None:
    return None if sample is None else replace(sample, weights=sample.weights.view(SampleWeights))


def solving_sampler(sampler: str | Sampler | None, options: dict[str, Any]) -> Sampler:
    chosen = registry.sampler(sampler or "sobol", **options)
    if chosen.unfit_to_solve:
        raise InputError(chosen.unfit_to_solve)
    return chosen
