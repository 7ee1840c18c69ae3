"""What every model has: random variables, a decision, and perhaps a known answer."""

import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.console import printable
from ..core.errors import InputError, listing, one_of, warn
from ..core.results import count_text
from ..core.seeds import Seed, generator
from ..core.tables.frames import frame_of, name_of, read_frame
from ..core.tables.headings import in_order
from ..core.tables.observations import Observations, Request
from ..sampling.api import point_set
from ..sampling.base import Sampler
from ..sampling.distributions.distribution import Distribution
from ..sampling.distributions.tables import Labelled, with_names
from .layout import entry_names
from .story import Story

# A decision copied from a printed solution is this far from exact.
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Truth:
    """A known optimum, to draw and to measure errors against. No solver or estimator reads it."""

    objective: float
    x: tuple[float, ...]
    origin: str
    #: The exact expected recourse cost at any x, where a formula exists.
    expected_cost: Callable[[Array], float] | None = None
    #: The exact CVaR of the recourse cost at any x and level, where a formula exists.
    cvar: Callable[[Array, float], float] | None = None
    #: With `cvar`: the optimal x for any weight on CVaR and any level.
    best_decision: Callable[[float, float], Array] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A problem under uncertainty. Every value is reported in its own sense.

    Attributes
    ----------
    name : str
        What results and messages call it.
    names : tuple of str
        The random variables, which are the columns of a scenario.
    decision_names : tuple of str
        The entries of the first-stage decision x.
    distribution : Distribution
        Of the random variables.
    maximise : bool
        Whether a larger objective is better.
    truth : Truth or None
        A known optimum: its `objective`, `x` and `origin`.
    example : tuple of float or None
        A decision worth looking at, where the optimum is unknown or beside the point.
    notes : tuple of str
        What was noticed while reading it.
    story : Story
        What the dashboard says of it: its variables in words, and its stages as formulas.
    """

    name: str
    distribution: Distribution
    maximise: bool = False
    truth: Truth | None = None
    example: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    story: Story = field(default_factory=Story)
    # The name of each random cvxpy Parameter by its id, since Parameters may share a name.
    _parameters: Mapping[int, str] = field(default_factory=dict)
    # It survives pickling, so that a worker's caches know a model that they have met before.
    _identity: uuid.UUID = field(default_factory=uuid.uuid4, init=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def names(self) -> tuple[str, ...]:
        """The random variables, which are the columns of a scenario."""
        return self.distribution.names

    @property
    def decision_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def sign(self) -> float:
        """The factor between the model's objective and the one that the solvers minimise."""
        return -1.0 if self.maximise else 1.0

    def sample(
        self, n: int, sampler: str | Sampler = "sobol", seed: Seed = None, **options: Any
    ) -> Array:
        """n equally likely scenarios, one a row."""
        chosen = point_set(sampler, **options)
        n = chosen.checked_size(n)
        warn(chosen.size_notes(n, self.distribution.dimension))
        return chosen.draw(self.distribution, n, generator(seed)).values

    def current(self) -> "Model":
        """The model as it stands now, for one whose data its author can still change."""
        return self

    def with_distribution(self, distribution: Distribution) -> Self:
        """The same problem under another distribution, for which no optimum is known."""
        if not isinstance(distribution, Distribution):
            raise InputError("Give a Distribution, such as sampling.table(rows).")
        distribution = with_names(distribution, self._parameters)
        if distribution.names != self.names or isinstance(distribution, Labelled):
            distribution = Distribution(distribution.parts_for(self.names), self.names)
        sources = dict.fromkeys(self.names, "a distribution given in Python")
        story = replace(self.story, sources=sources, data=None)
        return replace(self, distribution=distribution, truth=None, story=story)

    def checked_decision(self, x: ArrayLike) -> Array:
        names = self.decision_names
        if isinstance(x, Mapping):
            x = _in_order(x, names)
        elif isinstance(x, pd.Series):
            x = in_order(x, names)
        try:
            values = np.asarray(x, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(
                f"x must be a sequence of numbers, one for each of {listing(names)}."
            ) from None
        if len(values) != len(names):
            wanted = f"{len(names)} ({listing(names, 8)})" if names else "none"
            raise InputError(f"x has {len(values)} values, but {self.name} needs {wanted}.")
        if not np.isfinite(values).all():
            raise InputError("x must be finite.")
        if reason := self.violation(values):
            raise InputError(f"x is infeasible: {reason}.")
        return values

    def violation(self, x: Array) -> str | None:
        """The first constraint that x breaks, in words."""
        raise NotImplementedError

    def checked_scenarios(self, scenarios: ArrayLike) -> Array:
        """An (n, d) array. Labelled values, such as a DataFrame's, are read as a table."""
        if (table := listed_table(self, scenarios, np.empty(0))) is not None:
            warn(table.notes)
            return table.rows
        try:
            rows = np.asarray(scenarios, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The scenarios must be numbers, in rows of equal length.") from None
        rows = rows[:, None] if rows.ndim == len(self.names) == 1 else np.atleast_2d(rows)
        if (
            rows.ndim > 2
            and self.names
            and self.names[-1].endswith(entry_names("", rows.shape[1:])[-1])
        ):
            rows = rows.reshape(len(rows), -1)
        if rows.ndim != 2 or rows.shape[1] != len(self.names) or not len(rows):
            raise InputError(
                f"The scenarios have shape {rows.shape}, but {self.name} needs at least one row "
                f"of {len(self.names)} values ({listing(self.names, 8)})."
            )
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise InputError(f"Scenario {row} has {self.names[column]} = {rows[row, column]}.")
        return rows

    def __str__(self) -> str:
        return printable(repr(self))

    def __repr__(self) -> str:
        size = self.distribution.size
        support = "continuous" if size is None else f"{count_text(size)} scenarios"
        return (
            f"{self.name}: decisions {listing(self.decision_names, 6) or 'none'}; "
            f"random {listing(self.names, 6) or 'nothing'} ({support})"
        )


def request_for(model: Model, columns: Mapping[Any, Any] | None = None, **more: Any) -> Request:
    """What the reader of tables needs to know about the model."""
    if not isinstance(columns or {}, Mapping):
        raise InputError("Give columns as a dictionary, such as {'wind': 'wind_MW'}.")
    chosen = {name_of(key, model._parameters): own for key, own in (columns or {}).items()}
    stages = getattr(model, "revealed", None)
    return Request(model.names, None if stages is None else stages.tolist(), chosen, **more)


def labelled_frame(model: Model, given: Any) -> pd.DataFrame | None:
    """A DataFrame, a Series or a dict of arrays as a DataFrame, and `None` for anything else."""
    if isinstance(given, Mapping):
        return frame_of(given, model._parameters, model.names)
    if isinstance(given, pd.Series):
        return given.to_frame("value" if given.name is None else given.name)
    return given if isinstance(given, pd.DataFrame) else None


def listed_table(model: Model, given: Any, weights: Array | None) -> Observations | None:
    """Scenarios that carry labels. With no `weights` a column may give them; empty ones ask for none."""
    if not model.names or (isinstance(given, pd.Series) and len(model.names) == 1):
        return None
    if isinstance(given, Mapping):
        named = {name_of(key, model._parameters): own for key, own in given.items()}
        with suppress(ValueError):  # Unless it is one scenario, each array holds several.
            given = pd.DataFrame([_in_order(named, model.names)], columns=list(model.names))
    elif isinstance(given, pd.Series) and (
        len(given) == len(model.names) or set(model.names) <= set(given.index)
    ):
        given = given.to_frame().T.reset_index(drop=True).infer_objects()
    if (frame := labelled_frame(model, given)) is None:
        return None
    return read_frame(frame, request_for(model, listed=True, weights=weights))


def _in_order(given: Any, names: tuple[str, ...]) -> list[Any]:
    """From numbers or arrays by name, as in `Solution.decisions`."""
    entries = {
        entry: number
        for name, value in given.items()
        for entry, number in zip(entry_names(name, np.shape(value)), np.ravel(value), strict=True)
    }
    for entry in set(entries) - set(names):
        one_of("name", entry, names)
    if missing := [name for name in names if name not in entries]:
        raise InputError(f"No value is given for {listing(missing, 8)}.")
    return [entries[name] for name in names]
