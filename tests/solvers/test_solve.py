import numpy as np
import pytest
from scipy import optimize

from scenlab import models, solvers
from scenlab.core.errors import Infeasible, Unbounded
from scenlab.models.linear import LinearModel
from scenlab.models.stage import Kind, Stage, entry
from scenlab.sampling import SAMPLERS, Distribution, InputError
from scenlab.solvers.projection import moved
from support import random_model, solved_alone


def outcome(solve, *arguments, **options):
    try:
        return solve(*arguments, **options).objective
    except (Infeasible, Unbounded) as error:
        return error.word


def same(ours, reference):
    return ours == (
        reference if isinstance(reference, str) else pytest.approx(reference, rel=1e-6, abs=1e-6)
    )


@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("seed", range(120))
def test_lshaped_equals_the_extensive_form(seed, complete):
    model = random_model(seed, complete=complete, continuous=seed % 3 == 0)
    how = {"sampler": "mc", "n": 60, "seed": seed} if seed % 3 == 0 else {}
    how |= {"risk": 0.6, "level": 0.7} if seed % 5 == 0 else {}
    assert same(
        outcome(solvers.solve, model, method="lshaped", **how),
        outcome(solvers.solve, model, method="extensive", **how),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_extensive_forms_value_is_the_cost_of_its_decision(seed):
    model = random_model(seed)
    solution, (scenarios, weights) = (
        solvers.solve(model, method="extensive"),
        model.distribution.enumerate(),
    )
    later = weights @ [solved_alone(model.stages[1], solution.x, s) for s in scenarios]
    assert model.sign * solution.objective == pytest.approx(
        model.stages[0].cost @ solution.x + later, abs=1e-6
    )


@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_sddp_with_exact_cuts_equals_the_tree(seed, complete):
    model = random_model(seed, stages=2 + seed % 3, complete=complete)
    assert same(
        outcome(solvers.sddp, model, seed=0), outcome(solvers.solve, model, method="extensive")
    )


def test_the_random_problems_include_feasibility_cuts_and_infeasible_ones():
    kinds = set()
    for seed in range(60):
        model = random_model(seed, complete=False)
        result, x = outcome(solvers.solve, model), np.zeros(len(model.decision_names))
        blocked = any(
            np.isinf(solved_alone(model.stages[1], x, s)) for s in model.distribution.enumerate()[0]
        )
        kinds.add(result if isinstance(result, str) else "needs cuts" if blocked else "easy")
    assert kinds == {"infeasible", "needs cuts", "easy"}


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL", "SCIPY", "scs"])
def test_every_back_end_gives_the_optimum(solver):
    assert solvers.solve(models.load("apl1p"), solver=solver).objective == pytest.approx(
        24642.320581, rel=1e-3 if solver == "scs" else 1e-6
    )


@pytest.mark.parametrize(
    "name", [name for name, kind in SAMPLERS.items() if not kind.unfit_to_solve]
)
@pytest.mark.parametrize("source", ["apl1p", "newsvendor"])
def test_every_samplers_weights_reach_both_methods(source, name):
    model = models.load(source)
    cuts, extensive = (
        solvers.solve(model, sampler=name, n=512, seed=1, method=m).objective
        for m in ("lshaped", "extensive")
    )
    assert cuts == pytest.approx(extensive, rel=1e-6)


def shortage_model(first_cost=1.0, penalty=3.0):
    second = Stage.of(
        ["short"], penalty, ["need"], [[1]], link=[[1]], row_lower=0, random=[entry(Kind.RHS, 0)]
    )
    demand = Distribution.independent({"d": {0: 0.5, 10: 0.4, 100: 0.1}})
    return LinearModel(
        name="shortage", distribution=demand, stages=(Stage.of(["x"], first_cost), second)
    )


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(
    ("risk", "level", "x", "objective"),
    [
        (0, 0.8, 10, 10 + 0.1 * 270),
        # The worst fifth is half demand 100 and half demand 10, so one more unit saves 1.5 there.
        (1, 0.8, 100, 100),
        (1, 0.5, 10, 10 + 0.2 * 270),
        (0.5, 0.8, 10, 10 + 0.5 * 27 + 0.5 * 135),
    ],
)
def test_cvar_by_hand(method, risk, level, x, objective):
    solution = solvers.solve(shortage_model(), risk=risk, level=level, method=method)
    assert (solution.x[0], solution.objective) == pytest.approx((x, objective))


@pytest.mark.parametrize(
    "solve",
    [
        lambda m: solvers.solve(m, method="lshaped"),
        lambda m: solvers.solve(m, method="extensive"),
        solvers.sddp,
    ],
)
@pytest.mark.parametrize("costs", [(-1, 3), (1, -3)])
def test_an_unbounded_problem_is_called_unbounded(solve, costs):
    with pytest.raises(Unbounded, match="unbounded"):
        solve(shortage_model(*costs))


def test_a_decision_rule_matches_a_global_search():
    model = models.load("insurer")
    scenarios = model.sample(2048, seed=1)
    best = optimize.differential_evolution(
        lambda w: -model.performance(w / w.sum(), scenarios).mean(),
        [(1e-9, 1)] * 5,
        rng=1,
        tol=1e-6,
        maxiter=150,
    )
    assert solvers.solve(model, scenarios).objective >= -best.fun - 1e-4


def test_several_starts_escape_a_local_optimum():
    def two_valleys(x, rows):
        return np.minimum((x[0] - 0.5) ** 2, 10 * (x[0] - 0.9) ** 2 - 0.05) + 0 * rows[:, 0]

    rule = models.decision_rule(two_valleys, {"z": "normal(0, 1)"}, {"a": (0, 1)})
    assert solvers.solve(rule, n=4).x == pytest.approx([0.9], abs=1e-4)


def test_moving_one_entry_keeps_the_decision_feasible():
    model = models.load("lands")
    x = moved(model, np.array(model.truth.x), 2, 3.0)
    assert x[2] == pytest.approx(3)
    assert model.violation(x) is None


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("newsvendor", {}, "continuous.*sample it"),
        ("lands", {"sampler": "sparse-grid"}, "weights can be negative"),
        ("lands", {"method": "benders"}, "Unknown method"),
        ("lands", {"n": 4, "solver": "HIGH"}, "did you mean HIGHS"),
        ("lands", {"method": "extensive"}, "too large"),
        ("lands", {"n": 0}, "n must be"),
        ("lands", {"scenarios": [[1, 2]]}, "3 values"),
        ("lands", {"scenarios": [[1, 2, 3]], "weights": [-1]}, "none negative"),
        ("lands", {"scenarios": [[90, 2, 3]]}, "infeasible"),
        ("lands", {"n": 4, "risk": 2}, "risk must be"),
    ],
)
def test_mistakes_are_named(source, options, message):
    with pytest.raises(InputError, match=message):
        solvers.solve(models.load(source), **options)
