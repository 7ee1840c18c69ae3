"""A policy as plain data in the user's units, and from that a policy for a model where it holds.

The cuts of a stage bound the cost of all later ones, and depend on nothing else. So they hold
whatever becomes of the first stage that decides anything, and for no other change. Strengthened
cuts, from integer stages, also need that stage's bounds on its state.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.program import Program
from ..forms.scaling import power_of_two
from ..risk import RiskMeasure
from .cuts import Cuts
from .fingerprints import digest, noise_digests, stage_digests
from .lattice import Layer
from .policy import CutPolicy, Outcomes, Support
from .process import Process, with_lattice
from .stage_problem import StageProblem
from .state_bounds import state_bounds
from .users_units import decision_units

Document = dict[str, Any]
# A feasibility cut has no unit of its own. It is rescaled if its slope is further than this from 1.
_SLOPE_RANGE = 2.0**10


class OtherModel(InputError):
    """The cuts do not hold for this model. The message is a clause that names the difference."""


def exported(policy: CutPolicy, parameters: list[Document]) -> Document:
    """In the types that JSON has. `parameters` are the model's `parameter_digests`."""
    model, support = policy.model, policy.support
    lattice = policy.process.lattice
    return {
        "model": {
            "name": model.name,
            "sense": "maximise" if model.maximise else "minimise",
            "random variables": list(model.names),
            "fixed parameters": parameters,
            "first stage": policy.first_stage,
            "stages": stage_digests(model),
            "noise": noise_digests(policy.process),
            **({"first state": _first_state(policy)} if policy.program.has_integers else {}),
        },
        "risk": {"weight": float(support.risk.weight), "level": float(support.risk.level)},
        "trained on": support.outcomes.value,
        "sample": [
            {
                "stage": t,
                "values": outcomes.values.tolist(),
                "weights": outcomes.weights.tolist(),
            }
            for t, outcomes in sorted(support.sample.items())
        ],
        "stages": [_exported_stage(policy, t) for t in range(policy.stages - 1)],
        # Another version of a library might find other nodes, for which the cuts would not hold.
        **({"lattice": [layer.to_document() for layer in lattice.layers]} if lattice else {}),
    }


@dataclass(frozen=True, eq=False)
class _Units:
    """What stage t's scaled numbers are multiplied by. Lags stay as they are."""

    #: The state's columns, of which the last `lags` are lags.
    state: Array
    lags: int
    columns: Array
    #: Of an entry of `StageProblem.evaluated`: its state, noise, decisions, future cost and value.
    evaluated: Array
    inputs: int
    cost: float

    @classmethod
    def of(cls, policy: CutPolicy, t: int) -> "_Units":
        def of_columns(t: int) -> Array:
            width = len(policy.problems[t][0].stage.columns) if t >= 0 else 0
            return np.append(own := decision_units(policy, t), np.ones(width - len(own)))

        problem, columns, lags = policy.problems[t][0], of_columns(t), len(policy.lags.bases[t])
        first_lag = len(columns) - lags
        state = np.append(problem.state[problem.state < first_lag], first_lag + np.arange(lags))
        noise = np.ones(len(problem.stage.variables(len(policy.model.names))))
        inputs = np.append(of_columns(t - 1)[problem.stage.linked], noise)
        cost = policy.model.sign * policy.program.cost_unit
        evaluated = np.concatenate([inputs, columns, [cost, cost]])
        return cls(state, lags, columns, evaluated, len(inputs), cost)


def _exported_stage(policy: CutPolicy, t: int) -> Document:
    """A cut is its intercept, and then its slope in each entry of the state."""
    units, weights = _Units.of(policy, t), policy.lags.weights(t)
    used = np.flatnonzero(weights.any(axis=0))

    def cuts(problem: StageProblem, feasibility: bool, unit: float) -> list[list[float]]:
        chosen = problem.cuts[problem.cuts.feasibility == feasibility]
        slopes = np.zeros((len(chosen), len(units.columns)))
        slopes[:, problem.state] = chosen.slopes
        rows = np.column_stack([chosen.intercepts, (slopes / units.columns)[:, units.state]])
        return (unit * rows + 0.0).tolist()

    return {
        "state": [policy.problems[t][0].stage.columns[j] for j in units.state],
        "lags": {
            "variables": used.tolist(),
            "centre": policy.lags.centre[used].tolist(),
            "weights": weights[:, used].tolist(),
        },
        "nodes": [
            {
                "optimality cuts": cuts(problem, False, units.cost),
                "feasibility cuts": cuts(problem, True, 1.0),
                "evaluated": [(row * units.evaluated).tolist() for row in problem.evaluated()],
            }
            for problem in policy.problems[t]
        ],
    }


def imported(document: Document, program: Program, parameters: list[Document]) -> CutPolicy:
    """Raises `OtherModel` if the cuts do not hold for the program, which has these `parameters`."""
    policy = CutPolicy(_on_saved_lattice(document, program))
    nodes = [node for stage in document["stages"] for node in stage["nodes"]]
    if not any(node["optimality cuts"] or node["feasibility cuts"] for node in nodes):
        _check_shape(document["model"], policy)
        return policy
    changed = _changed_stages(document["model"], policy, parameters)
    risk, sample = RiskMeasure(**document["risk"]), {}
    for entry in document["sample"]:
        noise, weights = policy.process.noise[int(entry["stage"]) - 1], np.array(entry["weights"])
        values = _table(entry["values"], len(noise.columns))
        sample[int(entry["stage"])] = ScenarioSet(values, weights)
    policy.support = Support(risk, Outcomes(document["trained on"]), sample)
    same_lags = True
    for t, saved in zip(range(policy.stages - 1), document["stages"], strict=True):
        units, (factors, shift) = _Units.of(policy, t), _old_lags(policy, t, saved["lags"])
        same_lags &= np.array_equal(factors, np.eye(units.lags)) and not shift.any()
        if t < max(changed, default=0):
            continue
        for problem, node in zip(policy.problems[t], saved["nodes"], strict=True):
            problem.update(_imported_cuts(node, units, problem.state, factors, shift))
            if same_lags and t not in changed:
                rows = _table(node["evaluated"], len(units.evaluated)) / units.evaluated
                problem.remember(rows[:, : units.inputs], rows[:, units.inputs :])
    return policy


def _on_saved_lattice(document: Document, program: Program) -> Program:
    """The program with the document's lattice, if both have one. The digests check the rest."""
    if not (program.lattice and "lattice" in document):
        return program
    layers = tuple(map(Layer.from_document, document["lattice"]))
    # The smallest lattice is quick to fit, and shows which variables this model's would hold.
    own = Process.of(with_lattice(program, 1)).lattice
    widths = [[layer.values.shape[1] for layer in ls] for ls in (layers, own.layers if own else ())]
    return with_lattice(program, layers if widths[0] == widths[1] else 1)


def _imported_cuts(
    node: Document, units: _Units, state: Array, factors: Array, shift: Array
) -> Cuts:
    own, cuts = len(units.state) - units.lags, Cuts.none(len(state))
    for kind, feasibility in (("optimality cuts", False), ("feasibility cuts", True)):
        rows = _table(node[kind], 1 + own + len(factors))
        slopes, in_lags = np.zeros((len(rows), len(units.columns))), rows[:, 1 + own :]
        slopes[:, units.state] = np.hstack([rows[:, 1 : 1 + own], in_lags @ factors])
        slopes, unit = (slopes * units.columns)[:, state], np.full(len(rows), units.cost)
        if feasibility:
            sizes = power_of_two(np.abs(slopes).max(axis=1, initial=0))
            unit = np.where(np.maximum(sizes, 1 / sizes) <= _SLOPE_RANGE, 1.0, sizes)
        intercepts = rows[:, 0] + in_lags @ shift
        cuts += Cuts.of(slopes / unit[:, None], intercepts / unit, feasibility)
    return cuts


def _old_lags(policy: CutPolicy, t: int, saved: Document) -> tuple[Array, Array]:
    """The saved lags are factors @ lags + shift. Their basis and scale are a matter of choice."""
    new, used = policy.lags.weights(t), np.array(saved["variables"], dtype=int)
    old, centre = np.zeros((len(saved["weights"]), new.shape[1])), policy.lags.centre.copy()
    old[:, used], centre[used] = _table(saved["weights"], len(used)), saved["centre"]
    shift, spread = old @ (policy.lags.centre - centre), policy.lags.spread
    if np.array_equal(old, new):
        return np.eye(len(new)), shift
    return (old * spread) @ np.linalg.pinv(new * spread), shift


def _table(rows: list[list[float]], width: int) -> Array:
    table = np.array(rows, dtype=float).reshape(len(rows), width)
    if not np.isfinite(table).all():
        raise ValueError("a number is not finite")
    return table


def _check_shape(saved: Document, policy: CutPolicy) -> None:
    model = policy.model
    if (sense := "maximise" if model.maximise else "minimise") != saved["sense"]:
        raise OtherModel(f"it was trained to {saved['sense']}, and {model.name} is to {sense}")
    old = f"{saved['first stage']:.0f} to {len(saved['stages']) - 1}"
    if old != (new := f"{policy.first_stage} to {policy.stages - 1}"):
        raise OtherModel(f"it was trained on stages {old}, and {model.name} has stages {new}")
    if (count := len(saved["random variables"])) != len(model.names):
        raise OtherModel(
            f"it was trained with {count} random variables, and {model.name} has {len(model.names)}"
        )


def _first_state(policy: CutPolicy) -> str:
    """A digest of what the cuts of an integer stage assume of the first state that is decided."""
    first = policy.problem(t := policy.first_stage, 0)
    units = decision_units(policy, t)
    own = first.state[first.state < len(units)]
    return digest(state_bounds(first.stage, own) * units[own], first.stage.integer[own])


def _changed_stages(saved: Document, policy: CutPolicy, parameters: list[Document]) -> list[int]:
    """The stages whose data differ from the saved ones, if the cuts hold all the same."""
    _check_shape(saved, policy)
    model, first = policy.model, policy.first_stage
    differences = {
        t: kinds
        for t, (old, new) in enumerate(zip(saved["stages"], stage_digests(model), strict=True))
        if (kinds := [kind for kind in new | old if new.get(kind) != old.get(kind)])
    }
    if later := [t for t in differences if t > first]:
        t, kinds = later[0], differences[later[0]]
        kinds = kinds[:1] if kinds[0].startswith("numbers") else kinds
        where = f"the {' and '.join(kinds)} of stage {t}"
        if names := changed_parameters(saved["fixed parameters"], parameters, first + 1):
            raise OtherModel(f"{listing(names)} has changed since it was trained, and so {where}")
        raise OtherModel(f"{where} are not those that it was trained with")
    if policy.program.has_integers and saved.get("first state") != _first_state(policy):
        names = changed_parameters(saved["fixed parameters"], parameters)
        cause = f" with {listing(names)}" if names else ""
        raise OtherModel(
            f"the bounds on the state that stage {first} decides have changed{cause}, and the cuts "
            "of integer stages rest on them"
        )
    pairs = zip(saved["noise"], noise_digests(policy.process), strict=True)
    if later := [t for t, (old, new) in enumerate(pairs) if old != new]:
        names = [model.names[j] for j in np.flatnonzero(policy.program.revealed == later[0])]
        raise OtherModel(
            f"the distribution of stage {later[0]} ({listing(names, 4)}) is not the one that it "
            "was trained on"
        )
    return list(differences)


def changed_parameters(old: list[Document], new: list[Document], stage: int = 0) -> list[str]:
    """Of those that this stage or a later one uses. They are matched by position, not by name."""
    pairs = zip(old, new, strict=True) if len(old) == len(new) else ()
    return [b["name"] for a, b in pairs if a["value"] != b["value"] and b["stage"] >= stage]
