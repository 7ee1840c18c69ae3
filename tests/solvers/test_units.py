"""A model means the same in any units, and with any limits that it never reaches."""

import math
from dataclasses import replace

import numpy as np
import pytest
import small_programs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from scenlab import models, solvers
from scenlab.core.errors import Infeasible, Unbounded
from scenlab.models.stage import Kind
from scenlab.sampling import Distribution
from support import random_model, solved_alone, with_binaries, with_integers

EXPONENT = st.floats(-8, 8)
RESTATEMENTS = st.fixed_dictionaries(
    {
        "money": EXPONENT,
        "quantity": EXPONENT,
        "noise": EXPONENT,
        "singles": st.lists(st.tuples(st.integers(0, 99), EXPONENT), max_size=4),
        "slack": st.sampled_from([None, 1e9, 1e12, 1e15, 1e19, 1e30]),
        "sway": st.sampled_from([0, 0.25]),
    }
)
SEEDS = st.integers(0, 10**6)
RISK = 0.5


def restated(model, money, quantity, noise, singles, slack, sway=0):
    """The same model with a variable worth `columns` times as much, and so on.

    Where there was no bound there is one at `slack`, and `sway` of an upper one moves with the noise.
    """
    m, n = np.sum([stage.matrix.shape for stage in model.stages], axis=0)
    units = np.full(m + n, 10.0**quantity)
    for place, exponent in singles:
        units[place % (m + n)] = 10.0**exponent
    rows, columns = units[:m], units[m:]
    columns[np.concatenate([stage.integer for stage in model.stages])] = 1
    money, noise, stages, i, j = 10.0**money, 10.0**noise, [], 0, 0
    for stage in model.stages:
        r, c, before = rows[i : i + len(stage.rows)], columns[j:][: len(stage.cost)], columns[:j]
        i, j, random = i + len(r), j + len(c), stage.random.copy()
        for at, (kind, row, column, _, _) in enumerate(random.tolist()):
            random["factor"][at] *= {
                Kind.RHS: lambda: r[row],  # noqa: B023
                Kind.LOWER: lambda: c[column],  # noqa: B023
                Kind.UPPER: lambda: c[column],  # noqa: B023
                Kind.COST: lambda: money / c[column],  # noqa: B023
                Kind.MATRIX: lambda: r[row] / c[column],  # noqa: B023
                Kind.LINK: lambda: r[row] / before[column],  # noqa: B023
                Kind.CONSTANT: lambda: money,
            }[kind]() / noise
        huge = slack or math.inf
        if sway and slack and len(random):
            moves = [
                (Kind.UPPER, 0, k, random["variable"][0], sway * huge * max(c[k], 1) / noise)
                for k in np.flatnonzero(np.isinf(stage.upper))
            ]
            random = np.append(random, np.array(moves, dtype=random.dtype))
        stage = replace(
            stage,
            cost=stage.cost * money / c,
            constant=stage.constant * money,
            matrix=(stage.matrix * r[:, None] / c).tocsr(),
            link=(stage.link * r[:, None] / before).tocsr(),
            row_lower=stage.row_lower * r,
            row_upper=stage.row_upper * r,
            lower=np.where(np.isinf(stage.lower), -huge * np.maximum(c, 1), stage.lower * c),
            upper=np.where(np.isinf(stage.upper), huge * np.maximum(c, 1), stage.upper * c),
            random=random,
        )
        stages.append(stage.with_rows(["slack"], (1 / c)[None], -np.inf, huge) if slack else stage)
    tables = {name: model.distribution.marginal(name) for name in model.names}
    tables = {
        k: dict(zip(t.values * noise, t.probabilities, strict=True)) for k, t in tables.items()
    }
    changed = replace(model, stages=tuple(stages), distribution=Distribution.independent(tables))
    return changed, money, columns[: len(model.decision_names)], noise


def outcome(function, *arguments, **how):
    try:
        return function(*arguments, **how).objective
    except (Infeasible, Unbounded) as error:
        return error.word


def agree(found, plain, money):
    if isinstance(plain, str):
        assert found == plain
    else:
        assert not isinstance(found, str), found
        assert found / money == pytest.approx(plain, rel=1e-6, abs=1e-6)


def two_stages(seed, units):
    check_two_stages(random_model(seed, complete=seed % 3 > 0), units, RISK * (seed % 5 == 0))


def check_two_stages(model, units, risk):
    how = {"risk": risk, "level": 0.7}
    plain = outcome(solvers.solve, model, solver="HIGHS", **how)
    changed, money, *_ = restated(model, **units)
    for method in ("lshaped", "extensive"):
        agree(outcome(solvers.solve, changed, method=method, **how), plain, money)
    if not isinstance(plain, str):
        assert solvers.solve(changed, **how).exact


def basis_reuse(seed, units):
    model = random_model(seed, kinds=(Kind.RHS, Kind.COST, Kind.LINK, Kind.UPPER))
    check_basis_reuse(model, units, model.sample(12, "mc", seed))


def check_basis_reuse(model, units, scenarios):
    changed, money, columns, noise = restated(model, **units)
    x = np.full(len(columns), 0.7)
    expected = model.sign * np.array([solved_alone(model.stages[1], x, s) for s in scenarios])
    if np.isfinite(expected).all():
        found = solvers.recourse(changed, x * columns, scenarios * noise)
        assert found.values / money == pytest.approx(expected, rel=1e-6, abs=1e-6)
        # A subgradient's line stays below the cost.
        slopes = model.sign * found.subgradients[0] * columns / money
        further = solved_alone(model.stages[1], x + 0.3, scenarios[0])
        assert further >= model.sign * expected[0] + 0.3 * slopes.sum() - 1e-6


def integers(seed, units):
    model = with_integers(random_model(seed, kinds=(Kind.RHS, Kind.COST, Kind.LINK)), seed)
    changed, money, *_ = restated(model, **units)
    agree(outcome(solvers.solve, changed), outcome(solvers.solve, model, solver="HIGHS"), money)


def integer_cuts(seed, units):
    model = with_binaries(random_model(seed, complete=seed % 3 > 0), seed)
    changed, money, *_ = restated(model, **units)
    plain = outcome(solvers.solve, model, solver="HIGHS")
    agree(outcome(solvers.solve, changed, method="lshaped"), plain, money)


def many_stages(seed, units):
    check_many_stages(random_model(seed, stages=3, complete=seed % 3 > 0), units)


def check_many_stages(model, units):
    changed, money, *_ = restated(model, **units)
    plain = outcome(solvers.solve, model, solver="HIGHS")
    agree(outcome(solvers.sddp, changed, seed=0), plain, money)
    agree(outcome(solvers.solve, changed), plain, money)


def another_solver(seed, units):
    check_another_solver(random_model(seed), units)


def check_another_solver(model, units):
    changed, money, *_ = restated(model, **units)
    plain = outcome(solvers.solve, model, solver="HIGHS")
    agree(outcome(solvers.solve, changed, solver="CLARABEL"), plain, money)


def decision_rules(seed, units):
    rng, money = np.random.default_rng(seed), 10.0 ** units["money"]
    size = 10.0 ** np.array([units["quantity"], units["noise"]])
    target, reach = rng.uniform(0.2, 0.8, 2), size * min(units["slack"] or 1, 1e15)

    def plain(x, z):
        return 1 + np.hypot(1, x[0] - target[0] * z[:, 0]) + (x[1] - target[1] * x[0]) ** 2

    noise = {"z": {0.5: 0.3, 1.2: 0.7}}
    rule = models.decision_rule(
        lambda x, z: money * plain(x / size, z), noise, {"a": (0, reach[0]), "b": (0, reach[1])}
    )
    best = optimize.minimize(lambda x: plain(x, np.array([[0.5], [1.2]])) @ [0.3, 0.7], target)
    assert solvers.solve(rule).objective / money == pytest.approx(best.fun, rel=1e-6)


PATHS = [
    two_stages,
    basis_reuse,
    integers,
    integer_cuts,
    many_stages,
    another_solver,
    decision_rules,
]


@pytest.mark.parametrize("examples", [12, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.__name__)
def test_the_answer_is_the_same_in_any_units(path, examples):
    seeded = settings(max_examples=examples, derandomize=True, database=None, deadline=None)
    seeded(given(SEEDS, RESTATEMENTS)(path))()


def units_of(money=0, quantity=0, noise=0, singles=(), slack=None, sway=0):
    return locals()


def test_a_cut_at_a_state_on_a_huge_bound_stays_valid():
    singles = [(74, -8), (41, 0), (17, -8), (4, -6.269447330303224)]
    check_many_stages(small_programs.STATE_AT_A_BOUND, units_of(-8, 8, -8, singles, 1e15))


@pytest.mark.parametrize("risk", [0, RISK])
@pytest.mark.parametrize(
    ("which", "units"),
    [
        *enumerate(
            [
                units_of(
                    0, 2.1866276119458945, 0, [(46, 0.762), (20, 0), (83, 3.391), (36, 8)], 1e15
                ),
                units_of(6.452026281346759, -1.7448927751387675, 8, [(43, 0)], 1e12),
                units_of(-8, 0, 8, [(10, 8), (8, 0), (42, 8), (48, 0.231)], 1e15),
            ]
        )
    ],
)
def test_a_bound_that_barely_moves_sets_no_units(which, units, risk):
    check_two_stages(small_programs.BOUNDS_THAT_BARELY_MOVE[which], units, risk)


@pytest.mark.parametrize(("which", "slack"), [(0, 1e19), (1, 1e30), (2, 1e19)])
def test_a_huge_bound_that_moves_with_the_scenario_sets_no_units(which, slack):
    units = units_of(slack=slack, sway=0.25)
    for risk in (0, RISK):
        check_two_stages(small_programs.BOUNDS_THAT_MOVE[which], units, risk)
    model = small_programs.BOUNDS_THAT_MOVE_UNDER_BUNCHING[which]
    check_basis_reuse(model, units, model.distribution.support().values)


def test_a_basis_that_is_not_that_of_the_solution_is_not_reused():
    model = small_programs.DEGENERATE
    scenarios = model.distribution.support().values
    check_basis_reuse(model, units_of(money=8, noise=8, slack=1e19), scenarios)


def test_a_solver_that_breaks_down_in_the_users_units_gets_others():
    units = units_of(5.3343, -8, 8, [(25, 8), (29, 8)])
    check_another_solver(small_programs.NO_RIGHT_HAND_SIDES, units)


def test_a_stage_that_the_dual_simplex_method_cannot_prove_unbounded():
    check_many_stages(small_programs.UNBOUNDED_BEFORE_ITS_CUTS, units_of(slack=1e9))
