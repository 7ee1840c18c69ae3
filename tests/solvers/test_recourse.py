from dataclasses import replace

import numpy as np
import pytest

from scenlab import models, solvers
from scenlab.models.stage import Kind
from scenlab.sampling import InputError
from scenlab.solvers.backends import two_stage
from scenlab.solvers.batch.evaluator import StageEvaluator
from support import random_model, second_stage_data, solved_alone

REUSABLE = tuple(kind for kind in Kind if kind != Kind.MATRIX)


@pytest.mark.parametrize("seed", range(120))
def test_the_fast_evaluator_equals_one_by_one_solves(seed):
    model = random_model(
        seed, kinds=REUSABLE if seed % 4 else tuple(Kind), continuous=bool(seed % 2)
    )
    stage, rng = model.stages[1], np.random.default_rng(seed)
    evaluator = StageEvaluator(stage)
    # One evaluator for all, so that bases learnt at one x are tried at the next.
    for x in rng.integers(-2, 3, (3, len(model.decision_names))).astype(float):
        scenarios = model.sample(12, "mc", seed=seed)
        found = evaluator.evaluate(x, scenarios, solutions=True)
        assert found.values == pytest.approx(
            [solved_alone(stage, x, s) for s in scenarios], abs=1e-6
        )
        cost, constant, matrix, row_lower, row_upper, lower, upper = second_stage_data(
            stage, x, scenarios[-1]
        )
        y = found.solutions[-1]
        assert cost @ y + constant == pytest.approx(found.values[-1], abs=1e-6)
        assert (
            np.concatenate(
                [matrix @ y - row_lower, row_upper - matrix @ y, y - lower, upper - y]
            ).min()
            > -1e-6
        )

        # A subgradient's plane stays below the function, at degenerate points too.
        values, slopes = evaluator.with_slopes(x, scenarios)
        other = x + rng.normal(size=len(x))
        assert (values + slopes @ (other - x) <= evaluator.values(other, scenarios) + 1e-6).all()


@pytest.mark.parametrize("seed", range(30))
def test_duals_are_slopes_in_the_right_hand_side(seed):
    model = random_model(seed, continuous=True)
    stage, scenarios = model.stages[1], model.sample(4, seed=seed)
    x = np.random.default_rng(seed).uniform(-1, 1, len(model.decision_names))
    result = solvers.recourse(model, x, scenarios)
    for row, step in enumerate(1e-4 * np.eye(len(stage.rows))):
        for side in (1, -1):
            moved = replace(
                stage,
                row_lower=stage.row_lower + side * step,
                row_upper=stage.row_upper + side * step,
            )
            change = (
                np.array([solved_alone(moved, x, s) for s in scenarios])
                - model.sign * result.values
            )
            assert (change >= side * 1e-4 * model.sign * result.duals[:, row] - 1e-9).all()


@pytest.mark.parametrize("seed", range(40))
def test_incomplete_recourse_is_solved_or_named(seed):
    model = random_model(seed, complete=False)
    x, scenarios = np.zeros(len(model.decision_names)), model.sample(16, "mc", seed=seed)
    expected = np.array([solved_alone(model.stages[1], x, s) for s in scenarios])
    if np.isfinite(expected).all():
        assert solvers.recourse(model, x, scenarios).values == pytest.approx(
            model.sign * expected, abs=1e-6
        )
        return
    with pytest.raises(InputError, match=r"infeasible at x = \(x0 = 0.*in the scenario") as error:
        solvers.recourse(model, x, scenarios)
    named = [
        float(pair.split("=")[1])
        for pair in str(error.value).split("(")[-1].split(")")[0].split(",")
    ]
    assert np.isinf(solved_alone(model.stages[1], x, named))


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("lands", {}, 40),
        ("gbd", {}, 10),
        ("newsvendor", {"products": 20}, 6),
        ("production", {}, 10),
    ],
)
def test_a_few_bases_serve_all_scenarios_and_all_like_blocks(name, options, most):
    model = models.load(name, **options)
    evaluator = StageEvaluator(model.stages[1])
    x = np.array(model.truth.x) if model.truth else np.tile([100.0, 60, 20], 100)
    evaluator.values(x, model.sample(8192, "mc", seed=1))
    assert sum(solver.attempts + solver.misses for solver in evaluator.solvers) <= most


def test_reuse_switches_itself_off_where_it_never_hits(smps):
    model = models.load(smps / "20term")
    evaluator, scenarios = StageEvaluator(model.stages[1]), model.sample(128, "mc", seed=1)
    x = solvers.solve(model, scenarios[:2]).x
    values = evaluator.values(x, scenarios)
    assert sum(solver.attempts for solver in evaluator.solvers) < 8
    assert values[::32] == pytest.approx(
        [solved_alone(model.stages[1], x, s) for s in scenarios[::32]]
    )


def test_astronomical_prices_keep_their_digits():
    model = models.load("newsvendor", distribution="rare-event")
    scenarios = model.distribution.from_normal(
        np.array([[-19.0, -19], [0, -19], [-19, 0], [0, 0], [12, 12]])
    )
    assert solvers.recourse(model, [50], scenarios).values == pytest.approx(
        -50 * scenarios[:, 1], rel=1e-12
    )


def test_duals_of_a_huge_batch_are_worked_out_on_demand(monkeypatch):
    model = models.load("apl1p")
    scenarios = model.sample(64, seed=1)
    eager = solvers.recourse(model, [1700, 1500], scenarios)
    monkeypatch.setattr(two_stage, "_MOST_EAGER_DUALS", 0)
    assert solvers.recourse(model, [1700, 1500], scenarios).subgradients == pytest.approx(
        eager.subgradients
    )


def test_integer_recourse_is_never_relaxed():
    model = random_model(3, continuous=True)
    second = replace(model.stages[1], integer=np.ones(len(model.stages[1].cost), dtype=bool))
    integer = replace(
        model,
        stages=(model.stages[0], replace(second, integer=np.char.startswith(second.columns, "y"))),
    )
    x, scenarios = np.full(len(model.decision_names), 0.3), model.sample(8, seed=1)
    result = solvers.recourse(integer, x, scenarios)
    assert model.sign * result.values == pytest.approx(
        [solved_alone(integer.stages[1], x, s) for s in scenarios], abs=1e-6
    )
    assert not np.allclose(result.values, solvers.recourse(model, x, scenarios).values)
    with pytest.raises(InputError, match="has duals"):
        _ = result.duals
