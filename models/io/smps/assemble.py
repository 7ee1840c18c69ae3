"""From the three parsed files to a `LinearModel`."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ....core.arrays import Array
from ....core.errors import InputError
from ....sampling.distributions.distribution import Distribution
from ....sampling.distributions.joint import Part, Table, Variable
from ....sampling.distributions.marginals import Discrete
from ...linear import LinearModel
from ...stage import Entry, Kind, Stage, entry
from .core import Core
from .periods import Periods
from .stoch import Outcome, Stoch, Target, core_value

_MOST_OFF = 0.02
# Three outcomes of 0.33333 are rounding; 0.999 is worth a word.
_ROUNDING = 1e-4
_MOST_CELLS = 50_000_000


@dataclass
class _Noise:
    """The distribution's parts, and for each target in order its constant and its factor."""

    parts: list[Part] = field(default_factory=list)
    effects: dict[Target, tuple[float, float]] = field(default_factory=dict)
    #: The targets that become known before the stage whose data holds them, and when.
    early: dict[Target, int] = field(default_factory=dict)
    branches: Array | None = None
    notes: list[str] = field(default_factory=list)


def assemble(name: str, core: Core, periods: Periods, stoch: Stoch) -> LinearModel:
    _reformulate_semicontinuous(core, periods, stoch)
    noise = _Noise()
    # The scenarios go first, because `LinearModel.branches` describes the first part.
    for (kind, label), outcomes in sorted(
        stoch.tables.items(), key=lambda i: i[0][0] != "scenarios"
    ):
        _add_table(noise, kind, label, outcomes, core, periods)
    for target, (marginal, mode) in stoch.continuous.items():
        if _stage_of(target, core, periods) == 0:
            raise _random_too_early(target)
        if _stage_of(target, core, periods) is not None:
            base = core_value(core, target)
            noise.effects[target] = {"ADD": (base, 1.0), "MULTIPLY": (0.0, base)}.get(
                mode, (0.0, 1.0)
            )
            noise.parts.append(Variable(target.name, marginal))
    _reveal(noise, core, periods, stoch)
    for target, (constant, _) in noise.effects.items():
        _set_core_value(core, target, constant)
    return LinearModel(
        name=name,
        distribution=Distribution(noise.parts),
        maximise=bool(core.maximise),
        stages=_stages(core, periods, noise),
        branches=noise.branches,
        notes=(*core.notes.values(), *stoch.notes.values(), *noise.notes),
    )


def _stage_of(target: Target, core: Core, periods: Periods) -> int | None:
    """The stage whose data holds the target; `None` for a free row, which does nothing."""
    if target.bound or target.row == core.objective:
        return periods.of_column[target.column] if target.column else len(periods.names) - 1
    return None if core.senses[target.row] == "N" else periods.of_row[target.row]


def _reveal(noise: _Noise, core: Core, periods: Periods, stoch: Stoch) -> None:
    """A variable or a whole block is known from the period that its lines name, or its first use."""
    used: dict[tuple[str, str], dict[Target, int]] = {}
    for target in noise.effects:
        owner = ("variable", target.name) if target in stoch.continuous else stoch.owners[target]
        if owner[0] != "scenarios":
            used.setdefault(owner, {})[target] = _stage_of(target, core, periods) or 0
    names, notes = list(periods.names), {}
    for owner, stages in used.items():
        needed = min(stages.values())
        stated = stoch.periods.get(owner, needed)
        known = min(max(stated, 1), needed)
        noise.early |= {target: known for target, stage in stages.items() if stage > known}
        marked = f"The {' '.join(owner)} is marked {names[stated]}"
        if known != stated:
            why = "which uses it" if known < stated else "as the first period cannot be random"
            notes.setdefault(why, f"{marked}, but becomes known in {names[known]}, {why}.")
        elif known < needed:
            notes.setdefault("", f"{marked}, so it is known before its use in {names[needed]}.")
    noise.notes += notes.values()


def _random_too_early(target: Target) -> InputError:
    return InputError(f"{target.name} belongs to the first period, whose data cannot be random.")


def _set_core_value(core: Core, target: Target, value: float) -> None:
    if target.bound in ("LO", "FX"):
        core.lower[target.column] = value
    if target.bound in ("UP", "FX"):
        core.upper[target.column] = value
    if target.row:
        (core.columns[target.column] if target.column else core.rhs)[target.row] = value


def _add_table(
    noise: _Noise, kind: str, label: str, outcomes: list[Outcome], core: Core, periods: Periods
) -> None:
    subject = "the scenarios" if kind == "scenarios" else f"the {kind} {label}"
    probabilities = np.array([outcome.probability for outcome in outcomes])
    total = probabilities.sum()
    if abs(total - 1) > _MOST_OFF + 1e-12:
        raise InputError(f"The probabilities of {subject} sum to {total:.6g}, not 1.")
    if abs(total - 1) > _ROUNDING:
        noise.notes.append(f"The probabilities of {subject} sum to {total:.6g}, and were rescaled.")

    targets = list(dict.fromkeys(target for outcome in outcomes for target in outcome.values))
    if len(targets) * len(outcomes) > _MOST_CELLS:
        raise InputError(f"There are more than {_MOST_CELLS:,} values in {subject}, the limit.")
    position = {target: index for index, target in enumerate(targets)}
    defaults, rows = [core_value(core, t) for t in targets], np.empty((len(outcomes), len(targets)))
    for row, outcome in zip(rows, outcomes, strict=True):
        row[:] = defaults if outcome.parent is None else rows[outcome.parent]
        row[[position[target] for target in outcome.values]] = list(outcome.values.values())

    kept = []
    for index, target in enumerate(targets):
        stage, values = _stage_of(target, core, periods), rows[:, index]
        if not np.isfinite(values).all():
            raise InputError(f"{target.name} must be finite in every outcome of {subject}.")
        if stage == 0 and np.ptp(values) > 0:
            raise _random_too_early(target)
        if stage is not None and (stage == 0 or (kind == "scenarios" and np.ptp(values) == 0)):
            _set_core_value(core, target, float(values[0]))
        elif stage is not None:
            kept.append(index)
            noise.effects[target] = (0.0, 1.0)
    if kept and kind == "variable":
        noise.parts.append(Variable(label, Discrete(rows[:, 0], probabilities / total)))
    elif kept:
        names = [targets[index].name for index in kept]
        noise.parts.append(Table(label, names, rows[:, kept], probabilities / total))
        if kind == "scenarios" and len(periods.names) > 2:
            noise.branches = _branches(outcomes, len(periods.names))
            stages = np.array([_stage_of(targets[index], core, periods) for index in kept])
            noise.notes += _early_differences(outcomes, rows[:, kept], stages, names)


def _early_differences(
    scenarios: list[Outcome], rows: Array, stages: Array, names: list[str]
) -> list[str]:
    for number, (scenario, row) in enumerate(zip(scenarios, rows, strict=True), 1):
        if scenario.parent is not None:
            early = (row != rows[scenario.parent]) & (stages < scenario.period)
            if early.any():
                return [
                    f"Scenario number {number} differs from its parent in {names[early.argmax()]} "
                    "before the period of its SC line, so it branches there."
                ]
    return []


def _branches(scenarios: list[Outcome], stages: int) -> Array:
    """A scenario shares its parent's nodes until the period in which it branches."""
    nodes = np.zeros((len(scenarios), stages), dtype=int)
    for index, scenario in enumerate(scenarios):
        if scenario.parent is not None:
            nodes[index] = nodes[scenario.parent]
        nodes[index, max(1, scenario.period) :] = index + 1
    return nodes


def _reformulate_semicontinuous(core: Core, periods: Periods, stoch: Stoch) -> None:
    """Zero or within its bounds: a binary switch and two rows say that."""
    for column in [name for name in core.columns if name in core.semicontinuous]:
        (low, high), switch, period = core.bounds(column), f"{column} on", periods.of_column[column]
        if math.isinf(low) or any(t.bound and t.column == column for t in stoch.owners):
            raise InputError(f"The semi-continuous column {column} needs fixed, finite bounds.")
        rows = {f"{column} floor": ("G", low), f"{column} ceiling": ("L", high)}
        core.columns[switch] = {row: -bound for row, (_, bound) in rows.items()}
        core.integer.add(switch)
        core.upper[switch], core.lower[column], periods.of_column[switch] = 1.0, min(low, 0), period
        for row, (sense, _) in rows.items():
            core.senses[row], core.columns[column][row], periods.of_row[row] = sense, 1.0, period


def _stages(core: Core, periods: Periods, noise: _Noise) -> tuple[Stage, ...]:
    effects = noise.effects
    count, sign = len(periods.names), -1.0 if core.maximise else 1.0
    columns = sorted(core.columns, key=periods.of_column.__getitem__)
    rows = sorted(
        (r for r, sense in core.senses.items() if sense != "N"), key=periods.of_row.__getitem__
    )
    column_at, row_at = ({name: at for at, name in enumerate(names)} for names in (columns, rows))
    column_start = np.searchsorted(
        [periods.of_column[c] for c in columns], range(count + 1)
    ).tolist()
    row_start = np.searchsorted([periods.of_row[r] for r in rows], range(count + 1)).tolist()

    cells = [(r, c, v) for c in columns for r, v in core.columns[c].items() if r in row_at]
    for row, column, value in cells:
        if periods.of_column[column] > periods.of_row[row] and (
            value or Target(column, row) in effects
        ):
            raise InputError(
                f"The row {row} uses the column {column} of a later period: check the time file."
            )
    place = ([row_at[r] for r, _, _ in cells], [column_at[c] for _, c, _ in cells])
    matrix = sparse.csr_array(([v for _, _, v in cells], place), shape=(len(rows), len(columns)))

    random: list[list[Entry]] = [[] for _ in range(count)]
    for variable, (target, (_, factor)) in enumerate(effects.items()):
        stage = _stage_of(target, core, periods) or 0
        row = row_at.get(target.row, row_start[stage]) - row_start[stage]
        column = column_at.get(target.column, column_start[stage]) - column_start[stage]
        if target.bound:
            kinds = {"LO": [Kind.LOWER], "UP": [Kind.UPPER]}.get(
                target.bound, [Kind.LOWER, Kind.UPPER]
            )
        elif target.row == core.objective:
            kinds, factor = (
                ([Kind.COST], sign * factor) if target.column else ([Kind.CONSTANT], -sign * factor)
            )
        elif column < 0:
            kinds, column = [Kind.LINK], column + column_start[stage]
        else:
            kinds = [Kind.MATRIX if target.column else Kind.RHS]
        random[stage] += [entry(k, variable, row=row, column=column, factor=factor) for k in kinds]
        if target in noise.early:
            # A stage knows the variables that it mentions, even to no effect.
            random[noise.early[target]].append(entry(Kind.CONSTANT, variable, factor=0))

    def stage_at(t: int) -> Stage:
        own_rows, own = slice(*row_start[t : t + 2]), slice(*column_start[t : t + 2])
        limits = np.array([_row_limits(core, row) for row in rows[own_rows]]).reshape(-1, 2)
        bounds = np.array([core.bounds(column) for column in columns[own]])
        return Stage.of(
            columns[own],
            [sign * core.columns[column].get(core.objective, 0.0) for column in columns[own]],
            rows[own_rows],
            matrix[own_rows, own],
            link=matrix[own_rows, : own.start],
            row_lower=limits[:, 0],
            row_upper=limits[:, 1],
            lower=bounds[:, 0],
            upper=bounds[:, 1],
            integer=[column in core.integer for column in columns[own]],
            random=random[t],
            # MPS puts minus the objective's constant on the right-hand side.
            constant=-sign * core.rhs.get(core.objective, 0.0) if t == 0 else 0.0,
        )

    if math.isinf(core.rhs.get(core.objective, 0.0)):
        raise InputError("The objective's constant must be finite.")
    return tuple(map(stage_at, range(count)))


def _row_limits(core: Core, row: str) -> tuple[float, float]:
    rhs = core.rhs.get(row, 0.0)
    low, high = (offset if math.isinf(offset) else rhs + offset for offset in core.row_offsets(row))
    if low == math.inf or high == -math.inf:
        raise InputError(f"The row {row} has an infinite right-hand side that nothing can meet.")
    return low, high
