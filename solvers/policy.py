"""`Policy`: a trained policy as the user sees it, in their own names and units."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError, Unsolvable, listing, warn
from ..models.base import Model
from .backends import backend_for
from .forms.program import Evaluator
from .multistage.fingerprints import parameter_digests, stage_digests
from .multistage.keeping import start_with
from .multistage.policy import CutPolicy
from .multistage.policy_file import read_policy, write_policy
from .multistage.prices import PathDuals
from .multistage.simulation import Simulation, TreePolicy
from .multistage.step import Step, take_step
from .multistage.transfer import OtherModel, changed_parameters, exported, imported
from .multistage.users_units import RemainingCost, decided, decision_units, scaled_inputs

Inner = CutPolicy | TreePolicy


class Policy:
    """Decides stage by stage, seeing only what is known by then. `sddp` trains one.

    Parameters
    ----------
    model : Model
        A policy made directly has no cuts, and so ignores the future.

    Attributes
    ----------
    model : Model
        The model that it decides for.
    stages : int
        The number of stages.
    columns : tuple of tuple of str
        The names of each stage's decisions.
    trained_on : {'all outcomes', 'one sample', 'fresh samples'}
        What its cuts average over.
    paths : Simulation or None
        For a policy that was solved on a scenario tree: its decisions along that tree's paths. For
        one from a lattice: those along ``model.sample(256, seed=0)``.

    Notes
    -----
    Stage 0 comes before anything is known, so it is empty if the model's first stage is random.

    A policy follows a new value of a fixed Parameter that only the first stage uses, such as a
    starting level. After any other change its cuts no longer hold, and it raises an `InputError`.
    With integer variables it does so too if that stage's bounds on its state change.

    Examples
    --------
    >>> model = models.load("apl1p")
    >>> policy = solvers.sddp(model, seed=1).policy
    >>> policy.simulate(model.sample(8, seed=1)).stage_costs.shape
    (8, 2)
    """

    def __init__(self, model: Model) -> None:
        self._hold(model, CutPolicy(backend_for(model).policy_program()))

    def _hold(self, model: Model, inner: Inner | Callable[[], Inner]) -> None:
        self.model, self._inner, self._parameters = model, inner, parameter_digests(model)
        #: The same cuts in the model as it was last used, if a fixed Parameter has changed.
        self._moved: CutPolicy | None = None

    def _trained(self) -> Inner:
        """As it was trained. One that is given as a function is made when it is first needed."""
        if callable(self._inner):
            self._inner = self._inner()
        return self._inner

    def _current(self) -> Inner:
        """For the values that the model's fixed Parameters have now."""
        inner, now = self._trained(), self.model.current()
        if inner.model == now:
            return inner
        if self._moved is None or self._moved.model != now:
            self._moved = self._cuts_for(self.model)
        return self._moved

    def _cuts_for(self, model: Model) -> CutPolicy:
        """A copy of the cuts for this model as it stands, or the reason why they do not hold."""
        inner, parameters = self._trained(), parameter_digests(model)
        names = changed_parameters(self._parameters, parameters) if model is self.model else []
        if isinstance(inner, TreePolicy) and names:
            raise InputError(
                f"{listing(names)} has changed since this policy was solved on its tree: restore "
                "the value, or solve again."
            )
        if (inner := _with_cuts(inner)).model == model.current():
            return inner.fork()
        program = backend_for(model).policy_program()
        try:
            return imported(exported(inner, self._parameters), program, parameters)
        except OtherModel as difference:
            raise InputError(
                f"The policy's cuts do not hold for {model.name}, because {difference}: undo the "
                "change, or train a new policy."
            ) from None

    def _cuts(self) -> CutPolicy:
        return _with_cuts(self._current())

    @property
    def stages(self) -> int:
        return max(2, len(self.columns))

    @property
    def columns(self) -> tuple[tuple[str, ...], ...]:
        return self._trained().columns

    @property
    def trained_on(self) -> str:
        return _with_cuts(self._trained()).support.outcomes.value

    @property
    def paths(self) -> Simulation | None:
        inner = self._current()
        if isinstance(inner, TreePolicy):
            return inner.paths
        return self.simulate(inner.model.sample(256, seed=0)) if inner.process.lattice else None

    def step(
        self,
        stage: int,
        state: Mapping[Any, Any] | None = None,
        observed: Mapping[Any, Any] | None = None,
    ) -> Step:
        """Decide one stage, from the state that it starts in and the values seen by then.

        Parameters
        ----------
        stage : int
            As in ``Simulation.decisions[stage]``: 1 is the first that has random values.
        state : dict, optional
            The earlier decisions that this stage or a later one uses, by name or by cvxpy Variable.
            A name means the latest variable that has it, and ``"level (stage 1)"`` an older one.
        observed : dict, optional
            This stage's random values, by name or by cvxpy Parameter. Noise that depends on its
            past needs earlier values too.

        Returns
        -------
        Step
            The decisions, the cost to go, and the marginal value of each state.

        Examples
        --------
        >>> import cvxpy as cp
        >>> stock, rush = cp.Variable(name="stock", nonneg=True), cp.Variable(name="rush", nonneg=True)
        >>> need = cp.Parameter(name="need")
        >>> later = cp.Problem(cp.Minimize(3 * rush), [stock + rush >= need])
        >>> model = models.from_stages([cp.Problem(cp.Minimize(stock)), later], {need: {40: 0.5, 80: 0.5}})
        >>> step = solvers.sddp(model).policy.step(1, state={"stock": 50}, observed={"need": 80})
        >>> float(step.decisions["rush"]), float(step.marginal_values["stock"])
        (30.0, -3.0)
        """
        given = [{} if values is None else values for values in (state, observed)]
        return take_step(self._cuts(), stage, *given)

    def simulate(self, scenarios: ArrayLike, x: ArrayLike | None = None) -> Simulation:
        """Follow the policy along each scenario, from its own first decision or from x."""
        if x is None and isinstance(inner := self._current(), TreePolicy):
            return inner.simulate(scenarios)
        policy = self._cuts()
        return self.follow(policy.model.checked_scenarios(scenarios), policy.first_decision(x))

    def follow(self, rows: Array, start: Array) -> Simulation:
        """As `simulate`, for scenarios and a first decision that are already validated."""
        policy = self._cuts()
        paths = policy.paths(np.array(rows, dtype=float), start)
        return replace(paths.simulation(policy.program), _duals=PathDuals(policy, paths))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as JSON, for `load_policy`. A crash leaves an earlier file whole.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced.

        Examples
        --------
        >>> solvers.sddp(models.load("reservoir"), seed=1).policy.save("policy.json")
        """
        write_policy(Path(path), exported(_with_cuts(self._trained()), self._parameters))

    def fork(self) -> Self:
        """A copy with the same cuts and its own solvers, to use on another thread."""
        other, inner = copy.copy(self), self._trained()
        other._inner = inner.fork() if isinstance(inner, CutPolicy) else inner
        other._moved = None
        return other

    def starting_at(self, x: ArrayLike) -> "Policy":
        """A fork whose first decision is x, until it is trained on."""
        other = self._cuts().fork()
        start_with(other, other.program.scaled(other.first_decision(x)))
        return policy_for(self.model, other)

    def decide(
        self, t: int, states: Array, scenarios: Array, radius: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """For each row of `states` and `scenarios`: the decision, its cost and the future cost.

        A state is the decision of stage t − 1 as this returns it: that stage's columns, and then
        any older ones that later stages use. Costs are minimised, so a profit is negative. `radius`
        replaces the new state's infinite bounds.
        """
        policy = self._cuts()
        return decided(policy, t, scaled_inputs(policy, t, states, scenarios), radius)

    def evaluator(self, t: int) -> Evaluator:
        """The `values(x, scenarios)` of the cost from stage t on, also `with_slopes` in x.

        x is a state, and costs are minimised, as in `decide`.
        """
        return RemainingCost(self._cuts, t)

    def named(self, error: Unsolvable, t: int, state: Array, scenario: Array) -> Unsolvable:
        """The error, reworded to name the stage, the decision before it and the scenario."""
        policy = self._cuts()
        units = decision_units(policy, t - 1)[: len(state)]
        noise = policy.process.innovations(np.asarray(scenario, dtype=float)[None])[0]
        return policy.named(error, t, np.asarray(state)[: len(units)] / units, noise)


def load_policy(path: str | os.PathLike[str], model: Model) -> Policy:
    """Read a policy that `Policy.save` wrote, to use it or to train on with `sddp`.

    Parameters
    ----------
    path : str or Path
        The file.
    model : Model
        The model that it was trained for. Its names and its first stage's data may differ.

    Returns
    -------
    Policy
        With the saved cuts. A damaged file, or one whose cuts do not hold for this model, raises
        an `InputError` that names the difference.

    Examples
    --------
    >>> model = models.load("reservoir")
    >>> solvers.sddp(model, seed=1, iterations=2).policy.save("policy.json")
    >>> solvers.sddp(model, seed=1, policy=solvers.load_policy("policy.json", model)).stopped
    'the bounds met'
    """
    document, name = read_policy(Path(path)), Path(path).name
    program, parameters = backend_for(model).policy_program(), parameter_digests(model)
    try:
        inner, saved = imported(document, program, parameters), document["model"]
        differs = saved["stages"] != stage_digests(program.model)
        explained = changed_parameters(saved["fixed parameters"], parameters)
    except OtherModel as difference:
        raise InputError(f"The policy in {name} is for another model: {difference}.") from None
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{name} is damaged: {type(error).__name__}, {error}.") from None
    if differs and inner.cut_count and not explained:
        note = (
            f"The first stage of {model.name} is not the one that {name} was trained with. Its "
            "cuts still hold, but may be loose: train on."
        )
        warn([note])
    return policy_for(model, inner)


def cuts_for(policy: Policy, model: Model) -> CutPolicy:
    """A copy of the policy's cuts to train on, if they hold for this model."""
    if not isinstance(policy, Policy):
        raise InputError(
            f"policy must be a Policy, not a {type(policy).__name__}: pass a result's .policy, or "
            "read a file with load_policy."
        )
    return policy._cuts_for(model)


def policy_for(model: Model, inner: Inner | Callable[[], Inner]) -> Policy:
    """The public policy around one that was trained for the model as it stands now."""
    policy = Policy.__new__(Policy)
    policy._hold(model, inner)
    return policy


def _with_cuts(inner: Inner) -> CutPolicy:
    if isinstance(inner, TreePolicy):
        backend = backend_for(inner.model)
        possible = getattr(backend, "has_lattice", False) or not backend.obstacle
        advice = " For one with cuts, call solvers.sddp(model, n=16)." if possible else ""
        raise InputError(
            f"{inner.model.name} was solved on a scenario tree, so its policy has no cuts. It can "
            f"only simulate that tree's paths, from its own first decision.{advice}"
        )
    return inner
